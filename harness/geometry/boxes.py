"""Axis-aligned boxes in standard normal coordinates, whose probabilities are exact products."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri


def interval_masses(lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """The standard normal probability between each pair of ends, taken from the nearer tail."""
    return np.where(lower > 0, ndtr(-lower) - ndtr(-upper), ndtr(upper) - ndtr(lower))


def score_of(below: np.ndarray, above: np.ndarray) -> np.ndarray:
    """The normal score that has these probabilities on its two sides, taken from the smaller."""
    return np.where(below < above, ndtri(below), -ndtri(above))


@dataclass(frozen=True)
class Boxes:
    """Boxes from `lower` to `upper`, both (k, d). An end may be infinite."""

    lower: np.ndarray
    upper: np.ndarray

    @classmethod
    def below(cls, points: np.ndarray) -> "Boxes":
        """The orthant below each point, (k, d). They overlap."""
        return cls(np.full(points.shape, -np.inf), points)

    def masses(self) -> np.ndarray:
        """The probability of each box, (k,)."""
        return interval_masses(self.lower, self.upper).prod(axis=1)

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Independent draws, (count, d): a box in proportion to its probability, then a point in it."""
        masses = np.maximum(self.masses(), 1e-320)  # they may all have underflowed
        chosen = rng.choice(len(masses), count, p=masses / masses.sum())
        return Boxes(self.lower[chosen], self.upper[chosen]).draw_each(rng)

    def draw_each(self, rng: np.random.Generator) -> np.ndarray:
        """One draw, (k, d), from the standard normal restricted to each box."""
        lower, upper = self.lower, self.upper
        sign = np.where(lower > 0, -1.0, 1.0)  # mirrored into the lower tail, where ndtr is exact
        start, end = ndtr(sign * lower), ndtr(sign * upper)
        levels = np.clip(start + rng.random(lower.shape) * (end - start), 1e-320, 1 - 1e-16)
        return np.clip(sign * ndtri(levels), lower, upper)
