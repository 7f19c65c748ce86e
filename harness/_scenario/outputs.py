"""What some calls of a simulator recorded, by name: a value for each call, or a signal."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

TIME = "time"


@dataclass(frozen=True)
class Signal:
    """`samples`, (n, longest), are padded past each call's own length, (n,). A call that lacks it has length 0."""

    samples: np.ndarray
    lengths: np.ndarray

    def __getitem__(self, rows: Any) -> "Signal":
        lengths = self.lengths[rows]
        return Signal(self.samples[rows][:, : lengths.max(initial=0)], lengths)

    def of_call(self, row: int) -> np.ndarray:
        return self.samples[row, : self.lengths[row]]

    @staticmethod
    def stacked(traces: Sequence[np.ndarray]) -> "Signal":
        lengths = np.array([len(each) for each in traces])
        samples = blank((len(traces), lengths.max()), traces)
        samples[np.arange(lengths.max()) < lengths[:, None]] = np.concatenate(traces)
        return Signal(samples, lengths)

    @staticmethod
    def joined(signals: Sequence["Signal | None"], counts: Sequence[int]) -> "Signal":
        lengths = [each.lengths if each else np.zeros(count, int) for each, count in zip(signals, counts, strict=True)]
        longest = max(each.samples.shape[1] for each in signals if each)
        return Signal(_joined([each and each.samples for each in signals], counts, (longest,)), np.concatenate(lengths))


@dataclass(frozen=True)
class Outputs:
    """Of `count` calls. An array holds floats, with NaN for a missing one, or else labels as objects, with None.

    A flag is 0 or 1. `labels` lists all those that a name can have, where that is known.
    """

    count: int
    values: Mapping[str, np.ndarray] = field(default_factory=dict)
    signals: Mapping[str, Signal] = field(default_factory=dict)
    labels: Mapping[str, tuple[Any, ...]] = field(default_factory=dict)

    @property
    def names(self) -> list[str]:
        return [*self.values, *self.signals]

    def __getitem__(self, rows: Any) -> "Outputs":
        values, signals = ({name: each[rows] for name, each in part.items()} for part in (self.values, self.signals))
        return Outputs(len(np.empty(self.count, bool)[rows]), values, signals, self.labels)  # type: ignore[arg-type]

    def of_call(self, row: int) -> dict[str, Any]:
        """Numbers, labels and arrays."""
        values = {name: each[row] for name, each in self.values.items()}
        return values | {name: each.of_call(row) for name, each in self.signals.items()}

    def over(self, inputs: "Outputs") -> "Outputs":
        """With the inputs that no output hides."""
        own = set(self.names)

        def rest(part: Mapping[str, Any]) -> dict[str, Any]:
            return {name: each for name, each in part.items() if name not in own}

        values, signals = rest(inputs.values) | dict(self.values), rest(inputs.signals) | dict(self.signals)
        return Outputs(self.count, values, signals, rest(inputs.labels))

    @staticmethod
    def joined(parts: Sequence["Outputs"]) -> "Outputs":
        if len(parts) == 1:
            return parts[0]
        counts, values, signals = [part.count for part in parts], {}, {}
        for name in dict.fromkeys(name for part in parts for name in part.signals):
            own = [part.signals.get(name) for part in parts]
            signals[name] = Signal.joined(own, counts)
        # One that is a signal in any call is missing in the others.
        for name in dict.fromkeys(name for part in parts for name in part.values if name not in signals):
            columns = [part.values.get(name) for part in parts]
            values[name] = _joined(columns, counts, ())
        return Outputs(sum(counts), values, signals)


def blank(shape: Any, like: Iterable[np.ndarray]) -> np.ndarray:
    """Missing values, of the type that holds those of `like`."""
    return np.full(shape, None) if any(each.dtype == object for each in like) else np.full(shape, np.nan)


def _joined(arrays: Sequence[Any], counts: Sequence[int], shape: tuple[int, ...]) -> np.ndarray:
    """Numbers among labels are missing."""
    whole, start = blank((sum(counts), *shape), (each for each in arrays if each is not None)), 0
    for array, count in zip(arrays, counts, strict=True):
        if array is not None and array.dtype == whole.dtype:
            whole[(slice(start, start + count), *map(slice, array.shape[1:]))] = array
        start += count
    return whole
