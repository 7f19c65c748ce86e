"""A test of what a copula predicts in the corners, where two inputs are extreme together."""

import numpy as np
from scipy.special import gammainc, gammaincc, ndtr, ndtri, owens_t

from .doubts import Doubt, Severity
from .gaussian_mixture import GaussianMixture
from .weights import as_rows

CORNERS = (0.1, 0.02, 0.004)  # each column's share of rows in a corner
SIGNIFICANCE = 0.005  # over all corners of all pairs
WORST_RATIO = 1.3
MOST_NAMED = 3


def corner_doubts(names: list[str], scores: np.ndarray, weights: np.ndarray, copula: GaussianMixture) -> list[Doubt]:
    """Pairs that are extreme together far more, or less, often than the copula says."""
    weights, present = as_rows(weights).astype(np.float32), (~np.isnan(scores)).astype(np.float32)
    shared, tests = present.T * weights @ present, 4 * len(CORNERS) * len(names) * (len(names) - 1)
    words, flaw = {1: "high", -1: "low"}, "not Gaussian" if len(copula.weights) == 1 else "not the mixture's"
    worst: dict[tuple[str, str], tuple[bool, float, str]] = {}
    for share in CORNERS:
        beyond = {side: (side * scores > -ndtri(share)).astype(np.float32) for side in words}
        with np.errstate(all="ignore"):  # ties can leave a corner empty, and then NaN fails every comparison
            shares = {side: (beyond[side].T * weights @ present / shared).astype(float) for side in words}
        for one, other in ((1, 1), (-1, -1), (1, -1), (-1, 1)):
            seen, squares = (beyond[one].T * each @ beyond[other] for each in (weights, weights**2))
            with np.errstate(all="ignore"):
                expected = shared * _chances(copula, shares, one, other)
            rows, columns = np.nonzero(np.triu((seen > WORST_RATIO * expected) | (expected > WORST_RATIO * seen), 1))
            counts, means = seen[rows, columns], expected[rows, columns]
            unit = np.maximum(squares[rows, columns] / np.maximum(counts, 1e-30), 1)  # a heavy row is still one row
            # Poisson's tails, for counts that need not be whole.
            p_values = np.where(
                counts > means, gammainc(counts / unit, means / unit), gammaincc(counts / unit + 1, means / unit)
            )
            for at in np.flatnonzero((p_values < SIGNIFICANCE / tests) & (np.maximum(counts, means) > 0.5)):
                pair, too_few = (names[rows[at]], names[columns[at]]), bool(counts[at] < means[at])
                doubt = (
                    f"The dependence of {pair[0]!r} and {pair[1]!r} is {flaw} in the tails: {counts[at]:,.0f} "
                    f"rows have the first very {words[one]} and the second very {words[other]}, where the copula "
                    f"expects {means[at]:,.1f}. The probability of a failure that needs both will be too "
                    f"{'high' if too_few else 'low'}."
                )
                entry = (too_few, float(p_values[at]), doubt)
                worst[pair] = min(worst.get(pair, entry), entry)
    doubts = [Doubt(Severity.TOO_HIGH if few else Severity.TOO_LOW, text) for few, _, text in sorted(worst.values())]
    if len(doubts) > MOST_NAMED:
        more = f"The dependence of {len(doubts) - MOST_NAMED} more pair(s) is {flaw} in the tails."
        doubts[MOST_NAMED:] = [Doubt(doubts[MOST_NAMED].severity, more)]
    return doubts


def _chances(copula: GaussianMixture, shares: dict[int, np.ndarray], one: int, other: int) -> np.ndarray:
    """For each pair, (d, d), that both lie in their share of rows on their side."""
    levels = []
    for side in (one, other):
        usable = np.where((shares[side] > 0) & (shares[side] < 0.5), shares[side], np.nan)
        latent = np.array([copula.latent(column, -side * ndtri(each)) for column, each in enumerate(usable)])
        levels.append(side * (latent - copula.means[..., None]) / copula.deviations[..., None])
    correlations = copula.covariances / copula.deviations[..., None] / copula.deviations[:, None]
    each = _both_beyond(levels[0], levels[1].mT, one * other * correlations)
    return np.maximum(np.tensordot(copula.weights, each, 1), 1e-15)


def _both_beyond(first: np.ndarray, second: np.ndarray, correlation: np.ndarray) -> np.ndarray:
    """The chance that two correlated standard normals both exceed their levels, by Owen's T function."""
    root = np.sqrt(1 - correlation**2)
    halves = [
        ndtr(-one) / 2 - owens_t(one, (other - correlation * one) / (one * root))
        for one, other in ((first, second), (second, first))
    ]
    return halves[0] + halves[1] - (first * second < 0) / 2
