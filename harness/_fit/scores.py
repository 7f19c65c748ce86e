"""Normal scores from ranks, and what tied values do to their correlation."""

import numpy as np
from numpy.polynomial.polynomial import polyval
from scipy import stats
from scipy.special import ndtri

TERMS = 100
NEARLY_UNTIED = 0.995  # of the variance; past this the first term alone is as good
HALVINGS = 24


def normal_scores(values: np.ndarray) -> np.ndarray:
    """Tied values share their mean score. A missing value stays NaN."""
    scores, present = np.full(len(values), np.nan), ~np.isnan(values)
    if (count := int(present.sum())) >= 2:
        _, group, sizes = np.unique(values[present], return_inverse=True, return_counts=True)
        untied = ndtri((np.arange(count) + 0.5) / count)
        scores[present] = (np.add.reduceat(untied / untied.std(), np.cumsum(sizes) - sizes) / sizes)[group]
    return scores


def before_ties(seen: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """The correlations, (d, d), of the normals whose tied `scores`, (n, d), have the correlations `seen`.

    By Mehler's formula, seen = sum over k of a_k b_k rho^k, for the two scores' Hermite coefficients a and b.
    """
    columns = [column[~np.isnan(column)] for column in scores.T]
    retained = np.array([column.var() if len(column) else 1.0 for column in columns])
    found = seen / np.sqrt(np.outer(retained, retained))  # exact if either column has no ties
    tied = np.flatnonzero((retained > 0) & (retained < NEARLY_UNTIED))
    coefficients = np.array([_hermite_coefficients(columns[index]) for index in tied])
    for place, one in enumerate(tied[:-1]):
        others, series = tied[place + 1 :], (coefficients[place] * coefficients[place + 1 :]).T
        rho = np.zeros(len(others))
        for step in 0.5 ** np.arange(1, HALVINGS):
            rho += step * np.sign(seen[one, others] - rho * polyval(rho, series, tensor=False))
        found[one, others] = found[others, one] = rho
    return found


def _hermite_coefficients(scores: np.ndarray) -> np.ndarray:
    """From the first, of the steps that map a standard normal to these scores, scaled to unit variance."""
    levels, sizes = np.unique(scores, return_counts=True)
    edges = ndtri(np.cumsum(sizes)[:-1] / len(scores))
    weights = np.diff(levels) * stats.norm.pdf(edges) / scores.std()
    coefficients, earlier, polynomial = np.empty(TERMS), np.zeros(len(edges)), np.ones(len(edges))
    for order in range(1, TERMS + 1):
        coefficients[order - 1] = weights @ polynomial / np.sqrt(order)
        earlier, polynomial = polynomial, (edges * polynomial - np.sqrt(order - 1) * earlier) / np.sqrt(order)
    return coefficients
