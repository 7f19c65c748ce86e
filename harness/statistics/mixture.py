"""Proposal distributions over standard normal coordinates.

Each reports `log_ratio`: the log of its density over the standard normal density. An importance
weight is `exp(-log_ratio)`.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

CHUNK = 4096  # rows evaluated at once, so that the work stays in the cache


class Proposal(Protocol):
    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Independent draws, (count, d)."""

    def log_ratio(self, points: np.ndarray) -> np.ndarray:
        """For `points`, (n, d), the log of this density over the standard normal one, (n,)."""


def squared_norms(points: np.ndarray) -> np.ndarray:
    return np.einsum("nd,nd->n", points, points)


def log_sum_exp(logs: np.ndarray) -> np.ndarray:
    """Over the first axis. SciPy's is several times slower."""
    peak = logs.max(axis=0)
    below = np.maximum(logs - peak, -80).astype(np.float32)  # good to 1e-7 once the peak is out
    return peak + np.log(np.exp(below, out=below).sum(axis=0))


@dataclass(frozen=True)
class Gaussian:
    """Has `variances`, (r,), along orthonormal `axes`, (d, r), and the variance `bulk` across them."""

    mean: np.ndarray
    axes: np.ndarray
    variances: np.ndarray
    bulk: float = 1.0

    @classmethod
    def round(cls, mean: np.ndarray, variance: float = 1.0) -> "Gaussian":
        return cls(mean, np.empty((len(mean), 0)), np.empty(0), variance)

    def broadened(self, factor: float, least: float) -> "Gaussian":
        """With the variance along each axis multiplied by `factor`, and at least `least`."""
        return Gaussian(self.mean, self.axes, np.maximum(factor * self.variances, least), self.bulk)

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        return self.of_noise(rng.standard_normal((count, len(self.mean))))

    def of_noise(self, noise: np.ndarray) -> np.ndarray:
        """The draws that standard normal ones, (n, d), give."""
        stretch = np.sqrt(self.variances) - np.sqrt(self.bulk)
        return self.mean + np.sqrt(self.bulk) * noise + (noise @ self.axes * stretch) @ self.axes.T

    def log_ratio(self, points: np.ndarray, norms: np.ndarray | None = None) -> np.ndarray:
        """`norms` are the points' squared norms, if they are already known."""
        norms = squared_norms(points) if norms is None else norms
        along = self.axes.T @ points.T
        along -= (self.mean @ self.axes)[:, None]
        distance = (norms - 2 * (points @ self.mean) + self.mean @ self.mean) / self.bulk
        distance += (1 / self.variances - 1 / self.bulk) @ np.square(along, out=along)
        log_volume = np.log(self.variances / self.bulk).sum() + len(self.mean) * np.log(self.bulk)
        return (norms - distance - log_volume) / 2


@dataclass(frozen=True)
class Shifts:
    """A mixture of unit-variance Gaussians at `centres`, (k, d), with `shares`, (k,)."""

    centres: np.ndarray
    shares: np.ndarray

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        chosen = rng.choice(len(self.centres), count, p=self.shares)
        return self.centres[chosen] + rng.standard_normal((count, self.centres.shape[1]))

    def log_ratio(self, points: np.ndarray) -> np.ndarray:
        offsets = np.log(self.shares) - squared_norms(self.centres) / 2
        return log_sum_exp(self.centres @ points.T + offsets[:, None])


@dataclass(frozen=True)
class Slabs:
    """A mixture of Gaussians at `distances`, (k,), along unit `normals`, (k, d), and only `width` wide that way."""

    normals: np.ndarray
    distances: np.ndarray
    shares: np.ndarray
    width: float

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        return self.at(rng.choice(len(self.normals), count, p=self.shares), rng.standard_normal(count), rng)

    def at(self, components: np.ndarray, scores: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """A draw from each of these `components`, (n,), with these standard normal `scores` along its normal."""
        normals = self.normals[components]
        noise = rng.standard_normal(normals.shape)
        along = self.distances[components] + self.width * scores - np.einsum("nd,nd->n", noise, normals)
        return noise + along[:, None] * normals

    def log_ratio(self, points: np.ndarray) -> np.ndarray:
        along = self.normals @ points.T
        logs = (np.square(along) - np.square((along - self.distances[:, None]) / self.width)) / 2
        return log_sum_exp(logs + np.log(self.shares / self.width)[:, None])


@dataclass(frozen=True)
class Mixture:
    components: Sequence[Proposal]
    shares: np.ndarray

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        counts = rng.multinomial(count, self.shares)
        drawn = [component.draw(each, rng) for component, each in zip(self.components, counts, strict=True)]
        return np.vstack(drawn)[rng.permutation(count)]

    def log_ratio(self, points: np.ndarray) -> np.ndarray:
        chunks = (points[start : start + CHUNK] for start in range(0, max(len(points), 1), CHUNK))
        return np.concatenate([log_sum_exp(self.log_parts(chunk)) for chunk in chunks])

    def log_parts(self, points: np.ndarray) -> np.ndarray:
        """Each component's part of `log_ratio`, (k, n)."""
        norms = squared_norms(points)
        parts = [
            each.log_ratio(points, norms) if isinstance(each, Gaussian) else each.log_ratio(points)
            for each in self.components
        ]
        return np.array(parts) + np.log(self.shares)[:, None]
