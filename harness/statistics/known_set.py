"""Importance sampling on a set whose dominating points are known, with weights that are provably bounded."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import chdtrc, chdtri, log_ndtr, ndtr, ndtri, ndtri_exp

from .mixture import Mixture, Proposal, Shifts, squared_norms
from .weights import hedged_shares

HALF_SPACE_SHARE, SHELL_SHARE = 0.5, 0.1
LEAST_SHELL_MASS = 1e-280  # a nearer shell is as valid, and its weights do not underflow
BATCH_VALUES = 1_000_000

Basis = Any  # orthonormal columns, dense or sparse


@dataclass(frozen=True)
class Shell:
    """The standard normal, given that its part in the span of `basis`, (d, r), is at least `radius` long."""

    basis: Basis
    radius: float

    @property
    def mass(self) -> float:
        return float(chdtrc(self.basis.shape[1], self.radius**2))

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        points = rng.standard_normal((count, self.basis.shape[0]))
        part = points @ self.basis
        lengths = np.sqrt(chdtri(self.basis.shape[1], self.mass * (1 - rng.random(count))))
        return points + (part * (lengths / np.linalg.norm(part, axis=1) - 1)[:, None]) @ self.basis.T

    def log_ratio(self, points: np.ndarray) -> np.ndarray:
        beyond = squared_norms(points @ self.basis) >= self.radius**2 * (1 - 1e-12)
        return np.where(beyond, -math.log(self.mass), -1e300)


@dataclass(frozen=True)
class Stratified:
    """With chance `shares[k]`, the last coordinate lies between `edges` k and k + 1 and `parts[k]` draws the rest."""

    parts: Sequence[Proposal]
    shares: np.ndarray
    edges: np.ndarray

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        drawn = []
        for index, each in enumerate(rng.multinomial(count, self.shares)):
            side, start, mass = self._slab(index)
            last = side * ndtri(start + mass * rng.uniform(1e-9, 1 - 1e-9, each))  # rounding must not cross an edge
            drawn.append(np.column_stack([self.parts[index].draw(each, rng), last]))
        return np.vstack(drawn)[rng.permutation(count)]

    def log_ratio(self, points: np.ndarray) -> np.ndarray:
        ratios, chosen = np.empty(len(points)), np.searchsorted(self.edges[1:-1], points[:, -1])
        for index in np.unique(chosen):
            rest = self.parts[index].log_ratio(points[chosen == index, :-1])
            ratios[chosen == index] = rest + math.log(self.shares[index] / self._slab(index)[2])
        return ratios

    def _slab(self, index: int) -> tuple[int, float, float]:
        """The side that mirrors it into the lower tail, where masses are exact; the mass below it there; its own."""
        side = -1 if self.edges[index] > 0 else 1
        start, end = np.sort(ndtr(side * self.edges[index : index + 2]))
        return side, start, end - start


@dataclass(frozen=True)
class HalfSpaces:
    """The standard normal given `normals[k]` . x >= `starts[k]`, with each k as likely as its half-space.

    Owen, Maximov and Chertkov, "Importance sampling the union of rare events with an application to power systems
    analysis". A weight is their total mass over the number of half-spaces that hold the point.
    """

    normals: np.ndarray
    starts: np.ndarray

    @property
    def log_mass(self) -> float:
        return float(np.logaddexp.reduce(log_ndtr(-self.starts)))

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        chosen = rng.choice(len(self.starts), count, p=np.exp(log_ndtr(-self.starts) - self.log_mass))
        normals, points = self.normals[chosen], rng.standard_normal((count, self.normals.shape[1]))
        along = -ndtri_exp(log_ndtr(-self.starts[chosen]) - rng.exponential(size=count))
        return points + normals * (along - np.einsum("nd,nd->n", points, normals))[:, None]

    def log_ratio(self, points: np.ndarray) -> np.ndarray:
        holding = (points @ self.normals.T >= self.starts).sum(axis=1)
        return np.where(holding > 0, np.log(np.maximum(holding, 1)) - self.log_mass, -1e300)


def dominating_mixture(points: np.ndarray, depth: float, basis: Basis, reach: float) -> tuple[Mixture, float]:
    """A proposal, and the largest weight that it gives in any point's half-space or beyond `reach`.

    The half-space of a point starts `depth` short of it. The papers' Gaussians at the points waste half their draws
    and vary more, but they also reach what the list leaves out, so they keep a share.
    """
    shell = Shell(basis, min(reach, math.sqrt(chdtri(basis.shape[1], LEAST_SHELL_MASS))))
    if len(points) == 0:
        return Mixture([shell], np.ones(1)), shell.mass
    distances = np.linalg.norm(points, axis=1)
    starts = np.where(distances > depth, distances - depth, -np.inf)  # a point at the origin covers everything
    beyond = HalfSpaces(points / np.maximum(distances, depth)[:, None] * (distances > depth)[:, None], starts)
    around = Shifts(points, hedged_shares(log_ndtr(-distances)))
    shares = np.array([HALF_SPACE_SHARE, 1 - HALF_SPACE_SHARE - SHELL_SHARE, SHELL_SHARE])
    largest = max(math.exp(beyond.log_mass) / HALF_SPACE_SHARE, shell.mass / SHELL_SHARE)
    return Mixture([beyond, around, shell], shares), largest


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
