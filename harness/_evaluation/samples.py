"""Simulated points, as samplers and estimators see them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._scenario.details import Details, least

FAULT_MARGIN = 0.0  # a failure, to a method that knows nothing of faults, and no cliff for a model of the margin


@dataclass(frozen=True, init=False)
class Samples:
    """Points in standard normal coordinates, (n, d), their margins, (n,), and which calls were faults, (n,).

    An `invalid` point was not simulated. It is no failure, and has an infinite margin.
    """

    points: np.ndarray
    margins: np.ndarray
    faulty: np.ndarray
    invalid: np.ndarray
    details: Details | None

    def __init__(
        self,
        points: np.ndarray,
        margins: np.ndarray,
        faulty: np.ndarray | None = None,
        invalid: np.ndarray | None = None,
        details: Details | None = None,
    ) -> None:
        vars(self).update(points=points, margins=margins, details=details)
        for name, marked in (("faulty", faulty), ("invalid", invalid)):
            object.__setattr__(self, name, np.zeros(len(margins), dtype=bool) if marked is None else marked)

    @staticmethod
    def of(points: np.ndarray, margins: np.ndarray, details: Details | None = None) -> "Samples":
        """From margins in which a fault is NaN."""
        faulty = np.isnan(margins)
        return Samples(points, np.where(faulty, FAULT_MARGIN, margins), faulty, details=details)

    @staticmethod
    def empty(dimension: int) -> "Samples":
        return Samples(np.empty((0, dimension)), np.empty(0))

    @property
    def failed(self) -> np.ndarray:
        """Which points count as failures for an estimate or an upper bound: faults do, (n,)."""
        return self.margins <= 0

    @property
    def really_failed(self) -> np.ndarray:
        """Which points count as failures for a lower bound: faults do not, (n,)."""
        return self.failed & ~self.faulty

    @property
    def parts(self) -> np.ndarray | None:
        """Of the margins, (n, p), if the scenario gives them. NaN where one is not known."""
        return self.details.parts if self.details else None

    @property
    def severity(self) -> np.ndarray:
        """0 for a safe point, and NaN for a fault or where it is not known, (n,)."""
        known = self.details.severity if self.details and self.details.severity is not None else np.nan
        return np.where(self.failed, np.where(self.faulty, np.nan, known), 0.0)

    def of_criterion(self, column: int | None) -> "Samples":
        """As if the scenario had only this criterion, or with None, all. An undecided one is a fault."""
        if self.details is None or (criteria := self.details.criteria) is None:
            return self
        margins = np.where(self.invalid, np.inf, least(criteria) if column is None else criteria[:, column])
        faulty = np.isnan(margins)
        details = self.details
        if column is not None and details.parts is not None and details.owners is not None:
            details = replace(details, parts=np.where(details.owners == column, details.parts, np.float32(np.nan)))
        return Samples(self.points, np.where(faulty, FAULT_MARGIN, margins), faulty, self.invalid, details)

    def at(self, points: np.ndarray) -> "Samples":
        """The last row at each of these points, (m, d). One that has none is a fault."""
        rows = {point.tobytes(): row for row, point in enumerate(self.points)}
        unknown = Samples.of(np.zeros((1, points.shape[1])), np.array([np.nan]))
        return (self + unknown)[np.array([rows.get(point.tobytes(), -1) for point in points], dtype=int)]

    def without_faults(self) -> "Samples":
        """The points at which the simulator gave a margin."""
        return self[~unknown] if (unknown := self.faulty | self.invalid).any() else self

    def simulated(self) -> "Samples":
        """Without the invalid points."""
        return self[~self.invalid] if self.invalid.any() else self

    def __len__(self) -> int:
        return len(self.margins)

    def __getitem__(self, rows: Any) -> "Samples":
        details = self.details and self.details[rows]
        return Samples(self.points[rows], self.margins[rows], self.faulty[rows], self.invalid[rows], details)

    def __add__(self, other: "Samples") -> "Samples":
        return Samples.joined([self, other])

    @staticmethod
    def joined(parts: Sequence["Samples"]) -> "Samples":
        """All the rows of one or more parts, in order."""
        return Samples(
            np.vstack([part.points for part in parts]),
            np.concatenate([part.margins for part in parts]),
            np.concatenate([part.faulty for part in parts]),
            np.concatenate([part.invalid for part in parts]),
            Details.joined([part.details for part in parts], [len(part) for part in parts]),
        )
