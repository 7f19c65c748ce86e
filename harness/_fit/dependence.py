"""A Gaussian copula from ranks, and a test of what it predicts in the corners."""

from dataclasses import dataclass

import numpy as np
from scipy import stats
from scipy.sparse.csgraph import connected_components
from scipy.special import ndtr, ndtri, owens_t

from .columns import LEAST_ROWS, Column
from .scores import before_ties, normal_scores

MOST_VALUES = 10_000_000  # past this, rows are drawn at random
DECIMALS = 6
LEAST_EIGENVALUE = 1e-4
NOISE_LEVEL = 0.05  # the chance that independent columns are given any correlation above `NEGLIGIBLE`
NEGLIGIBLE = 0.1  # a larger correlation is kept even if noise could explain it
NOTABLE_REPAIR = 0.02
NEAR_COPY = 0.995
CORNERS = (0.1, 0.02, 0.004)  # each column's share of rows in a corner
SIGNIFICANCE = 0.005  # over all corners of all pairs
WORST_RATIO = 1.3
MOST_NAMED = 3


@dataclass(frozen=True)
class Copula:
    """`correlation`, (d, d), is positive definite as it is written."""

    correlation: np.ndarray
    doubts: list[str]

    @property
    def independent(self) -> bool:
        return np.array_equal(self.correlation, np.eye(len(self.correlation)))


def fit_copula(columns: list[Column]) -> Copula:
    """Each pair's correlation of normal scores, over the rows that have both."""
    names, rows = [column.name for column in columns], len(columns[0].values)
    if len(columns) == 1:
        return Copula(np.eye(1), [])
    most = MOST_VALUES // len(columns)
    kept = np.random.default_rng(0).choice(rows, most, replace=False) if rows > most else slice(None)
    scores = np.column_stack([normal_scores(column.values[kept]) for column in columns])
    present = (~np.isnan(scores)).astype(float)
    shared, filled = present.T @ present, np.nan_to_num(scores)
    with np.errstate(all="ignore"):
        means = filled.T @ present / shared
        variances = np.square(filled).T @ present / shared - means**2
        raw = (filled.T @ filled / shared - means * means.T) / np.sqrt(variances * variances.T)
        raw, unsettled = before_ties(raw, scores, shared)
    unknown = (shared < LEAST_ROWS) | ~np.isfinite(raw)
    raw = _without_noise(np.where(unknown, 0, raw).clip(-1, 1), shared)
    correlation = _positive_definite(raw)

    doubts = [
        f"{first!r} and {second!r} {doubt}"
        for found, doubt in (
            (unknown, "share too few rows to measure their correlation, so it is taken to be 0."),
            (unsettled & ~unknown, "repeat values so often that their correlation is unsure. Try runs with others."),
            (np.abs(raw) > NEAR_COPY, "are nearly functions of each other. Keep one, and compute the other from it."),
        )
        for first, second in np.array(names, dtype=object)[np.argwhere(np.triu(found, 1))[:MOST_NAMED]]
    ]
    if (repair := np.abs(correlation - raw).max()) > NOTABLE_REPAIR:
        doubts.append(
            f"The pairs' correlations contradict each other, as missing cells can make them, and were moved by up to "
            f"{repair:.2f} to agree. Use rows that are complete."
        )
    return Copula(correlation, doubts + _corner_doubts(names, scores, present, correlation))


def _without_noise(raw: np.ndarray, shared: np.ndarray) -> np.ndarray:
    """Groups of columns that only noise links are made independent, as a stray sign would cost the monotone bounds."""
    noise = -ndtri(NOISE_LEVEL / (len(raw) * (len(raw) - 1))) / np.sqrt(np.maximum(shared, 1))
    _, group = connected_components(np.abs(raw) > np.minimum(noise, NEGLIGIBLE), directed=False)
    matrix = np.where(group[:, None] == group, raw, 0.0)
    np.fill_diagonal(matrix, 1)
    return matrix


def _positive_definite(matrix: np.ndarray) -> np.ndarray:
    """Eigenvalues are raised to a floor that rescaling and rounding cannot undo."""
    floor = max(LEAST_EIGENVALUE, 10 * len(matrix) * 10.0**-DECIMALS)
    values, vectors = np.linalg.eigh(matrix)
    if values[0] < floor:
        matrix = (vectors * np.maximum(values, 0)) @ vectors.T
        matrix /= np.sqrt(np.outer(np.diag(matrix), np.diag(matrix)))
        matrix = (1 - floor) * matrix + floor * np.eye(len(matrix))
    return ((matrix + matrix.T) / 2).round(DECIMALS) + 0.0  # adding 0 clears a negative zero


def _corner_doubts(names: list[str], scores: np.ndarray, present: np.ndarray, correlation: np.ndarray) -> list[str]:
    """Pairs that are extreme together far more, or less, often than the copula says."""
    shared, tests = present.T @ present, 4 * len(CORNERS) * len(names) * (len(names) - 1)
    words = {1: "high", -1: "low"}
    worst: dict[tuple[str, str], tuple[bool, float, str]] = {}
    for share in CORNERS:
        beyond = {side: (side * scores > -ndtri(share)).astype(np.float32) for side in words}
        for one, other in ((1, 1), (-1, -1), (1, -1), (-1, 1)):
            seen = beyond[one].T @ beyond[other]
            with np.errstate(all="ignore"):  # ties can leave a corner empty, and then NaN fails every comparison
                shares = beyond[one].T @ present / shared, present.T @ beyond[other] / shared
                expected = shared * _both_beyond(-ndtri(shares[0]), -ndtri(shares[1]), one * other * correlation)
            rows, columns = np.nonzero(np.triu((seen > WORST_RATIO * expected) | (expected > WORST_RATIO * seen), 1))
            counts, means = seen[rows, columns], expected[rows, columns]
            p_values = np.minimum(stats.poisson.sf(counts - 1, means), stats.poisson.cdf(counts, means))
            for at in np.flatnonzero(p_values < SIGNIFICANCE / tests):
                pair, too_few = (names[rows[at]], names[columns[at]]), bool(counts[at] < means[at])
                doubt = (
                    f"The dependence of {pair[0]!r} and {pair[1]!r} is not Gaussian in the tails: {counts[at]:,.0f} "
                    f"rows have the first very {words[one]} and the second very {words[other]}, where the copula "
                    f"expects {means[at]:,.1f}. The probability of a failure that needs both will be too "
                    f"{'high' if too_few else 'low'}."
                )
                entry = (too_few, float(p_values[at]), doubt)
                worst[pair] = min(worst.get(pair, entry), entry)
    doubts = [doubt for *_, doubt in sorted(worst.values())]
    more = [f"{len(doubts) - MOST_NAMED} more pair(s) are not Gaussian in the tails."] * (len(doubts) > MOST_NAMED)
    return doubts[:MOST_NAMED] + more


def _both_beyond(first: np.ndarray, second: np.ndarray, correlation: np.ndarray) -> np.ndarray:
    """The chance that two correlated standard normals both exceed their positive levels, by Owen's T function."""
    root = np.sqrt(1 - correlation**2)
    halves = [
        ndtr(-one) / 2 - owens_t(one, (other - correlation * one) / (one * root))
        for one, other in ((first, second), (second, first))
    ]
    usable = (first > 0) & (second > 0) & np.isfinite(first + second)
    return np.where(usable, np.maximum(halves[0] + halves[1], 1e-15), np.nan)
