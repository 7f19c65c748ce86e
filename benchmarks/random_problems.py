"""Seeded random problems whose declarations are true and whose probabilities are closed forms."""

from collections.abc import Callable

import numpy as np
from scipy import stats
from scipy.special import log_ndtr, ndtr, ndtri

import harness

from .problems import Margin

Shape = tuple[Margin, float]  # a margin in standard coordinates, and its probability


def monotone_problem(seed: int) -> tuple[harness.Scenario, float]:
    rng = np.random.default_rng([seed, 0])
    dimension = int(rng.integers(1, 7))
    signs = rng.choice([-1, 1], dimension)
    shapes = (_any_group, _every_group)
    margin, probability = shapes[rng.integers(2)](dimension, _depth(rng), rng)
    scenario = _disguised(lambda z: margin(z * signs), dimension, rng, signs.tolist())
    return scenario, probability


def convex_problem(seed: int) -> tuple[harness.Scenario, float]:
    rng = np.random.default_rng([seed, 1])
    dimension = int(rng.choice([2, 3, 8, 20]))
    rotation = np.linalg.qr(rng.standard_normal((dimension, dimension)))[0]
    shapes = (_any_group, _any_group, _slab, _ball)
    margin, probability = shapes[rng.integers(4)](dimension, _depth(rng), rng)
    return _disguised(lambda z: margin(z @ rotation), dimension, rng, None), probability


FAMILIES: dict[str, Callable[[int], tuple[harness.Scenario, float]]] = {
    "monotone": monotone_problem,
    "convex": convex_problem,
}


def _depth(rng: np.random.Generator) -> float:
    return float(rng.uniform(2, 6))


def _groups(dimension: int, rng: np.random.Generator) -> np.ndarray:
    """Non-negative unit vectors, (d, k), on disjoint inputs, so that their projections are independent."""
    count = int(rng.integers(1, min(dimension, 3) + 1))
    vectors = (np.arange(dimension)[:, None] % count == np.arange(count)) * rng.uniform(0.1, 1, (dimension, 1))
    return vectors / np.linalg.norm(vectors, axis=0)


def _any_group(dimension: int, depth: float, rng: np.random.Generator) -> Shape:
    """Several ways to fail, with margins on very different scales."""
    vectors = _groups(dimension, rng)
    limits, scales = depth + rng.uniform(0, 0.5, vectors.shape[1]), 10 ** rng.uniform(-1, 1, vectors.shape[1])
    return (lambda z: (scales * (limits - z @ vectors)).min(axis=1)), float(-np.expm1(log_ndtr(limits).sum()))


def _every_group(dimension: int, depth: float, rng: np.random.Generator) -> Shape:
    vectors = _groups(dimension, rng)
    limits = -ndtri(ndtr(-depth) ** rng.dirichlet(np.full(vectors.shape[1], 4)))
    return (lambda z: (limits - z @ vectors).max(axis=1)), float(ndtr(-limits).prod())


def _slab(dimension: int, depth: float, rng: np.random.Generator) -> Shape:
    other = depth + rng.uniform(0, 0.5)
    return (lambda z: np.minimum(depth - z[:, 0], other + z[:, 0])), float(ndtr(-depth) + ndtr(-other))


def _ball(dimension: int, depth: float, rng: np.random.Generator) -> Shape:
    rank = int(rng.integers(2, min(dimension, 5) + 1))
    radius = stats.chi(rank).isf(ndtr(-depth))
    return (lambda z: radius - np.linalg.norm(z[:, :rank], axis=1)), float(ndtr(-depth))


def _disguised(margin: Margin, dimension: int, rng: np.random.Generator, signs: list[int] | None) -> harness.Scenario:
    """Some inputs become log-normal, and a third of the margins only say pass or fail."""
    skewed, coarse = rng.random(dimension) < 0.4, rng.random() < 1 / 3
    inputs = {f"x{index}": stats.lognorm(0.3) if each else stats.norm(2, 0.5) for index, each in enumerate(skewed)}

    def physical_margin(x: np.ndarray) -> np.ndarray:
        margins = margin(np.where(skewed, np.log(np.where(skewed, x, 1)) / 0.3, (x - 2) / 0.5))
        return np.where(margins <= 0, -1.0, 1.0) if coarse else margins

    monotone = None if signs is None else dict(zip(inputs, signs, strict=True))
    return harness.Scenario("random", inputs, physical_margin, monotone=monotone, convex=signs is None)
