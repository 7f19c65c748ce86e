"""A column as counts in intervals, whose likelihood allows for rounding and ties and costs the same at any size."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

MOST_CELLS = 200


@dataclass(frozen=True)
class Cells:
    """`counts`, (k + 1,), of the values between rising `edges`, (k,). The outer two cells are open.

    `quartiles` are interpolated within cells, so they differ even under heavy ties.
    """

    edges: np.ndarray
    counts: np.ndarray
    least: float
    most: float
    quartiles: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray) -> "Cells":
        """Edges are evenly spaced in normal scores, so the most extreme values each have a cell."""
        distinct, repeats = np.unique(values + 0.0, return_counts=True)  # adding 0 clears a negative zero
        below, middles = np.cumsum(repeats)[:-1], (distinct[:-1] + distinct[1:]) / 2
        reach = -ndtri(0.5 / len(values))
        wanted = len(values) * ndtr(np.linspace(-reach, reach, MOST_CELLS))
        cuts = np.unique(np.searchsorted(below, np.rint(wanted)).clip(max=len(below) - 1))
        knots = np.concatenate([distinct[:1], middles, distinct[-1:]])
        quartiles = np.interp(np.array([0.25, 0.5, 0.75]) * len(values), np.r_[0, below, len(values)], knots)
        counts = np.diff(np.r_[0, below[cuts], len(values)])
        return cls(middles[cuts], counts, float(distinct[0]), float(distinct[-1]), quartiles)

    @property
    def rows(self) -> int:
        return int(self.counts.sum())

    def residuals(self, family: Any, parameters: dict[str, float]) -> np.ndarray:
        """Their squares add up to the deviance: twice the log-likelihood lost against a perfect fit."""
        below, above = family.cdf(self.edges, **parameters), family.sf(self.edges, **parameters)
        by_lower, by_upper = np.diff(np.r_[0, below, 1]), -np.diff(np.r_[1, above, 0])
        expected = self.rows * np.fmax(np.where(np.r_[0, below] < 0.5, by_lower, by_upper), 1e-290)
        deviances = 2 * (self.counts * np.log(self.counts / expected) - self.counts + expected)
        return np.sign(self.counts - expected) * np.sqrt(np.maximum(deviances, 0))
