"""A failure's outputs beside a typical call's, thinned for a plot, with what it broke and when."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from .._scenario.formula import Formula
from .._scenario.layout import in_brief
from .._scenario.outputs import TIME, Outputs
from .._scenario.recording import inputs_as_outputs
from .._scenario.robustness import Criterion
from .._scenario.scenario import Scenario
from .plot_data import LARGEST_DRAWN, Breach, Curve, Recorded, SignalPanel

MOST_PANELS, MOST_NUMBERS, MOST_LABELS, MOST_LEVELS = 6, 12, 7, 3
MOST_SAMPLES, STRETCHES = 400, 150  # a longer curve keeps the extremes of each stretch
MOST_LETTERS = 80  # of a label
OTHER_LABELS = "(others)"


@dataclass(frozen=True)
class Call:
    """`outputs` are of this call alone, and `values` are its physical inputs, (columns,)."""

    outputs: Outputs
    values: np.ndarray

    def signal(self, name: str) -> np.ndarray | None:
        signal = self.outputs.signals.get(name)
        return signal.of_call(0) if signal is not None and signal.lengths[0] else None

    @property
    def time(self) -> np.ndarray | None:
        time = self.signal(TIME)
        return time if time is not None and time.dtype != object and (np.abs(time) < LARGEST_DRAWN).all() else None


def formulas_of(scenario: Scenario) -> dict[str, Formula]:
    """Of the criteria that are no functions."""
    criteria = scenario._judge.criteria if scenario._judge and scenario.criterion_names else {}
    return {name: Formula(each, name) for name, each in criteria.items() if isinstance(each, str)}


def breaches_of(scenario: Scenario, call: Call, margins: np.ndarray) -> list[Breach]:
    """`margins`, (k,), are those of the criteria, on any scale. The earliest breach comes first."""
    formulas, found = formulas_of(scenario), []
    named = call.outputs.over(inputs_as_outputs(scenario.layout, call.values[None]))
    for name, margin in zip(scenario.criterion_names, margins.tolist(), strict=False):
        if margin <= 0:
            found.append(Breach(name, Criterion(formulas[name], 1).moment(named) if name in formulas else None))
    return sorted(found, key=lambda each: math.inf if each.moment is None else each.moment)


def recorded(scenario: Scenario, failure: Call | None, typical: Call | None, breaches: list[Breach]) -> Recorded:
    """What the broken criteria read comes first, and then what the others and the severity do."""
    calls, formulas = [each for each in (failure, typical) if each], formulas_of(scenario)
    broken = [formulas[each.criterion] for each in breaches if each.criterion in formulas]
    rating = [Formula(scenario.severity, "severity")] if isinstance(scenario.severity, str) else []
    read = [name for each in (*broken, *formulas.values(), *rating) for name in each.names]
    names = dict.fromkeys([*read, *(name for call in calls for name in call.outputs.names)])
    signals = [name for name in names if name != TIME and any(call.signal(name) is not None for call in calls)]
    numbers = [name for name in names if name not in signals and any(name in call.outputs.values for call in calls)]
    moments = [each.moment for each in breaches if each.moment is not None]
    return Recorded(
        breaches=breaches,
        timed=calls[0].time is not None,
        panels=[_panel(name, failure, typical, list(formulas.values()), moments) for name in signals[:MOST_PANELS]],
        panels_left_out=max(len(signals) - MOST_PANELS, 0),
        numbers=[[name, _in_words(failure, name), _in_words(typical, name)] for name in numbers[:MOST_NUMBERS]],
        numbers_left_out=max(len(numbers) - MOST_NUMBERS, 0),
    )


def _in_words(call: Call | None, name: str) -> str:
    value = call.outputs.values[name].tolist()[0] if call and name in call.outputs.values else None
    return "missing" if value is None or value != value else in_brief(value, 5)[:MOST_LETTERS]


def _panel(
    name: str, failure: Call | None, typical: Call | None, formulas: list[Formula], moments: list[float]
) -> SignalPanel:
    pairs = [(call, call.signal(name) if call else None) for call in (failure, typical)]
    known = [(call.time, trace) for call, trace in pairs if call and trace is not None]
    timed = all(time is not None and len(time) == len(trace) for time, trace in known)
    labels: list[str] = []
    if any(trace.dtype == object for _, trace in known):
        labels = list(dict.fromkeys(str(each) for _, trace in known for each in trace.tolist() if each is not None))
    codes = {label: min(code, MOST_LABELS) for code, label in enumerate(labels)}

    def curve(call: Call | None, trace: np.ndarray | None) -> Curve | None:
        if call is None or trace is None:
            return None
        x = call.time if timed and call.time is not None else np.arange(len(trace), dtype=float)
        y = np.array([codes.get(str(each), np.nan) for each in trace.tolist()] if labels else trace, dtype=float)
        y = np.where(np.abs(y) >= LARGEST_DRAWN, np.copysign(np.inf, y), y)
        rows = thinned(y, np.searchsorted(x, moments).clip(max=len(x) - 1))
        return Curve([float(f"{each:.13g}") for each in x[rows].tolist()], list(map(_stored, y[rows].tolist())))

    is_flag = not labels and all(((trace == 0) | (trace == 1) | (trace != trace)).all() for _, trace in known)
    levels = list(dict.fromkeys(level for each in formulas for level in _levels(each, name)))[:MOST_LEVELS]
    kind = "label" if labels else "flag" if is_flag and set(levels) <= {0, 1} else "number"
    shown = [each[:MOST_LETTERS] for each in labels[:MOST_LABELS]] + [OTHER_LABELS] * (len(labels) > MOST_LABELS)
    return SignalPanel(name, kind, timed, shown, levels if kind == "number" else [], curve(*pairs[0]), curve(*pairs[1]))


def thinned(values: np.ndarray, needed: np.ndarray) -> np.ndarray:
    """Rows of `values`, (n,), that keep its ends, the `needed` rows, and each stretch's extremes and gaps."""
    if len(values) <= MOST_SAMPLES:
        return np.arange(len(values))
    kept = [0, len(values) - 1, *needed.tolist()]
    for rows in np.array_split(np.arange(len(values)), STRETCHES):
        part = values[rows]
        if (finite := np.isfinite(part)).any():
            kept += [rows[finite][part[finite].argmin()], rows[finite][part[finite].argmax()]]
        kept += [rows[odd.argmax()] for odd in (np.isnan(part), part == np.inf, part == -np.inf) if odd.any()]
    return np.unique(kept)


def _stored(value: float) -> float | str | None:
    """Strict JSON has no NaN and no infinity."""
    return float(f"{value:.9g}") if math.isfinite(value) else None if math.isnan(value) else str(value)


def _levels(formula: Formula, name: str) -> Iterator[float]:
    """The plain numbers that the formula compares this signal, or its size or extreme, with."""
    for tree in formula.tree.find_data("comparison"):
        sides = tree.children[::2]
        for one, other in (*pairwise(sides), *pairwise(sides[::-1])):
            function = one.children[0] if one.data == "call" and len(one.children) == 2 else None
            inner = one.children[1] if function in ("abs", "min", "max") else one
            if inner.data == "name" and inner.children[0].strip("`") == name and abs(_number(other)) < LARGEST_DRAWN:
                yield from (_number(other), -_number(other))[: 1 + (function == "abs")]


def _number(tree: Any) -> float:
    if tree.data == "sign":
        return _number(tree.children[1]) * (1 if tree.children[0] == "+" else -1)
    return float(tree.children[0]) if tree.data == "number" else math.nan
