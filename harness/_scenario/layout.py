"""How a row of physical values reads: a category's column holds its position, and a series has a column a step."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

STEPS_SHOWN = 4


@dataclass(frozen=True)
class Layout:
    """`dimension` counts the standard coordinates. `whole` are the inputs whose whole values read as integers."""

    names: tuple[str, ...]
    dimension: int
    labels: Mapping[str, tuple[Any, ...]] = field(default_factory=dict)
    steps: Mapping[str, int] = field(default_factory=dict)
    whole: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        _ = self.places, self.columns  # now, as an adapter that holds it must not seem to change when it runs

    @classmethod
    def plain(cls, names: Sequence[str]) -> "Layout":
        return cls(tuple(names), len(names))

    @classmethod
    def from_stored(cls, stored: Mapping[str, Any]) -> "Layout":
        labels = {name: tuple(each) for name, each in stored.get("labels", {}).items()}
        names = tuple(stored["inputs"])
        dimension = stored.get("coordinates", len(names))
        return cls(names, dimension, labels, stored.get("steps", {}), tuple(stored.get("whole", ())))

    def stored(self) -> dict[str, Any]:
        """It leaves out what is as `plain` has it."""
        coordinates = self.dimension if self.dimension != len(self.names) else None
        others = {
            "coordinates": coordinates,
            "labels": dict(self.labels),
            "steps": dict(self.steps),
            "whole": self.whole,
        }
        return {"inputs": list(self.names)} | {key: each for key, each in others.items() if each}

    @cached_property
    def places(self) -> dict[str, slice]:
        """Each input's columns."""
        ends = np.cumsum([0, *(self.steps.get(name, 1) for name in self.names)]).tolist()
        return {name: slice(*ends[at : at + 2]) for at, name in enumerate(self.names)}

    @cached_property
    def columns(self) -> list[str]:
        """Their names in a table."""
        steps = self.steps
        return [f"{name}[{at}]" if name in steps else name for name in self.names for at in range(steps.get(name, 1))]

    def by_name(self, values: np.ndarray) -> dict[str, np.ndarray]:
        """For physical values, (n, columns): numbers or labels, (n,), and series, (n, steps)."""
        return {
            name: read(values[:, place], self.labels.get(name, ()), name in self.steps)
            for name, place in self.places.items()
        }

    def named(self, row: np.ndarray) -> dict[str, Any]:
        """One row, (columns,), in Python's types: numbers, labels, and lists for series."""
        cells = self.cells(row)
        return {name: cells[place] if name in self.steps else cells[place.start] for name, place in self.places.items()}

    def cells(self, row: np.ndarray) -> list[Any]:
        """One row, (columns,), as a table shows it."""
        cells = np.asarray(row, dtype=float).tolist()
        for name in (*self.whole, *self.labels):
            for at in range(self.places[name].start, self.places[name].stop):
                if cells[at].is_integer():
                    cells[at] = self.labels[name][int(cells[at])] if name in self.labels else int(cells[at])
        return cells

    def converted(self, values: np.ndarray, source: "Layout") -> np.ndarray:
        """Rows of `source`, which has the same columns, with each label at its position here, or else NaN."""
        values = values.copy()
        for name, labels in self.labels.items():
            positions = [labels.index(each) if each in labels else np.nan for each in source.labels.get(name, ())]
            column = values[:, self.places[name].start]
            column[:] = np.append(positions, np.nan)[np.nan_to_num(column, nan=-1).astype(int).clip(-1, len(positions))]
        return values

    def positions(self, name: str, cells: Sequence[str]) -> list[float]:
        """Of a category's labels as a table spells them, whatever the case. NaN for any other text."""
        exact = {str(label): float(at) for at, label in enumerate(self.labels[name])}
        exact |= {f"{each:.15g}": float(at) for at, each in enumerate(self.labels[name]) if isinstance(each, float)}
        loose = {label.strip().casefold(): at for label, at in exact.items()}
        return [exact.get(cell, loose.get(cell.strip().casefold(), np.nan)) for cell in cells]

    def shown(self, row: np.ndarray, most: int, digits: int) -> str:
        pairs = [f"{name}={in_brief(value, digits)}" for name, value in list(self.named(row).items())[:most]]
        return ", ".join(pairs + ["..."] * (len(self.names) > most))


def read(columns: np.ndarray, labels: Sequence[Any], is_series: bool) -> np.ndarray:
    """One input's columns, as `Layout.by_name` gives them."""
    if labels:
        return np.array(labels)[np.nan_to_num(columns[:, 0]).astype(int)]
    return columns if is_series else columns[:, 0]


def in_brief(value: Any, digits: int) -> str:
    """An input's value as `Layout.named` gives it."""
    if isinstance(value, list):
        shown = [in_brief(each, digits) for each in value[:STEPS_SHOWN]] + ["..."] * (len(value) > STEPS_SHOWN)
        return f"[{', '.join(shown)}]"
    return f"{value:.{digits}g}" if isinstance(value, float) else str(value)
