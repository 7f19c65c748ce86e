"""Judge outputs by a formula: a criterion's margin and its parts, or a quantity such as severity."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .formula import Formula
from .grammar import Window
from .outputs import TIME, Outputs
from .reading import TINY, Reading, Truth

__all__ = ["TINY", "Criterion", "Judgement", "Quantity"]

MOST_STRETCHES = 64  # of one `always`: enough to tell apart the moments at which a call can fail
BLOCK = 2**17  # samples of a signal judged at once, so that the intermediate arrays stay in the processor's cache


@dataclass(frozen=True)
class Judgement:
    """`margins`, (n,), are above 0 where the criterion holds, and NaN in the rows that `causes` explains.

    `parts`, (n, width) in float32, have the margin as their least, and are NaN where it is.
    """

    margins: np.ndarray
    parts: np.ndarray
    causes: dict[int, str]


class _Group(NamedTuple):
    """Conditions that must all hold: throughout a window, or just once if there is none."""

    window: Window | None
    conditions: list[Any]


class Criterion:
    """A formula that each call must satisfy. It gives `width` parts, which is at most `most_parts`."""

    def __init__(self, formula: Formula, most_parts: int) -> None:
        formula.require_of_outputs("condition")
        self.formula = formula
        self._groups = [_grouped(each) for each in _conjuncts(formula.tree)]
        single = sum(group.window is None for group in self._groups)
        lasting = sum(len(group.conditions) for group in self._groups if group.window is not None)
        self._stretches = max(1, min(MOST_STRETCHES, (most_parts - single) // max(lasting, 1)))
        self.width = max(1, min(most_parts, single + lasting * self._stretches))

    def __call__(self, named: Outputs) -> Judgement:
        if not named.count:
            return Judgement(np.empty(0), np.empty((0, self.width), np.float32), {})
        longest = max((each.samples.shape[1] for each in named.signals.values()), default=1)
        if named.count <= (rows := max(1, BLOCK // max(longest, 1))):
            return self._judged(named)
        blocks = {first: self._judged(named[first : first + rows]) for first in range(0, named.count, rows)}
        return Judgement(
            np.concatenate([each.margins for each in blocks.values()]),
            np.concatenate([each.parts for each in blocks.values()]),
            {first + row: cause for first, each in blocks.items() for row, cause in each.causes.items()},
        )

    def moment(self, named: Outputs) -> float | None:
        """When the one call in `named` broke it: a time, or without `time` the index of a sample.

        None if it holds, or if what is broken is a condition on numbers.
        """
        with np.errstate(all="ignore"):
            return _moment(Reading(named), self.formula.tree)

    def _judged(self, named: Outputs) -> Judgement:
        reading = Reading(named)
        with np.errstate(all="ignore"):
            truths = [truth for group in self._groups for truth in self._truths(reading, group)]
            low, high = self._pooled([each.low for each in truths]), self._pooled([each.high for each in truths])
            failed = high.min(axis=1) < 0
            parts = np.where(failed[:, None], high, low)
            parts[parts == -TINY] = 0.0
            margins, causes = parts.min(axis=1), {}
            if (undecided := ((margins <= 0) != failed) | reading.causes.overruled(failed)).any():
                margins[undecided], parts[undecided], causes = np.nan, np.nan, reading.causes.of(undecided)
            return Judgement(margins, parts.astype(np.float32), causes)

    def _truths(self, reading: Reading, group: _Group) -> list[Truth]:
        if group.window is not None:
            bodies = [reading.truth(each, along=True) for each in group.conditions]
            return reading.stretches(group.window, bodies, self._stretches)
        truth = reading.truth(group.conditions[0])
        remedy = "Say when the condition must hold: write always(...) or eventually(...) around it."
        return [Truth(reading.at_once(truth.low, truth, remedy), reading.at_once(truth.high, truth, remedy))]

    def _pooled(self, blocks: list[np.ndarray]) -> np.ndarray:
        parts = blocks[0] if len(blocks) == 1 else np.concatenate(blocks, axis=1)
        if parts.shape[1] == self.width:
            return parts
        return np.minimum.reduceat(parts, np.arange(self.width) * parts.shape[1] // self.width, axis=1)


class Quantity:
    """A formula that gives one number for each call. A condition counts as 0 or 1."""

    def __init__(self, formula: Formula) -> None:
        formula.require_of_outputs("number")
        self.formula = formula

    def __call__(self, named: Outputs) -> tuple[np.ndarray, dict[int, str]]:
        """The values, (n,), and by row the cause of each NaN."""
        if not named.count:
            return np.empty(0), {}
        reading = Reading(named)
        with np.errstate(all="ignore"):
            value = reading.number(self.formula.tree)
        remedy = "Reduce it to one number with max, min or mean, or take its last sample with [-1]."
        values = reading.at_once(value.numbers, value, remedy)[:, 0]
        undecided = np.isnan(values) | reading.causes.overruled(np.False_)
        return np.where(undecided, np.nan, values), reading.causes.of(undecided) if undecided.any() else {}


def _moment(reading: Reading, tree: Any) -> float | None:
    """That of the conjunct which is broken first."""
    broken = [each for each in _conjuncts(tree) if np.max(reading.truth(each).high) < 0]
    return min((found for each in broken if (found := _moment_of_conjunct(reading, each)) is not None), default=None)


def _moment_of_conjunct(reading: Reading, tree: Any) -> float | None:
    rule, children, node = tree.data, tree.children, type(tree)
    if rule in ("either", "implies"):  # broken once its last alternative is
        first = node("denial", children[:1]) if rule == "implies" else children[0]
        moments = [_moment(reading, each) for each in (first, *children[1:])]
        return max((each for each in moments if each is not None), default=None)
    if rule == "denial" and children[0].data == "always":
        rule, children = "eventually", children[0].children
    if rule not in ("always", "eventually", "until"):
        return None
    window, bodies = children[0], [reading.truth(each, along=True) for each in children[1:]]
    if not (lengths := [int(each.lengths[0]) for each in bodies if each.lengths is not None]):
        return None
    clock = reading.named.signals.get(TIME)
    time = clock.of_call(0) if clock is not None and clock.lengths[0] else np.arange(max(lengths))
    end = float(min(time[0] + window.end, time[-1]))
    if rule == "eventually":
        return end
    # The least index of a broken sample is found as a robustness is, so the window has the same tolerance.
    indices = np.where(bodies[0].high < 0, np.arange(max(lengths), dtype=float)[None], np.inf)
    within = window if rule == "always" else Window(0.0, window.end)
    index = reading.stretches(within, [Truth(indices, indices, np.array([max(lengths)]))], 1)[0].high[0, 0]
    return float(time[int(index)]) if index < len(time) else end if rule == "until" else None


def _grouped(tree: Any) -> _Group:
    if tree.data == "always":
        return _Group(tree.children[0], _conjuncts(tree.children[1]))
    return _Group(None, [tree])


def _conjuncts(tree: Any) -> list[Any]:
    """Conditions whose least robustness is that of `tree`."""
    rule, children, node = tree.data, tree.children, type(tree)
    if rule == "both":
        pieces = children
    elif rule == "comparison" and len(children) > 3:
        pieces = [node(rule, children[at : at + 3]) for at in range(0, len(children) - 2, 2)]
    elif rule == "comparison":
        return _sides(tree)
    elif rule == "denial":
        pieces = _denied(children[0])
    else:
        pieces = []
    return [each for piece in pieces for each in _conjuncts(piece)] or [tree]


def _denied(tree: Any) -> list[Any]:
    """The conjuncts of `not tree`, or none if the denial cannot be moved inward."""
    rule, children, node = tree.data, tree.children, type(tree)
    if rule == "denial":
        return children
    if rule == "either":
        return [node("denial", [each]) for each in children]
    if rule == "implies":
        return [children[0], node("denial", [children[1]])]
    if rule == "eventually":
        return [node("always", [children[0], node("denial", [children[1]])])]
    return []


def _sides(comparison: Any) -> list[Any]:
    """`abs(x) < c` can be broken in two ways, and each is smooth where their minimum is not."""
    (one, relation, other), node = comparison.children, type(comparison)
    less, greater = (one, other) if relation[0] == "<" else (other, one)
    if relation[0] not in "<>" or less.data != "call" or less.children[0] != "abs":
        return [comparison]
    signed = [node("sign", [sign, less.children[1]]) for sign in "+-"]
    return [node("comparison", [each, "<" + relation[1:], greater]) for each in signed]
