"""Normal scores from ranks, and what tied values do to their correlation."""

import numpy as np
from numpy.polynomial.polynomial import polyder, polyval
from scipy import stats
from scipy.special import ndtri

TERMS = 100
NEARLY_UNTIED = 0.995  # of the variance; past this the first term alone is as good
HALVINGS = 24
PRIOR_SPREAD = 0.3
FLAT, WIDE = 0.5, 0.1  # a correlation is unsettled below this slope and above this standard error


def normal_scores(values: np.ndarray) -> np.ndarray:
    """Tied values share their mean score. A missing value stays NaN."""
    scores, present = np.full(len(values), np.nan), ~np.isnan(values)
    if (count := int(present.sum())) >= 2:
        _, group, sizes = np.unique(values[present], return_inverse=True, return_counts=True)
        untied = ndtri((np.arange(count) + 0.5) / count)
        scores[present] = (np.add.reduceat(untied / untied.std(), np.cumsum(sizes) - sizes) / sizes)[group]
    return scores


def before_ties(seen: np.ndarray, scores: np.ndarray, shared: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The correlations, (d, d), of the normals behind `scores`, (n, d), and which of them the ties leave unsettled.

    `seen` are the scores' own correlations, over `shared` rows. By Mehler's formula they are the sum over k of
    a_k b_k rho^k, for the two scores' Hermite coefficients a and b. Where that curve is flat, noise would throw its
    inverse to -1 or 1, so the answer is the mode under a wide normal prior around the first term's answer.
    """
    columns = [column[~np.isnan(column)] for column in scores.T]
    retained = np.array([column.var() if len(column) else 1.0 for column in columns])
    found = seen / np.sqrt(np.outer(retained, retained))  # exact if either column has no ties
    unsettled = np.zeros(found.shape, dtype=bool)
    tied = np.flatnonzero((retained > 0) & (retained < NEARLY_UNTIED))
    coefficients = np.array([[0, *_hermite_coefficients(columns[index])] for index in tied])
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
