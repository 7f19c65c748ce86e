"""Normal scores from ranks, and what tied values do to their correlation."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial.polynomial import polyder, polyval
from scipy import stats
from scipy.special import ndtri

from .columns import LEAST_ROWS
from .marginals import ColumnFit

EDGE = 1e-15  # keeps a score finite
TERMS = 100
NEARLY_UNTIED = 0.995  # of the variance; past this the first term alone is as good
HALVINGS = 24
PRIOR_SPREAD = 0.3
FLAT, WIDE = 0.5, 0.1  # a correlation is unsettled below this slope and above this standard error


def rank_intervals(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The shares of the weight below each value and up to it, as (2, n)."""
    _, group = np.unique(values, return_inverse=True)
    ends = np.r_[0, np.cumsum(np.bincount(group, weights))]
    return np.array([ends[group], ends[group + 1]]) / ends[-1]


def normal_scores(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Tied values share their mean score. Without ties the variance is 1."""
    order = np.argsort(values, kind="stable")
    shares = weights[order] / weights.sum()
    untied = np.empty(len(values))
    untied[order] = ndtri((np.cumsum(shares) - shares / 2).clip(EDGE, 1 - EDGE))
    _, group = np.unique(values, return_inverse=True)
    return (np.bincount(group, weights * untied) / np.bincount(group, weights))[group] / _variance(
        untied, weights
    ) ** 0.5


def within_cases(fit: ColumnFit, rows: np.ndarray, ranking: Callable[..., np.ndarray], into: np.ndarray) -> np.ndarray:
    """`ranking` of the rows with these indices, each among those of its case. `into` stays where a row has no rank."""
    values, weights = fit.column.values[rows], fit.column.weights[rows]
    present = ~np.isnan(values)
    groups = [present]  # a label with few rows has the law of all rows, and so their ranks
    if fit.parent:
        labelled = (present & (fit.parent.values[rows] == code) for code in range(len(fit.parent.labels)))
        groups += [group for group in labelled if group.sum() >= LEAST_ROWS]
    ranks = into.copy()
    for group in groups:
        varies = group.any() and np.ptp(values[group]) > 0
        ranks[..., group] = ranking(values[group], weights[group]) if varies else into[..., group]
    return ranks


def retained_variance(scores: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """What ties leave, (d,), of the variance of each column of `scores`, (n, d)."""
    return np.array([_variance(*_present(each, weights)) if np.isfinite(each).any() else 1.0 for each in scores.T])


def before_ties(
    seen: np.ndarray, scores: np.ndarray, weights: np.ndarray, shared: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The correlations, (d, d), of the normals behind `scores`, (n, d), and which of them the ties leave unsettled.

    `seen` are the scores' own correlations, over `shared` rows. By Mehler's formula they are the sum over k of
    a_k b_k rho^k, for the two scores' Hermite coefficients a and b. Where that curve is flat, noise would throw its
    inverse to -1 or 1, so the answer is the mode under a wide normal prior around the first term's answer.
    """
    retained = retained_variance(scores, weights)
    found = seen / np.sqrt(np.outer(retained, retained))  # exact if either column has no ties
    unsettled = np.zeros(found.shape, dtype=bool)
    tied = np.flatnonzero((retained > 0) & (retained < NEARLY_UNTIED))
    coefficients = np.array([[0, *_hermite_coefficients(*_present(scores[:, index], weights))] for index in tied])
    for place, one in enumerate(tied[:-1]):
        others, series = tied[place + 1 :], (coefficients[place] * coefficients[place + 1 :]).T
        slopes, noise = polyder(series), (1 - seen[one, others] ** 2) / np.sqrt(shared[one, others])
        rho, centre = np.zeros(len(others)), found[one, others].clip(-1, 1)
        for step in 0.5 ** np.arange(1, HALVINGS):
            slope = np.maximum(polyval(rho, slopes, tensor=False), 0)
            pull = slope * (seen[one, others] - polyval(rho, series, tensor=False))
            rho += step * np.sign(pull - (rho - centre) * (noise / PRIOR_SPREAD) ** 2)
        found[one, others] = found[others, one] = rho
        unsettled[one, others] = (slope < FLAT) & (noise > WIDE * slope)
    return found, unsettled


def _present(scores: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return scores[~np.isnan(scores)], weights[~np.isnan(scores)]


def _variance(scores: np.ndarray, weights: np.ndarray) -> float:
    return float(np.average(np.square(scores - np.average(scores, weights=weights)), weights=weights))


def _hermite_coefficients(scores: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """From the first, of the steps that map a standard normal to these scores, scaled to unit variance."""
    levels, group = np.unique(scores, return_inverse=True)
    edges = ndtri((np.cumsum(np.bincount(group, weights))[:-1] / weights.sum()).clip(EDGE, 1 - EDGE))
    jumps = np.diff(levels) * stats.norm.pdf(edges) / _variance(scores, weights) ** 0.5
    coefficients, earlier, polynomial = np.empty(TERMS), np.zeros(len(edges)), np.ones(len(edges))
    for order in range(1, TERMS + 1):
        coefficients[order - 1] = jumps @ polynomial / np.sqrt(order)
        earlier, polynomial = polynomial, (edges * polynomial - np.sqrt(order - 1) * earlier) / np.sqrt(order)
    return coefficients
