"""One pass of a formula over a batch of outputs: its numbers, the bounds on its robustness, and what is amiss.

Arrays are (n, samples), or broadcast against that. `lengths` is None for what does not change with time. A row of
length 0 does not either, and repeats its value in every column: that is NaN where a call lacks the signal.
"""

from collections.abc import Sequence
from functools import reduce
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from .._errors import echo
from .causes import Causes
from .formula import CONSTANTS, LOGICAL, OPERATORS, arithmetic, is_reduction, nearest, operands
from .grammar import TEMPORAL, Window
from .outputs import TIME, Outputs

TINY = 1e-30  # the robustness of a tie, which float32 still tells from 0
UNBOUNDED = Window()
NEUTRAL = {"min": np.inf, "max": -np.inf, "sum": 0.0, "mean": 0.0}


class Value(NamedTuple):
    """`numbers` is NaN where a value is missing or is a label. `labels` is None where it is not a label.

    `name` is a name that it comes from, a signal's if any. `limits` bound a min or max that met a NaN.
    """

    numbers: Any
    lengths: np.ndarray | None = None
    name: str = ""
    labels: Any = None
    limits: tuple[Any, Any] | None = None


class Truth(NamedTuple):
    """The least and greatest robustness that the unknown allows, never 0 or NaN. They are one object if exact."""

    low: Any
    high: Any
    lengths: np.ndarray | None = None
    name: str = ""

    def negated(self) -> "Truth":
        low = -self.high
        return Truth(low, low if self.low is self.high else -self.low, self.lengths, self.name)


