"""The formula language: one grammar, checked against the names that it may use, and computed on whole arrays."""

import difflib
import operator
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any, Literal

import numpy as np

from .._errors import ConfigError, brief, echo
from .grammar import TEMPORAL, Mistake, parse

LONGEST, DEEPEST = 2000, 40  # characters, and levels of nesting
SHOWN = 60  # characters on each side of a mistake

OPERATORS: dict[str, Callable[[Any, Any], Any]] = {
    "+": np.add,
    "-": np.subtract,
    "\u2212": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
}
ELEMENTWISE = {name: getattr(np, name) for name in ("abs", "exp", "log", "sqrt", "sin", "cos", "tan", "floor", "ceil")}
OF_A_SERIES: dict[str, Any] = {"min": np.min, "max": np.max, "sum": np.sum, "mean": np.mean}
OF_SEVERAL = {"min": np.minimum, "max": np.maximum}
CONSTANTS = {"pi": np.pi, "inf": np.inf}
LOGICAL = ("both", "either", "denial", "implies")


@dataclass(frozen=True)
class Kind:
    """What a name or a part of a formula stands for. A flag is a number that is 0 or 1.

    An output may be any of them, as nothing is known of it before the simulator has run.
    """

    of: Literal["number", "flag", "condition", "label", "output"] = "number"
    steps: int | None = None
    labels: tuple[Any, ...] = ()


@dataclass(frozen=True)
class Formula:
    """`place` says where the user wrote it, as in "the scale of input 'gap'"."""

    text: str
    place: str

    def __post_init__(self) -> None:
        if len(self.text) > LONGEST:
            raise ConfigError(f"The formula for {self.place} is over {LONGEST:,} characters long. Shorten it.")
        level, depth = [self.tree], 0
        while level := [child for tree in level for child in getattr(tree, "children", ())]:
            if (depth := depth + 1) > DEEPEST:
                raise ConfigError(f"The formula for {self.place} is nested more than {DEEPEST} deep. Simplify it.")

    @cached_property
    def tree(self) -> Any:
        return parse(self.text, self._mistake)

    @cached_property
    def names(self) -> tuple[str, ...]:
        """Those that it mentions, `pi` and `inf` too."""
        trees = self.tree.find_pred(lambda tree: tree.data in ("name", "step"))
        return tuple(dict.fromkeys(str(tree.children[0]).strip("`") for tree in trees))

    def require(self, wanted: Literal["number", "condition"], kinds: Mapping[str, Kind], later: Sequence[str]) -> None:
        """Refuse it unless it gives one such value a row. `later` are names that exist, but may not be used yet."""
        checker = _Checker(self._mistake, kinds, later)
        if getattr(checker, f"as_{wanted}")(self.tree).steps:
            raise self._mistake(0, "It gives a value for each step of a series. Reduce that with max, min or mean.")

    def require_of_outputs(self, wanted: Literal["number", "condition"]) -> None:
        """Refuse it if it cannot give such a value, whatever its names turn out to hold."""
        getattr(_OutputChecker(self._mistake, {}, ()), f"as_{wanted}")(self.tree)

    def __call__(self, values: Mapping[str, np.ndarray]) -> np.ndarray:
        """For arrays by name, (n,) or (n, steps). It gives (n,), or one value if it mentions none."""
        with np.errstate(all="ignore"):
            return np.asarray(_computed(self.tree, values))

    def _mistake(self, at: int, problem: str) -> ConfigError:
        before, after = ("".join(" " if each.isspace() else each for each in part) for part in _split(self.text, at))
        pointer = f"    {before}{after}\n    {' ' * len(before)}^"
        return ConfigError(f"The formula for {self.place} has a mistake at character {at + 1}.\n{pointer}\n{problem}")


def _split(text: str, at: int) -> tuple[str, str]:
    return "..." * (at > SHOWN) + text[:at][-SHOWN:], text[at:][:SHOWN] + "..." * (len(text) > at + SHOWN)


