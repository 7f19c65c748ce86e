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
        values, signals = {}, {}
        for name in dict.fromkeys(name for part in parts for name in part.values):
            known = [part.values[name] for part in parts if name in part.values]
            values[name] = np.concatenate([part.values.get(name, blank(part.count, known)) for part in parts])
        for name in dict.fromkeys(name for part in parts for name in part.signals):
            lacking = [Signal(np.empty((part.count, 0)), np.zeros(part.count, int)) for part in parts]
            own = [part.signals.get(name, none) for part, none in zip(parts, lacking, strict=True)]
            signals[name] = Signal.stacked([each.of_call(row) for each in own for row in range(len(each.lengths))])
        return Outputs(sum(part.count for part in parts), values, signals)


def blank(shape: Any, like: Iterable[np.ndarray]) -> np.ndarray:
    """Missing values, of the type that holds those of `like`."""
    return np.full(shape, None) if any(each.dtype == object for each in like) else np.full(shape, np.nan)