class Reading:
    """`along` says that a subformula is wanted at every sample. Otherwise, a temporal operator gives its first."""

    def __init__(self, named: Outputs) -> None:
        self.named, self.causes = named, Causes(named.count)
        self._loaded: dict[str, Value] = {}
        self._clock: Value | None = None

    def number(self, tree: Any, along: bool = False) -> Value:
        return self._numeric(self._value(tree, along))

    def truth(self, tree: Any, along: bool = False) -> Truth:
        rule = tree.data
        if rule == "comparison":
            sides = [self._value(each, along) for each in tree.children[::2]]
            pairs = zip(sides, tree.children[1::2], sides[1:], strict=False)
            return self._joined(np.minimum, [self._compared(*each) for each in pairs])
        if rule in TEMPORAL:
            return self._temporal(tree, along)
        if rule not in LOGICAL:
            return self._flag(self.number(tree, along))
        parts = [self.truth(each, along) for each in tree.children]
        if rule in ("denial", "implies"):
            parts[0] = parts[0].negated()
        return self._joined(np.minimum if rule == "both" else np.maximum, parts)

    def stretches(self, window: Window, bodies: Sequence[Truth], count: int) -> list[Truth]:
        """`always` of each body at the first sample, as (n, count): the least in each stretch of the window."""
        from ..signals import _temporal

        bounds, time, lengths = self._on_clock(window, bodies)
        results = []
        for low, high in bounds:
            low, high, reasons = _temporal.stretches(low, high, time, lengths[0], *window, count)
            self.causes.window(window, reasons, low, high, nested=False)
            results.append(Truth(low, high))
        return results

    def at_once(self, array: Any, of: Value | Truth, remedy: str) -> np.ndarray:
        """As (n, 1). What still changes with time is refused, since its first sample would say too little."""
        if of.lengths is not None:
            self.causes.mistake(of.lengths > 0, f"{echo(of.name)} is a signal, with a value for each sample. {remedy}")
            array = array[:, :1]
        return array if np.shape(array) == (self.named.count, 1) else np.full((self.named.count, 1), array)

    # Numbers and labels

    def _value(self, tree: Any, along: bool) -> Value:
        rule, first = tree.data, tree.children[0]
        if rule == "number":
            return Value(np.float64(first))
        if rule == "label":
            return Value(np.float64("nan"), labels=np.array(first[1:-1], object))
        if rule == "name":
            name = first.strip("`")
            if name not in self._loaded:
                self._loaded[name] = self._complete(self._load(name))
            return self._loaded[name]
        if rule == "step":
            return self._complete(self._sample(self._load(first.strip("`")), int(tree.children[1])))
        if rule == "comparison" or rule in LOGICAL or rule in TEMPORAL:
            low, high, lengths, name = self.truth(tree, along)
            return Value(np.where(low > 0, 1.0, np.where(high > 0, np.nan, 0.0)), lengths, name)
        if is_reduction(tree):
            return self._reduced(str(first), self.number(tree.children[1], along=True))
        parts = [self.number(each, along) for each in operands(tree)]
        lengths, name, width = self._common(parts)
        numbers = [_fitted(each.numbers, width) for each in parts]
        result, limits = arithmetic(tree, numbers), None
        if (unknown := np.isnan(result)).any():
            self.causes.arithmetic(_rows(unknown & ~reduce(np.logical_or, map(np.isnan, numbers)), lengths))
            if rule == "call" and first in NEUTRAL:
                limits = _limits(first, result, reduce(np.fmin if first == "min" else np.fmax, numbers))
        return Value(result, lengths, name, None, limits)

    def _load(self, name: str) -> Value:
        named = self.named
        value, signal = named.values.get(name), named.signals.get(name)
        if signal is not None and (longest := signal.lengths.max(initial=0)):
            samples = signal.samples[:, :longest]
            if not signal.lengths.all():
                other = np.nan if value is None else value[:, None]
                samples = np.where(signal.lengths[:, None] > 0, samples, other)
            if name != TIME:
                self._read_clock()
            return _typed(samples, signal.lengths, name)
        if value is not None:
            return _typed(value[:, None], None, name)
        if signal is None and name in CONSTANTS:
            return Value(np.float64(CONSTANTS[name]))
        if signal is None:
            is_label = any(name in labels for labels in named.labels.values())
            hint = "Put a label in quotes." if is_label else nearest(name, named.names) if named.names else ""
            self.causes.unknown(True, f"There is no output or input {echo(name)}. {hint}".strip())
        return Value(np.full((named.count, 1), np.nan), None, name)

    def _complete(self, value: Value) -> Value:
        if value.name == TIME:
            self._read_clock()
        if (missing := _missing(value)).any():
            problem = f"{echo(value.name)} is missing or holds a NaN."
            remedy = "Have the simulator always give it a value, such as inf for a time that never comes."
            self.causes.unknown(_rows(missing, value.lengths), f"{problem} {remedy}")
        return value

    def _sample(self, value: Value, step: int) -> Value:
        count, name = self.named.count, value.name
        lengths = np.zeros(count, int) if value.lengths is None else value.lengths
        single = _rows(~_missing(value), value.lengths) & (lengths == 0)
        self.causes.mistake(single, f"{echo(name)} is one value and not a signal. Drop the [{step}].")
        near = max(-(2**62), min(step, 2**62))  # so that it fits an integer array
        at = lengths * (step < 0) + near
        inside = (at >= 0) & (at < lengths)
        problem = f"{echo(name)} is too short to have a sample [{step}]. Record longer, or use [-1] for its last."
        self.causes.unknown(~inside & (lengths > 0), problem)

        def picked(array: Any, blank: Any) -> np.ndarray:
            own = array[np.arange(count), at * inside] if np.ndim(array) else array
            return np.where(inside, own, blank)[:, None]

        labels = None if value.labels is None else picked(value.labels, None)
        return Value(picked(value.numbers, np.nan), None, name, labels)

    def _reduced(self, function: str, value: Value) -> Value:
        if value.lengths is None:
            return value
        lengths, numbers = np.maximum(value.lengths, 1)[:, None], value.numbers
        if lengths.min() < numbers.shape[1]:
            numbers = np.where(np.arange(numbers.shape[1]) < lengths, numbers, NEUTRAL[function])
        if function in ("min", "max"):
            result, limits = getattr(numbers, function)(axis=1, keepdims=True), None
            if np.isnan(result).any():
                known = (np.fmin if function == "min" else np.fmax).reduce(numbers, axis=1, keepdims=True)
                limits = _limits(function, result, known)
            return Value(result, None, value.name, None, limits)
        total = numbers.cumsum(axis=1)[:, -1:]  # in order, so that the padding cannot change how it rounds
        if (unknown := np.isnan(total)).any():
            self.causes.arithmetic(unknown[:, 0] & ~np.isnan(numbers).any(axis=1))
        return Value(total / lengths if function == "mean" else total, None, value.name)

    def _numeric(self, value: Value) -> Value:
        if value.labels is None:
            return value
        problem = f"{echo(value.name)} holds a label where a number or a flag is needed."
        remedy = "Compare it with a label in quotes, by == or !=."
        self.causes.mistake(_rows(_is_label(value), value.lengths), f"{problem} {remedy}")
        return value._replace(labels=None)

    # Conditions

    def _flag(self, value: Value) -> Truth:
        numbers, lengths, name = value[:3]
        true, false = numbers == 1, numbers == 0
        exact = np.where(true, np.inf, -np.inf)
        if (true | false).all():
            return Truth(exact, exact, lengths, name)
        unknown = np.isnan(numbers)
        problem = f"{echo(name) if name else 'A number'} is used as a condition, and has a value other than 0 or 1."
        self.causes.mistake(_rows(~(true | false | unknown), lengths), f"{problem} Compare it with something.")
        return _blurred(exact, unknown, lengths, name)

    def _compared(self, one: Value, relation: str, other: Value) -> Truth:
        lengths, name, width = self._common((one, other))
        if relation in ("==", "!="):
            equal = self._equal(_widened(one, width), _widened(other, width), lengths, name)
            return equal if relation == "==" else equal.negated()
        greater, less = (one, other) if relation[0] == ">" else (other, one)
        greater, less = _widened(self._numeric(greater), width), _widened(self._numeric(less), width)
        lead = greater.numbers - less.numbers
        if (abs(lead) >= TINY).all():
            return Truth(lead, lead, lengths, name)
        holds = OPERATORS[">" + relation[1:]]
        unknown = _unlimited(greater) | _unlimited(less)
        if greater.limits or less.limits:
            (least, most), (floor, ceiling) = _range(greater), _range(less)
            low, high = _lead(least, holds, ceiling), _lead(most, holds, floor)
            return Truth(np.where(unknown, -np.inf, low), np.where(unknown, np.inf, high), lengths, name)
        return _blurred(_lead(greater.numbers, holds, less.numbers), unknown, lengths, name)

    def _equal(self, one: Value, other: Value, lengths: np.ndarray | None, name: str) -> Truth:
        exact = np.where(one.numbers == other.numbers, np.inf, np.fmin(-abs(one.numbers - other.numbers), -TINY))
        unknown = _missing(one) | _missing(other)
        if one.labels is not None or other.labels is not None:
            labelled = _is_label(one)
            exact = np.where(labelled, np.where(np.equal(one.labels, other.labels), np.inf, -np.inf), exact)
            problem = f"The comparison of {echo(name)} has a label on one side and a number on the other."
            mixed = (labelled != _is_label(other)) & ~unknown
            self.causes.mistake(_rows(mixed, lengths), f"{problem} Put labels in quotes, and numbers without.")
            self._check_spelling(one, other, lengths)
            self._check_spelling(other, one, lengths)
        return _blurred(exact, unknown, lengths, name)

    def _check_spelling(self, value: Value, quoted: Value, lengths: np.ndarray | None) -> None:
        if quoted.name or quoted.labels is None or value.labels is None:
            return
        known, label = self.named.labels.get(value.name), quoted.labels.item()
        if not known:
            for seen in sorted(each for each in set(value.labels.flat) if each and _is_misspelt(each, label)):
                problem = (
                    f"{echo(value.name)} is {echo(seen)}, which differs from {echo(label)} only in case or spaces."
                )
                remedy = "Spell both alike, or if they are different labels, write the criterion as a function."
                self.causes.mistake(_rows(np.equal(value.labels, seen), lengths), f"{problem} {remedy}")
        elif label not in known:
            hint = nearest(label, [str(each) for each in known])
            self.causes.mistake(True, f"{echo(value.name)} is never {echo(label)}. {hint}")

    def _joined(self, pick: np.ufunc, parts: Sequence[Truth]) -> Truth:
        if len(parts) == 1:
            return parts[0]
        lengths, name, width = self._common(parts)
        low = reduce(pick, [_fitted(each.low, width) for each in parts])
        if all(each.low is each.high for each in parts):
            return Truth(low, low, lengths, name)
        return Truth(low, reduce(pick, [_fitted(each.high, width) for each in parts]), lengths, name)

    # Time

    def _temporal(self, tree: Any, along: bool) -> Truth:
        from ..signals import _temporal

        window, parts = tree.children[0], [self.truth(each, along=True) for each in tree.children[1:]]
        if not along and tree.data == "always":
            return self.stretches(window, parts, 1)[0]
        if not along and tree.data == "eventually":
            return self.stretches(window, [parts[0].negated()], 1)[0].negated()
        bounds, time, (counted, lengths) = self._on_clock(window, parts)
        if tree.data == "until":
            low, high, reasons = _temporal.until(*bounds, time, counted, *window, along)
        else:
            sign = 1.0 if tree.data == "always" else -1.0
            low, high, reasons = _temporal.extreme(*bounds[0], time, counted, *window, sign)
        if not along:
            low, high, lengths = low[:, :1], high[:, :1], None
        self.causes.window(window, reasons, low, high, nested=along)
        return Truth(low, high, lengths, parts[0].name or TIME)

    def _on_clock(self, window: Window, parts: Sequence[Truth]) -> tuple[list[Any], np.ndarray, tuple[Any, Any]]:
        """The bounds and times as the kernels take them, with the lengths as they take them and as they are."""
        clock = self._read_clock()
        lengths, _, width = self._common([*parts, clock])
        shape, time = (self.named.count, width), _fitted(clock.numbers, width)
        bounds = [(each.low, each.high) for each in parts]
        counted = lengths
        if clock.lengths is None or not (clock.lengths.all() and (clock.lengths == lengths).all()):
            counted = np.ones(shape[0], int) if lengths is None else np.maximum(lengths, 1)
            own = np.zeros(shape[0], int) if clock.lengths is None else clock.lengths
            time = np.where((own == counted)[:, None], time, np.arange(width))
            if window != UNBOUNDED:
                remedy = f"Record a signal named {TIME!r}, in seconds, or drop the window."
                self.causes.unknown(own == 0, f"A window needs the time of each sample, and there is none. {remedy}")
                timed = own[:, None] > 0
                bounds = [(np.where(timed, low, -np.inf), np.where(timed, high, np.inf)) for low, high in bounds]
        bounds = [(_dense(low, shape), _dense(high, shape)) for low, high in bounds]
        return bounds, _dense(time, shape), (np.ascontiguousarray(counted, np.int64), lengths)

    def _read_clock(self) -> Value:
        """A call whose times are unusable is refused, and gets its indices instead, to keep the kernels safe."""
        if self._clock is None:
            self._clock = Value(np.float64(0))
            if TIME in self.named.signals and (clock := self._load(TIME)).lengths is not None:
                time, lengths = clock.numbers, clock.lengths
                if not _all_in_order(time) and (rows := _out_of_order(time, lengths)).any():
                    problem = f"{TIME!r} runs backward, or is not a finite number at every sample."
                    self.causes.mistake(rows, f"{problem} Record each sample's time in seconds, in order.")
                    time = np.where(rows[:, None], np.arange(time.shape[1]), time)
                self._clock = Value(time, lengths, TIME)
        return self._clock

    def _common(self, parts: Sequence[Value | Truth]) -> tuple[np.ndarray | None, str, int]:
        """The lengths, a name and the width of what combines them. Calls in which their lengths differ are refused."""
        lengths, name, width = None, "", 1
        for each in parts:
            if each.lengths is None:
                name = name or each.name
                continue
            width = max(width, each[0].shape[1])
            if lengths is None:
                lengths, name = each.lengths, each.name
            elif each.lengths is not lengths and (differ := each.lengths != lengths).any():
                problem = f"{echo(name)} and {echo(each.name)} have different numbers of samples."
                remedy = "Record them at the same times, or reduce one with min, max or mean."
                self.causes.mistake(differ & (lengths > 0) & (each.lengths > 0), f"{problem} {remedy}")
                lengths = np.maximum(lengths, each.lengths)
        return lengths, name, width