def _computed(tree: Any, values: Mapping[str, np.ndarray]) -> Any:
    """A series is (steps, n) here, so that it broadcasts against the other inputs."""
    rule, first = tree.data, tree.children[0]
    if rule == "number":
        return np.float64(first)
    if rule == "label":
        return first[1:-1]
    if rule in ("name", "step"):
        value = values[name].T if (name := first.strip("`")) in values else CONSTANTS[name]
        return value if rule == "name" else np.asarray(value)[int(tree.children[1])]
    parts: list[Any] = [str(each) if isinstance(each, str) else _computed(each, values) for each in tree.children]
    if rule == "comparison":
        pairs = zip(parts[::2], parts[1::2], parts[2::2], strict=False)
        return reduce(np.logical_and, [OPERATORS[relation](one, other) for one, relation, other in pairs])
    if rule in ("both", "either"):
        return reduce(np.logical_and if rule == "both" else np.logical_or, parts)
    if rule in ("denial", "implies"):
        return np.logical_not(parts[0]) if rule == "denial" else np.logical_or(np.logical_not(parts[0]), parts[1])
    numbers = [np.asarray(each, dtype=float) for each in parts if not isinstance(each, str)]
    return OF_A_SERIES[first](numbers[0], axis=0) if is_reduction(tree) else arithmetic(tree, numbers)


def is_reduction(tree: Any) -> bool:
    return tree.data == "call" and len(tree.children) == 2 and tree.children[0] in OF_A_SERIES


def operands(tree: Any) -> list[Any]:
    """Its children, without the signs, names and windows among them."""
    return [each for each in tree.children if not isinstance(each, (str, tuple))]


def arithmetic(tree: Any, numbers: Sequence[Any]) -> Any:
    """One sum, product, power, sign or function, element by element, from the values of its operands."""
    rule, first = tree.data, tree.children[0]
    if rule == "power":
        return np.power(*numbers)
    if rule == "sign":
        return OPERATORS[first](0.0, numbers[0])
    if rule == "call":
        return ELEMENTWISE[first](numbers[0]) if first in ELEMENTWISE else reduce(OF_SEVERAL[first], numbers)
    total = numbers[0]
    for sign, number in zip(tree.children[1::2], numbers[1:], strict=True):
        total = OPERATORS[sign](total, number)
    return total


