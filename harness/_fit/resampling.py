"""Rubin's Bayesian bootstrap. Each resample multiplies every row's weight at random, so it never loses a rare label."""

import numpy as np

MOST_GROUPS = 4000  # past this, rows share their multiplier in random groups, which gives a sum the same variance


class Resamples:
    """`count` resamples of a table's rows, which all columns share."""

    def __init__(self, weights: np.ndarray, count: int, rng: np.random.Generator) -> None:
        self.count, self._weights = count, weights
        self._groups = rng.permutation(len(weights)) % MOST_GROUPS
        self._multipliers = rng.exponential(size=(count, min(len(weights), MOST_GROUPS)))

    def multipliers(self, rows: np.ndarray) -> np.ndarray:
        """Of the rows with these indices, as (count, rows)."""
        return self._multipliers[:, self._groups[rows]]

    def shares(self, rows: np.ndarray, bins: np.ndarray, size: int) -> np.ndarray:
        """Each resample's shares, (count, size), of the `bins` in which these rows lie."""
        groups = self._multipliers.shape[1]
        by_group = np.bincount(self._groups[rows] * size + bins, self._weights[rows], groups * size)
        totals = self._multipliers @ by_group.reshape(groups, size)
        return totals / totals.sum(axis=1, keepdims=True)
