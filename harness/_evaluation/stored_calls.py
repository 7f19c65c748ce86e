"""A journal's calls as columns, a block at a time, so that any number of them fits in memory."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._scenario.details import Details
from .._scenario.layout import Layout
from .._scenario.scenario import Scenario, gives, located
from .journal import Journal
from .records import Record
from .samples import Samples
from .scales import Scales
from .seeds import seeds_for

BLOCK_VALUES = 1_000_000
SAME_MAP = 1e-4  # relative; another SciPy may invert a far tail differently


@dataclass(frozen=True)
class StoredCalls:
    """By ascending index. What was not stored is NaN in `points` and `inputs`, (n, d), and None in `stages`.

    A fault has a NaN margin and an error, and a call that went well at once the error None.
    `seeds` is None if the margin takes none.
    """

    calls: np.ndarray
    points: np.ndarray
    inputs: np.ndarray
    margins: np.ndarray
    seeds: np.ndarray | None
    stages: np.ndarray
    errors: np.ndarray
    details: Details | None = None

    @property
    def has_inputs(self) -> np.ndarray:
        return ~np.isnan(self.inputs[:, 0])

    def were_drawn_by(self, scenario: Scenario) -> bool:
        """Whether the scenario still maps each stored point to the inputs stored with it."""
        rows = ~np.isnan(self.points[:, 0])
        return bool(gives(scenario, self.points[rows], self.inputs[rows], SAME_MAP).all())

    def samples(self, scenario: Scenario, scales: Scales) -> tuple[Samples, np.ndarray]:
        """Those that can be placed in the scenario's standard coordinates, and their calls."""
        points, unplaced = self.points.copy(), np.isnan(self.points[:, 0]) & self.has_inputs
        if unplaced.any():
            points[unplaced] = located(scenario, self.inputs[unplaced], points[unplaced])
        placed = ~np.isnan(points[:, 0])
        details = self.details and self.details[placed]
        return scales.samples(points[placed], self.margins[placed], details), self.calls[placed]


def stored_calls(
    journal: Journal, layout: Layout, seed: int | None, scenario: Scenario | None, stop: int | None = None
) -> Iterator[StoredCalls]:
    """The calls before `stop`. `seed` gives the seeds that were not stored, and `scenario` the inputs of draws."""
    stop, size = (
        journal.end if stop is None else stop,
        max(BLOCK_VALUES // max(layout.dimension, len(layout.columns)), 1),
    )
    for start in range(0, stop, size):
        if records := journal.settled(start, min(start + size, stop)):
            yield as_columns(records, layout, seed, scenario)


def as_columns(records: list[Record], layout: Layout, seed: int | None, scenario: Scenario | None) -> StoredCalls:
    """`records` share no call."""
    calls = np.sort(np.concatenate([record.calls for record in records]))
    points, inputs = (np.full((len(calls), width), np.nan) for width in (layout.dimension, len(layout.columns)))
    margins, (stages, errors) = np.empty(len(calls)), np.full((2, len(calls)), None)
    seeds = None if seed is None else seeds_for(seed, calls)
    for record in records:
        rows = np.searchsorted(calls, record.calls)
        margins[rows], stages[rows], errors[rows] = record.margins, record.stage, _printable(record.error) or None
        for column, stored in ((points, record.points), (inputs, record.inputs), (seeds, record.seeds)):
            if column is not None and stored is not None:
                column[rows] = stored
        if record.draws and scenario and (drawn := record.draws.points(record.calls)) is not None:
            points[rows] = drawn
    if scenario and (regenerated := np.isnan(inputs[:, 0]) & ~np.isnan(points[:, 0])).any():
        inputs[regenerated] = scenario.to_physical(points[regenerated])
    details = Details.placed(len(calls), [(np.searchsorted(calls, each.calls), each.details) for each in records])
    return StoredCalls(calls, points, inputs, margins, seeds, stages, errors, details)


def _printable(text: str) -> str:
    """A program's output may hold bytes that are no Unicode, which no table format takes."""
    return text.encode(errors="backslashreplace").decode()
