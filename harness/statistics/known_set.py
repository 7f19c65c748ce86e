"""Importance sampling on a set whose dominating points are known, with weights that are provably bounded."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc, chdtri, log_ndtr

from .mixture import Mixture, Shifts, squared_norms
from .weights import hedged_shares

SHELL_SHARE = 0.1
LEAST_SHELL_MASS = 1e-280  # a nearer shell is as valid, and its weights do not underflow
BATCH_VALUES = 1_000_000


@dataclass(frozen=True)
class Shell:
    """The standard normal, given that its part in the span of `basis`, (d, r), is at least `radius` long."""

    basis: np.ndarray
    radius: float

    @property
    def mass(self) -> float:
        return float(chdtrc(self.basis.shape[1], self.radius**2))

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        points = rng.standard_normal((count, len(self.basis)))
        part = points @ self.basis
        lengths = np.sqrt(chdtri(self.basis.shape[1], self.mass * (1 - rng.random(count))))
        return points + (part * (lengths / np.linalg.norm(part, axis=1) - 1)[:, None]) @ self.basis.T

    def log_ratio(self, points: np.ndarray) -> np.ndarray:
        beyond = squared_norms(points @ self.basis) >= self.radius**2 * (1 - 1e-12)
        return np.where(beyond, -math.log(self.mass), -1e300)


def dominating_mixture(points: np.ndarray, depth: float, basis: np.ndarray, reach: float) -> tuple[Mixture, float]:
    """A proposal, and the largest weight that it gives in any point's half-space or beyond `reach`.

    The half-space of a point a starts `depth` short of it, and there the weight is at most
    exp(depth |a| - |a|^2 / 2) over the point's share. In the shell it is at most its mass over its share.
    """
    shell = Shell(basis, min(reach, math.sqrt(chdtri(basis.shape[1], LEAST_SHELL_MASS))))
    if len(points) == 0:
        return Mixture([shell], np.ones(1)), shell.mass
    distances = np.linalg.norm(points, axis=1)
    shares = hedged_shares(log_ndtr(-distances))
    at_points = np.exp(depth * distances - distances**2 / 2) / ((1 - SHELL_SHARE) * shares)
    proposal = Mixture([Shifts(points, shares), shell], np.array([1 - SHELL_SHARE, SHELL_SHARE]))
    return proposal, max(float(at_points.max()), shell.mass / SHELL_SHARE)


def weighted_hits(
    holds: Callable[[np.ndarray], np.ndarray],
    proposal: Mixture,
    dimension: int,
    draws: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """Weight times membership for independent draws, (draws,). Their mean is the set's probability."""
    terms, batch = np.zeros(draws), BATCH_VALUES // dimension
    for start in range(0, draws, batch):
        points = proposal.draw(min(batch, draws - start), rng)
        hit = np.flatnonzero(holds(points))
        terms[start + hit] = np.exp(-proposal.log_ratio(points[hit]))
    return terms
