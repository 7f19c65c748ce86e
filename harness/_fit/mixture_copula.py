"""The Gaussian mixture whose copula best predicts held-out rows, and how much better than the Gaussian copula."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri
from threadpoolctl import threadpool_limits

from .gaussian_copula import GaussianCopula
from .gaussian_mixture import GaussianMixture, fit_mixtures
from .marginals import ColumnFit
from .resampling import Resamples
from .scores import rank_intervals, within_cases
from .weights import as_rows

MOST_ROWS = 5000
SIZES = (2, 3, 4)
FOLDS = 5
SWEEPS = 12
TRIAL_STEPS, MOST_STEPS, REFIT_STEPS = 20, 100, 25
MOST_GAIN = 5.0  # from one row; a few that the Gaussian copula all but rules out would swamp the standard error
DEEPEST = 1e-9  # the most extreme rank


@dataclass(frozen=True)
class MixtureCopula:
    """`mixture` was fitted to `points`, (n, d), which stand for the table's rows with the indices `rows`.

    `gain` is its held-out log-likelihood for each row less the Gaussian copula's, with the standard error `error`.
    """

    mixture: GaussianMixture
    gain: float
    error: float
    rows: np.ndarray
    points: np.ndarray
    weights: np.ndarray

    @classmethod
    @threadpool_limits.wrap(1)  # the products are so small that threads only wait for each other
    def of(cls, fits: list[ColumnFit], gaussian: GaussianCopula, rng: np.random.Generator) -> "MixtureCopula":
        rows, weights = gaussian.rows[:MOST_ROWS], as_rows(gaussian.weights[:MOST_ROWS])
        scores = _untied_scores(fits, rows, gaussian.correlation, rng)
        _, baseline = _cross_validated(scores, scores, weights, np.ones((1, len(rows))))
        found = []
        for points in _scales(fits, rows, scores, weights):
            reached = -np.inf
            for size in SIZES:
                mixture, held_out = _cross_validated(points, scores, weights, _start(points, weights, size, rng))
                gains = np.minimum(held_out - baseline, MOST_GAIN)
                gain = float(np.average(gains, weights=weights))
                error = float(np.linalg.norm(weights * (gains - gain)) / weights.sum())
                found.append(cls(mixture, gain, error, rows, points, weights))
                if gain <= reached:
                    break
                reached = gain
        return max(found, key=lambda each: each.gain)

    @threadpool_limits.wrap(1)
    def refits(self, resamples: Resamples) -> list[GaussianMixture]:
        weights, start = self.weights * resamples.multipliers(self.rows), self.mixture.memberships(self.points)
        return fit_mixtures(self.points, weights, start[None], REFIT_STEPS)[0]


def _untied_scores(
    fits: list[ColumnFit], rows: np.ndarray, correlation: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Normal scores, (n, d), with ties broken and gaps filled by Gibbs sampling from the Gaussian copula.

    Breaking ties at random would bend a Gaussian copula, and a mixture would then win for no reason.
    """
    anywhere = np.array([np.zeros(len(rows)), np.ones(len(rows))])
    ranks = np.array([within_cases(fit, rows, rank_intervals, anywhere) for fit in fits]).clip(DEEPEST, 1 - DEEPEST)
    scores, precision = ndtri(ranks.mean(axis=1)).T, np.linalg.inv(correlation)
    for _ in range(SWEEPS):
        for column, (low, high) in enumerate(ndtri(ranks)):
            deviation = precision[column, column] ** -0.5
            mean = scores[:, column] - scores @ precision[column] * deviation**2
            first, last = ndtr((low - mean) / deviation), ndtr((high - mean) / deviation)
            scores[:, column] = (mean + deviation * ndtri(first + (last - first) * rng.random(len(rows)))).clip(
                low, high
            )
    return scores


def _scales(fits: list[ColumnFit], rows: np.ndarray, scores: np.ndarray, weights: np.ndarray) -> Iterator[np.ndarray]:
    """The scores, the values and their logarithms, each standardised. Clusters are normal on one scale at most.

    A column with point masses or cases keeps its scores, and one of both signs keeps its values.
    """
    values, logarithms = scores.copy(), scores.copy()
    for column, fit in enumerate(fits):
        own = fit.column.values[rows]
        known = ~np.isnan(own)
        if fit.parent or len(fit.support.points) or len(np.unique(own[known])) < 2:
            continue
        distinct, first = np.unique(own[known], return_index=True)
        knots = ndtri(rank_intervals(own[known], weights[known]).mean(axis=0)[first].clip(DEEPEST, 1 - DEEPEST))
        values[:, column] = smooth = np.interp(scores[:, column], knots, distinct)
        signed = distinct[0] > 0 or distinct[-1] < 0
        logarithms[:, column] = np.sign(smooth) * np.log(np.abs(smooth)) if signed else smooth
    for points, earlier in ((scores, None), (values, scores), (logarithms, values)):
        if earlier is None or not np.array_equal(points, earlier):
            centred = points - np.average(points, axis=0, weights=weights)
            centred /= np.abs(centred).max(axis=0)  # the square of a tiny unit would underflow
            yield centred / np.sqrt(np.average(centred**2, axis=0, weights=weights))


def _start(points: np.ndarray, weights: np.ndarray, size: int, rng: np.random.Generator) -> np.ndarray:
    """The memberships, (size, n), that fare best in a short trial: slices, shells, or cells around random rows."""
    variances, axes = np.linalg.eigh(np.cov(points.T, aweights=weights))
    whitened = points @ axes / np.sqrt(np.maximum(variances, 1e-9))
    orders = (whitened[:, -1], whitened[:, 0], np.square(whitened).sum(axis=1), whitened[:, -1] * whitened[:, 0])
    labels = [np.argsort(np.argsort(each)) * size // len(points) for each in orders]
    for _ in range(3):
        centres = points[rng.choice(len(points), size, replace=False)]
        labels.append(np.square(points[:, None] - centres).sum(axis=2).argmin(axis=1))
    starts = (np.array(labels)[:, None] == np.arange(size)[:, None]).astype(float)
    return starts[fit_mixtures(points, np.tile(weights, (len(starts), 1)), starts, TRIAL_STEPS)[1].argmax()]


def _cross_validated(
    points: np.ndarray, scores: np.ndarray, weights: np.ndarray, start: np.ndarray
) -> tuple[GaussianMixture, np.ndarray]:
    """The mixture for all rows, and each row's log copula density under one that was fitted without it."""
    fold = np.arange(len(points)) % FOLDS
    training = weights * (fold != np.arange(FOLDS + 1)[:, None])
    *partial, whole = fit_mixtures(points, training, start[None], MOST_STEPS)[0]
    held_out = np.empty(len(points))
    for index, mixture in enumerate(partial):
        held_out[fold == index] = mixture.log_copula(scores[fold == index])
    return whole, held_out
