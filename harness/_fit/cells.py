"""A column as counts in intervals, whose likelihood allows for rounding and ties and costs the same at any size."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri, xlogy

from .weights import as_rows

MOST_CELLS = 200
NEARBY_ROWS = 40  # on each side of a cell, over which weights are averaged
QUARTILES = np.array([0.25, 0.5, 0.75])


@dataclass(frozen=True)
class Cells:
    """`counts`, (k + 1,), of the values between rising `edges`, (k,), in effective rows. The outer two cells are open.

    `squares` adds up each cell's squared weights, which is the variance of its count, and `repeats` counts its rows.
    """

    edges: np.ndarray
    counts: np.ndarray
    squares: np.ndarray
    repeats: np.ndarray
    least: float
    most: float

    @classmethod
    def of(cls, values: np.ndarray, weights: np.ndarray) -> "Cells":
        """Edges are evenly spaced in normal scores, so the most extreme values each have a cell."""
        distinct, repeats = np.unique(values + 0.0, return_counts=True)  # adding 0 clears a negative zero
        below, middles = np.cumsum(repeats)[:-1], (distinct[:-1] + distinct[1:]) / 2
        reach = -ndtri(0.5 / len(values))
        wanted = len(values) * ndtr(np.linspace(-reach, reach, MOST_CELLS))
        edges = middles[np.unique(np.searchsorted(below, np.rint(wanted)).clip(max=len(below) - 1))]
        cell, weights = np.searchsorted(edges, values), as_rows(weights)
        counts, squares = (np.bincount(cell, each, len(edges) + 1) for each in (weights, weights**2))
        return cls(edges, counts, squares, np.bincount(cell), float(distinct[0]), float(distinct[-1]))

    @property
    def rows(self) -> float:
        return float(self.counts.sum())

    @cached_property
    def typical_weights(self) -> np.ndarray:
        """A count's variance over its mean, near each cell. Where rows were oversampled, a count is surer."""
        ends = np.r_[0, np.cumsum(self.repeats)]
        first, last = (
            np.maximum(np.searchsorted(ends, ends[:-1] - NEARBY_ROWS, "right") - 1, 0),
            np.searchsorted(ends, ends[1:] + NEARBY_ROWS),
        )
        return np.array([self.squares[a:b].sum() / self.counts[a:b].sum() for a, b in zip(first, last, strict=True)])

    def quantiles(self, levels: np.ndarray) -> np.ndarray:
        """They are interpolated within cells, so they differ even under heavy ties."""
        return np.interp(levels * self.rows, np.r_[0, np.cumsum(self.counts)], np.r_[self.least, self.edges, self.most])


def residuals(counts: np.ndarray, chances: np.ndarray) -> np.ndarray:
    """Along the last axis, their squares add up to the deviance: twice the log-likelihood lost to a perfect fit."""
    expected = counts.sum(axis=-1, keepdims=True) * np.maximum(chances, 1e-290)
    deviances = 2 * (xlogy(counts, counts) - counts * np.log(expected) - counts + expected)
    return np.sign(counts - expected) * np.sqrt(np.maximum(deviances, 0))
