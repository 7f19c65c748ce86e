"""Fits a mixture of shifts to points that each lie far out in one coordinate, on top of a shift that all share."""

from dataclasses import dataclass

import numpy as np

from .mixture import squared_norms
from .weights import effective_size

FIRST_SIZE, LEAST_SIZE = 3.5, 1.5  # deviations in a component's own coordinate
NEIGHBOURLINESS = 0.35  # how much a component learns from that of the next coordinate of its kind
PRIOR_POINTS = 0.6
SIGNIFICANT, LEAST_SHIFT = 3.3, 0.45  # standard errors and deviations, for a coordinate to be shifted in all
ROUNDS = 6


@dataclass(frozen=True)
class Spikes:
    """A component for each coordinate and sign: its centre, (2d, d), and share. `nearness` is (2d, 2d)."""

    centres: np.ndarray
    shares: np.ndarray
    nearness: np.ndarray

    @classmethod
    def blank(cls, kinds: np.ndarray) -> "Spikes":
        """`kinds`, (d,), numbers the coordinates so that those of one law are alike."""
        alike = kinds[:, None] == kinds
        places = np.tril(alike).sum(axis=1)
        nearness = np.kron(np.eye(2), alike * NEIGHBOURLINESS ** np.abs(places[:, None] - places))
        return cls(FIRST_SIZE * axes(len(kinds)), np.full(2 * len(kinds), 0.5 / len(kinds)), nearness)

    def refitted(self, points: np.ndarray, weights: np.ndarray) -> "Spikes":
        """Expectation-maximisation. Noise in the other coordinates would ruin importance weights, so they stay at 0."""
        dimension, weights = points.shape[1], weights / weights.sum()
        own, centres, shares = axes(dimension), self.centres, np.full(2 * dimension, 0.5 / dimension)
        for _ in range(ROUNDS):
            logs = centres @ points.T + (np.log(shares) - squared_norms(centres) / 2)[:, None]
            belonging = np.exp(np.maximum(logs - logs.max(axis=0), -60))
            belonging /= belonging.sum(axis=0)
            masses = belonging * weights
            shares = masses.sum(axis=1) + 1e-9
            # A coordinate's common shift shows in the points that are not its own spikes.
            others = np.maximum(weights - masses[:dimension] - masses[dimension:], 0) + 0.05 * weights
            common = (others * points.T).sum(axis=1) / others.sum(axis=1)
            errors = (effective_size(weights) * others.sum(axis=1)) ** -0.5
            is_common = np.abs(common) > np.maximum(SIGNIFICANT * errors, LEAST_SHIFT)
            counts = np.minimum(shares**2 / (squared_norms(masses) + 1e-300), belonging.sum(axis=1))
            means, pooling = masses @ points / shares[:, None], self.nearness * counts
            totals = pooling.sum(axis=1) + PRIOR_POINTS
            sizes = (pooling @ (means * own).sum(axis=1) + PRIOR_POINTS * FIRST_SIZE) / totals
            centres = (pooling @ means + PRIOR_POINTS * common) / totals[:, None] * is_common
            centres = np.where(own != 0, own * np.maximum(sizes, LEAST_SIZE)[:, None], centres)
        return Spikes(centres, shares, self.nearness)

    def hedged(self, power: float) -> np.ndarray:
        """Shares that spill over to neighbours, and are evened out by this `power`."""
        shares = (self.nearness @ self.shares) ** power
        return shares / shares.sum()


def axes(dimension: int) -> np.ndarray:
    """Each unit vector, then each one reversed, (2d, d)."""
    return np.vstack([np.eye(dimension), -np.eye(dimension)])
