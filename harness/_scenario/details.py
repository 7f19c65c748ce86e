"""What is known of some calls beyond their margins."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .outputs import Outputs

MOST_PARTS = 512  # more would cost the journal and the learning more than they tell


@dataclass(frozen=True)
class Details:
    """Of `count` calls. NaN stands for what is not known.

    Args:
        criteria: The margin of each, (n, k).
        severity: Of a failure, (n,). It is 0 for any other call.
        parts: Margins whose least is that of the call, (n, p), in single precision.
        owners: The criterion of each part, (p,).
    """

    count: int
    criteria: np.ndarray | None = None
    severity: np.ndarray | None = None
    parts: np.ndarray | None = None
    outputs: Outputs | None = None
    owners: np.ndarray | None = None

    def __getitem__(self, rows: Any) -> "Details":
        columns: list[Any] = [self.criteria, self.severity, self.parts, self.outputs]
        criteria, severity, parts, outputs = (None if each is None else each[rows] for each in columns)
        return Details(len(np.empty(self.count, bool)[rows]), criteria, severity, parts, outputs, self.owners)

    @staticmethod
    def joined(details: Sequence["Details | None"], counts: Sequence[int]) -> "Details | None":
        if not any(details):
            return None
        every = [each or Details(count) for each, count in zip(details, counts, strict=True)]
        if len(every) == 1:
            return every[0]
        columns = [
            _stacked([getattr(each, name) for each in every], counts) for name in ("criteria", "severity", "parts")
        ]
        outputs = [each.outputs or Outputs(each.count) for each in every]
        criteria, severity, parts = columns
        has_outputs = any(each.outputs for each in every)
        owners = next((each.owners for each in every if each.owners is not None), None)
        return Details(sum(counts), criteria, severity, parts, Outputs.joined(outputs) if has_outputs else None, owners)

    @staticmethod
    def placed(count: int, pieces: Sequence[tuple[np.ndarray, "Details | None"]]) -> "Details | None":
        """Of `count` rows, from those of some rows each. A later piece overrides an earlier one."""
        if not any(each for _, each in pieces):
            return None
        rows = np.concatenate([[-1], *(each for each, _ in pieces)])
        whole = Details.joined([None, *(each for _, each in pieces)], [1, *(len(each) for each, _ in pieces)])
        source = np.zeros(count, dtype=int)
        source[rows[1:]] = np.arange(1, len(rows))
        return whole and whole[source]


def least(margins: np.ndarray) -> np.ndarray:
    """Of each row, (n, k). One that is NaN leaves a row undecided, unless another fails it."""
    lowest = np.fmin.reduce(margins, axis=1)
    return np.where((lowest > 0) & np.isnan(margins).any(axis=1), np.nan, lowest)


def as_parts(margins: np.ndarray) -> np.ndarray:
    """For the parts that a margin returned, (n, k). Neighbours are pooled if there are too many."""
    if (width := margins.shape[1]) > MOST_PARTS:
        margins = np.fmin.reduceat(margins, np.arange(MOST_PARTS) * width // MOST_PARTS, axis=1)
    with np.errstate(over="ignore", under="ignore"):
        return np.where(margins > 0, np.maximum(margins, np.finfo(np.float32).tiny), margins).astype(np.float32)


def _stacked(columns: list[np.ndarray | None], counts: Sequence[int]) -> np.ndarray | None:
    """A margin that stops once all its rows have ended returns fewer parts for some batches."""
    if not (known := [each for each in columns if each is not None]):
        return None
    shape = max(each.shape[1:] for each in known)
    whole, start = np.full((sum(counts), *shape), np.nan, known[0].dtype), 0
    for column, count in zip(columns, counts, strict=True):
        if column is not None:
            whole[(slice(start, start + count), *map(slice, column.shape[1:]))] = column
        start += count
    return whole
