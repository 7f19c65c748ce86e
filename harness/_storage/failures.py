"""Reads `failures.csv` back."""

import csv
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from .._errors import ConfigError
from .._evaluation.records import opened
from .._scenario.layout import Layout
from .folder import FAILURES, JOURNAL, as_given


@dataclass(frozen=True)
class Failures:
    """Physical values, (n, d), most likely first. The seeds are 0 if the margin takes none."""

    names: list[str]
    values: np.ndarray
    margins: np.ndarray
    seeds: np.ndarray
    seeded: bool

    @property
    def scale(self) -> float:
        """The usual size of a margin."""
        sizes = np.abs(self.margins[np.isfinite(self.margins)])
        return float(np.median(sizes)) if len(sizes) else 0.0


def read_failures(folder: Path) -> Failures:
    layout = _stored_layout(folder / JOURNAL)
    try:
        with (folder / FAILURES).open(encoding="utf-8-sig", newline="") as file:
            header, *rows = filter(None, csv.reader(file))
        dimension, cells = header.index("margin"), np.array(rows, dtype=object).reshape(len(rows), len(header))
        for name in layout.labels:
            column = layout.places[name].start
            cells[:, column] = layout.positions(name, [as_given(cell) for cell in cells[:, column]])
        if np.isnan(table := cells.astype(float)).any():
            raise ValueError("a label is unknown")
    except (OSError, ValueError, IndexError, csv.Error) as error:
        raise ConfigError(
            f"Cannot read {folder / FAILURES}. If another program has saved over it, delete result.json and run "
            "`harness resume`, which rebuilds both from the journal."
        ) from error
    seeded = len(header) > dimension + 1
    seeds = table[:, -1] if seeded else np.zeros(len(rows))
    names = [as_given(name) for name in header[:dimension]]
    return Failures(names, table[:, :dimension], table[:, dimension], seeds.astype(np.int64), seeded)


def _stored_layout(journal: Path) -> Layout:
    """From its first line. One that lists no labels serves for a journal of format 1, or a damaged one."""
    with suppress(OSError), journal.open("rb") as file:
        if "inputs" in (header := opened(file.readline())):
            return Layout.from_stored(header)
    return Layout.plain([])
