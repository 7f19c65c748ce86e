"""Simulated points, as samplers and estimators see them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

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

    def __init__(
        self,
        points: np.ndarray,
        margins: np.ndarray,
        faulty: np.ndarray | None = None,
        invalid: np.ndarray | None = None,
    ) -> None:
        object.__setattr__(self, "points", points)
        object.__setattr__(self, "margins", margins)
        for name, marked in (("faulty", faulty), ("invalid", invalid)):
            object.__setattr__(self, name, np.zeros(len(margins), dtype=bool) if marked is None else marked)

    @staticmethod
    def of(points: np.ndarray, margins: np.ndarray) -> "Samples":
        """From margins in which a fault is NaN."""
        faulty = np.isnan(margins)
        return Samples(points, np.where(faulty, FAULT_MARGIN, margins), faulty)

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

    def without_faults(self) -> "Samples":
        """The points at which the simulator gave a margin."""
        return self[~unknown] if (unknown := self.faulty | self.invalid).any() else self

    def simulated(self) -> "Samples":
        """Without the invalid points."""
        return self[~self.invalid] if self.invalid.any() else self

    def __len__(self) -> int:
        return len(self.margins)

    def __getitem__(self, rows: Any) -> "Samples":
        return Samples(self.points[rows], self.margins[rows], self.faulty[rows], self.invalid[rows])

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
        )