def _typed(array: np.ndarray, lengths: np.ndarray | None, name: str) -> Value:
    """Item by item, as one call that gives a label turns the numbers of its whole batch into objects."""
    if array.dtype.kind in "fiub":
        return Value(array.astype(float, copy=False), lengths, name)
    array = array.astype(object, copy=False)
    numeric = {kind for kind in set(map(type, array.flat)) if issubclass(kind, Real | np.bool_)}
    if not numeric:
        return Value(np.full(array.shape, np.nan), lengths, name, array)
    is_number = np.array([type(each) in numeric for each in array.flat]).reshape(array.shape)
    labels = array.copy()
    labels[is_number] = None
    return Value(np.where(is_number, array, np.nan).astype(float), lengths, name, labels)


def _all_in_order(time: np.ndarray) -> bool:
    """The quick test, which padding fails. Between finite ends, ordered times are all finite."""
    ends = time[:, :: max(time.shape[1] - 1, 1)]
    return bool((time[:, 1:] >= time[:, :-1]).all() and np.isfinite(ends).all())


def _out_of_order(time: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    broken = ~np.isfinite(time)
    broken[:, 1:] |= time[:, 1:] < time[:, :-1]
    return _rows(broken, lengths) & (lengths > 0)


def _is_misspelt(one: str, other: str) -> bool:
    """Single letters, such as a gear or a light's state, may be told apart by their case."""
    plain = [each.strip().casefold() if len(each.strip()) > 1 else each.strip() for each in (one, other)]
    return one != other and plain[0] == plain[1]


def _is_label(value: Value) -> Any:
    return np.not_equal(value.labels, np.array(None))


def _missing(value: Value) -> Any:
    return np.isnan(value.numbers) if value.labels is None else np.isnan(value.numbers) & ~_is_label(value)


def _rows(marked: Any, lengths: np.ndarray | None) -> Any:
    """The calls in which a sample is marked, padding aside."""
    if lengths is not None and np.ndim(marked):
        marked = marked & (np.arange(marked.shape[1]) < np.maximum(lengths, 1)[:, None])
    return marked.any(axis=1) if np.ndim(marked) else marked


def _fitted(array: Any, width: int) -> Any:
    if array is None or not array.ndim or array.shape[1] in (1, width):
        return array
    return np.pad(array, ((0, 0), (0, width - array.shape[1])), mode="edge")


def _widened(value: Value, width: int) -> Value:
    if value.lengths is None or value.numbers.shape[1] == width:
        return value
    limits = value.limits and (_fitted(value.limits[0], width), _fitted(value.limits[1], width))
    return Value(_fitted(value.numbers, width), value.lengths, value.name, _fitted(value.labels, width), limits)


def _dense(array: Any, shape: tuple[int, int]) -> np.ndarray:
    """Of one type, so that Numba compiles each kernel once."""
    if array.shape == shape and array.flags.carray:
        return array
    return np.full(shape, _fitted(array, shape[1]), float)


def _lead(greater: Any, holds: Any, less: Any) -> Any:
    """At least TINY from 0, on the side of the truth. fmax and fmin turn inf - inf into a tie."""
    lead = greater - less
    return np.where(holds(greater, less), np.fmax(lead, TINY), np.fmin(lead, -TINY))


def _limits(function: str, result: Any, known: Any) -> tuple[Any, Any]:
    """A minimum is at most the least of the values that are known, and likewise for a maximum."""
    return (result, known) if function == "min" else (known, result)


def _unlimited(value: Value) -> Any:
    return np.isnan(np.fmin(*value.limits) if value.limits else value.numbers)


def _range(value: Value) -> tuple[Any, Any]:
    least, most = value.limits or (value.numbers, value.numbers)
    return np.fmax(least, -np.inf), np.fmin(most, np.inf)


def _blurred(exact: Any, unknown: Any, lengths: np.ndarray | None, name: str) -> Truth:
    if not (unknown.any() and _rows(unknown, lengths).any()):
        return Truth(exact, exact, lengths, name)
    return Truth(np.where(unknown, -np.inf, exact), np.where(unknown, np.inf, exact), lengths, name)
