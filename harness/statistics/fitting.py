"""Fits Gaussian mixtures to weighted points. scikit-learn's mixtures take no weights."""

import numpy as np

from .mixture import Gaussian, Mixture, log_sum_exp, squared_norms
from .weights import effective_size

LEAST_VARIANCE = 1e-4
MOST_INPUTS_FOR_AXES = 256  # past this, only the direction of the mean gets a variance of its own
PRIOR_POINTS = 2.0  # the pull toward unit variance, which keeps a component of few points from collapsing


def fit_gaussian(points: np.ndarray, weights: np.ndarray) -> Gaussian:
    """The weighted mean and covariance, without the axes that sampling noise alone could explain.

    Noise in a full covariance would ruin importance weights at tens of inputs. The eigenvalues that
    noise gives lie in the Marchenko-Pastur range, so those inside it are merged into one.
    """
    weights = weights / weights.sum()
    dimension, size = points.shape[1], effective_size(weights)
    mean = weights @ points
    scaled = (points - mean) * np.sqrt(weights)[:, None]

    def tempered(variance: np.ndarray) -> np.ndarray:
        return np.maximum((size * variance + PRIOR_POINTS) / (size - 1 + PRIOR_POINTS), LEAST_VARIANCE)

    total = float(np.square(scaled).sum())
    if dimension > min(MOST_INPUTS_FOR_AXES, size):
        axes = (mean / max(np.linalg.norm(mean), 1e-300))[:, None][:, : int(mean.any())]
        variances = np.square(scaled @ axes).sum(axis=0)
    else:
        variances, axes = np.linalg.eigh(scaled.T @ scaled)
        typical, noise = np.median(variances), np.sqrt(dimension / size)
        distinct = (variances < typical * (1 - noise) ** 2 / 1.1) | (variances > typical * (1 + noise) ** 2 * 1.1)
        variances, axes = variances[distinct], axes[:, distinct]
    rest = dimension - len(variances)
    bulk = float(tempered(np.array((total - variances.sum()) / rest))) if rest else 1.0
    return Gaussian(mean, axes, tempered(variances), bulk)


def fit_mixture(
    points: np.ndarray, weights: np.ndarray, components: int, rng: np.random.Generator, rounds: int = 4
) -> Mixture:
    """Weighted k-means, then expectation-maximisation. Components that hold nothing are dropped."""
    belonging = _k_means(points, weights, components, rng)
    for _ in range(rounds):
        masses = belonging * weights
        masses = masses[masses.sum(axis=1) > 1e-4 * weights.sum()]
        held = masses > 1e-3 * masses.max(axis=1, keepdims=True)
        fitted = [fit_gaussian(points[rows], mass[rows]) for mass, rows in zip(masses, held, strict=True)]
        mixture = Mixture(fitted, masses.sum(axis=1) / masses.sum())
        parts = mixture.log_parts(points)
        belonging = np.exp(parts - log_sum_exp(parts))
    return mixture


def _k_means(points: np.ndarray, weights: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Which cluster holds each point, (k, n), from a k-means++ start."""
    seeds: list[np.ndarray] = []
    gaps, odds = np.full(len(points), np.inf), weights
    while len(seeds) < count and odds.sum() > 0:
        seeds.append(points[rng.choice(len(points), p=odds / odds.sum())])
        gaps = np.minimum(gaps, squared_norms(points - seeds[-1]))
        odds = weights * gaps
    centres = np.array(seeds)
    for _ in range(8):
        nearest = (squared_norms(centres) - 2 * points @ centres.T).argmin(axis=1)
        belonging = (nearest == np.unique(nearest[weights > 0])[:, None]).astype(float)
        centres = (belonging * weights) @ points / (belonging @ weights)[:, None]
    return belonging