@dataclass(frozen=True)
class _Checker:
    mistake: Mistake
    kinds: Mapping[str, Kind]
    later: Sequence[str]

    def as_number(self, tree: Any) -> Kind:
        """A condition counts as 0 or 1."""
        if (kind := self._kind(tree)).of == "label":
            raise self._at(tree, "This is a label, and a number is needed. Compare labels with == or !=.")
        return kind

    def as_condition(self, tree: Any) -> Kind:
        if (kind := self._kind(tree)).of not in ("condition", "flag", "output"):
            raise self._at(tree, f"This is a {kind.of}, and a condition is needed. Compare it with something.")
        return kind

    def _kind(self, tree: Any) -> Kind:
        rule, parts = tree.data, operands(tree)
        if rule in ("number", "label"):
            return Kind(rule, labels=(tree.children[0][1:-1],) * (rule == "label"))
        if rule in ("name", "step"):
            return self._of_name(tree)
        if rule == "call":
            return self._of_call(tree, [self.as_number(each) for each in parts])
        if rule == "comparison":
            return self._of_comparison(tree, parts)
        if rule in TEMPORAL:
            return self._of_temporal(tree, parts)
        if rule in LOGICAL:
            return Kind("condition", self._steps(tree, [self.as_condition(each) for each in parts]))
        return Kind("number", self._steps(tree, [self.as_number(each) for each in parts]))

    def _of_temporal(self, tree: Any, parts: list[Any]) -> Kind:
        remedy = "For a series of inputs, use min or max, as in min(noise) > 0."
        raise self._at(tree, f"`{tree.data}` is about recorded signals, so it is for criteria and severity. {remedy}")

    def _of_name(self, tree: Any) -> Kind:
        name = tree.children[0].strip("`")
        if name in self.later:
            raise self._at(tree, f"{echo(name)} is not declared before this input. Move it further up.")
        if name not in self.kinds and name not in CONSTANTS:
            labels = [label for kind in self.kinds.values() for label in kind.labels]
            hint = "Put a label in quotes." if name in labels else nearest(name, [*self.kinds, *self.later])
            raise self._at(tree, f"There is no input {echo(name)}. {hint}")
        kind = self.kinds.get(name, Kind())
        if tree.data == "name":
            return kind
        if not kind.steps:
            raise self._at(tree, f"{echo(name)} is no series, so it has no steps.")
        if not -kind.steps <= self._step(tree) < kind.steps:
            raise self._at(tree, f"The steps of {echo(name)} are numbered from 0 to {kind.steps - 1}.")
        return Kind(kind.of)

    def _step(self, tree: Any) -> int:
        if not tree.children[1].lstrip("+-").isdigit():
            raise self._at(tree, "A step is a whole number, such as 0 for the first or -1 for the last.")
        return int(tree.children[1])

    def _of_call(self, tree: Any, arguments: list[Kind]) -> Kind:
        name, steps = str(tree.children[0]), self._steps(tree, arguments)
        if name not in (known := [*ELEMENTWISE, *OF_A_SERIES]):
            raise self._at(tree, f"There is no function {echo(name)}. {nearest(name, [*known, *TEMPORAL[:2]])}")
        if len(arguments) > 1 and name not in OF_SEVERAL:
            raise self._at(tree, f"{name} takes one value. Write numbers with a decimal point and no comma.")
        if len(arguments) > 1 or name in ELEMENTWISE:
            return Kind("number", steps)
        if not steps:
            raise self._at(tree, f"{name} takes a series{', or several values' * (name in OF_SEVERAL)}.")
        return Kind()

    def _of_comparison(self, tree: Any, parts: list[Any]) -> Kind:
        kinds = [self._kind(each) for each in parts]
        for at, relation in enumerate(tree.children[1::2]):
            pair = kinds[at : at + 2]
            if all(kind.of != "label" for kind in pair):
                continue
            if relation in ("==", "!=") and any(kind.of == "output" for kind in pair):
                continue
            if relation not in ("==", "!=") or pair[0].of != pair[1].of:
                raise self._at(parts[at], "A label can only be compared with another, in quotes, by == or !=.")
            if not set(pair[0].labels) & set(pair[1].labels):
                own = int(parts[at + 1].data == "label")
                label, known = pair[own].labels[0], pair[1 - own].labels
                raise self._at(parts[at + own], f"The other side is never {echo(label)}. {nearest(label, known)}")
        return Kind("condition", self._steps(tree, kinds))

    def _steps(self, tree: Any, kinds: list[Kind]) -> int | None:
        if len(lengths := {kind.steps for kind in kinds if kind.steps}) > 1:
            raise self._at(tree, "These series have different numbers of steps. Reduce each with max, min or mean.")
        return lengths.pop() if lengths else None

    def _at(self, tree: Any, problem: str) -> ConfigError:
        return self.mistake(tree.meta.start_pos, problem)


class _OutputChecker(_Checker):
    """Any name may exist. One step stands for "this may be a signal"."""

    def _of_name(self, tree: Any) -> Kind:
        if tree.data == "name":
            return Kind("output", steps=1)
        self._step(tree)
        return Kind("output")

    def _of_temporal(self, tree: Any, parts: list[Any]) -> Kind:
        for each in parts:
            self.as_condition(each)
        return Kind("condition", steps=1)


def nearest(name: str, known: Sequence[str]) -> str:
    by_lower = {each.lower(): each for each in known}
    if close := difflib.get_close_matches(brief(name).lower(), by_lower, n=1, cutoff=0.5):
        found = by_lower[close[0]]
        return f"Did you mean {echo(found)}?{' As a name, it needs `backticks`.' * (not found.isidentifier())}"
    return f"Choose from: {brief(', '.join(known), 300)}." if known else "Give a plain number, such as 2.5 or 1e-3."
