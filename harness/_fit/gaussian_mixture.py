"""A mixture of multivariate normals, its copula, and its fit to weighted rows, which scikit-learn's cannot take."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats
from scipy.special import logsumexp, ndtr, ndtri

from .law import significant

PRIOR_ROWS = 1.0  # of a broad normal in each component, so that none collapses onto a few rows
RIDGE = 1e-4  # of each variance, so that a covariance is positive definite once rounded
SETTLED = 0.01  # a gain in log-likelihood from one step
GRID = np.linspace(-7, 7, 281)  # deviations of each component, at which a marginal is tabulated
DIGITS = 6


@dataclass(frozen=True)
class GaussianMixture:
    """`weights`, (k,), `means`, (k, d), and `covariances`, (k, d, d)."""

    weights: np.ndarray
    means: np.ndarray
    covariances: np.ndarray

    @property
    def deviations(self) -> np.ndarray:
        return np.sqrt(np.einsum("kii->ki", self.covariances))

    def latent(self, column: int, scores: np.ndarray) -> np.ndarray:
        """The values of one coordinate that have these normal scores under the mixture."""
        means, deviations = self.means[:, column], self.deviations[:, column]
        grid = np.sort((means + GRID[:, None] * deviations).ravel())
        standard = (grid[:, None] - means) / deviations
        below, above = ndtr(standard) @ self.weights, ndtr(-standard) @ self.weights
        return np.interp(scores, np.where(below < 0.5, 1, -1) * ndtri(np.minimum(below, above).clip(1e-300)), grid)

    def log_copula(self, scores: np.ndarray) -> np.ndarray:
        """The logarithm, (n,), of the copula's density at the ranks whose normal scores are `scores`, (n, d)."""
        points = np.column_stack([self.latent(column, each) for column, each in enumerate(scores.T)])
        joint = _log_densities(_moments(points), self.weights[None], self.means[None], self.covariances[None])[0]
        apart = stats.norm.logpdf(points[:, None], self.means, self.deviations) + np.log(self.weights)[:, None]
        return logsumexp(joint, axis=0) - logsumexp(apart, axis=1).sum(axis=1)

    def memberships(self, points: np.ndarray) -> np.ndarray:
        """Each point's chance of each component, as (k, n)."""
        joint = _log_densities(_moments(points), self.weights[None], self.means[None], self.covariances[None])[0]
        return np.exp(joint - logsumexp(joint, axis=0))

    def declaration(self) -> list[dict[str, Any]]:
        rounded = np.vectorize(lambda value: significant(value, DIGITS))
        parts = zip(
            rounded(self.weights),
            rounded(self.means),
            rounded((self.covariances + self.covariances.mT) / 2),
            strict=True,
        )
        return [{"weight": float(w), "mean": mean.tolist(), "covariance": matrix.tolist()} for w, mean, matrix in parts]


def fit_mixtures(
    points: np.ndarray, weights: np.ndarray, memberships: np.ndarray, steps: int
) -> tuple[list[GaussianMixture], np.ndarray]:
    """By EM on standardised `points`, (n, d): a mixture for each row of `weights`, (b, n), and its log-likelihood.

    `weights` count effective rows. Each fit starts from its `memberships`, (b, k, n).
    """
    moments, size, count = _moments(points), points.shape[1], memberships.shape[1]
    prior = PRIOR_ROWS * np.atleast_2d(np.cov(points.T, aweights=weights.mean(axis=0))) / count ** (2 / size)
    likelihoods = np.full(len(weights), -np.inf)
    for _ in range(steps):
        sums = (memberships * weights[:, None]) @ moments
        rows = sums[..., :1] + 1e-9
        means = sums[..., 1 : size + 1] / rows
        scatter = (
            sums[..., size + 1 :].reshape(*means.shape, size) - rows[..., None] * means[..., None] * means[..., None, :]
        )
        covariances = (scatter + prior) / (rows[..., None] + PRIOR_ROWS) * (1 + RIDGE * np.eye(size))
        shares = (rows[..., 0] + PRIOR_ROWS) / (rows[..., 0] + PRIOR_ROWS).sum(axis=1, keepdims=True)
        joint = _log_densities(moments, shares, means, covariances)
        peak = joint.max(axis=1, keepdims=True)
        memberships = np.exp(np.maximum(joint - peak, -60))  # spares the arithmetic of subnormal numbers
        total = memberships.sum(axis=1, keepdims=True)
        memberships /= total
        earlier, likelihoods = likelihoods, ((np.log(total) + peak)[:, 0] * weights).sum(axis=1)
        if (np.abs(likelihoods - earlier) < SETTLED).all():
            break
    return [GaussianMixture(*each) for each in zip(shares, means, covariances, strict=True)], likelihoods


def _moments(points: np.ndarray) -> np.ndarray:
    """1, the coordinates and their products. Both steps of EM are then one product of matrices."""
    return np.column_stack(
        [np.ones(len(points)), points, (points[..., None] * points[:, None]).reshape(len(points), -1)]
    )


def _log_densities(moments: np.ndarray, shares: np.ndarray, means: np.ndarray, covariances: np.ndarray) -> np.ndarray:
    """Of each weighted component of each mixture at each point, as (b, k, n)."""
    precisions = np.linalg.inv(covariances)
    linear = (precisions @ means[..., None])[..., 0]
    constant = np.log(shares) - (np.linalg.slogdet(2 * np.pi * covariances)[1] + (linear * means).sum(axis=-1)) / 2
    factors = np.concatenate([constant[..., None], linear, -precisions.reshape(*shares.shape, -1) / 2], axis=-1)
    return (factors.reshape(shares.size, -1) @ moments.T).reshape(*shares.shape, -1)
