"""A Gaussian copula from ranks."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.special import ndtri

from .columns import LEAST_ROWS
from .doubts import Doubt, Severity
from .resampling import Resamples
from .scores import before_ties, retained_variance

DECIMALS = 5
LEAST_EIGENVALUE = 1e-4
NOISE_LEVEL = 0.05  # the chance that independent columns are given any correlation above `NEGLIGIBLE`
NEGLIGIBLE = 0.1  # a larger correlation is kept even if noise could explain it
NOTABLE_REPAIR = 0.02
NEAR_COPY = 0.995
MOST_NAMED = 3
REFIT_ROWS = 4000  # past this, a refit's move is measured on some rows and scaled down


@dataclass(frozen=True)
class GaussianCopula:
    """`correlation`, (d, d), is positive definite as it is written. `measured` still has its noise.

    `scores`, (n, d), and `weights`, (n,), belong to the table's rows with the indices `rows`, in random order.
    """

    correlation: np.ndarray
    measured: np.ndarray
    doubts: list[Doubt]
    rows: np.ndarray
    scores: np.ndarray
    weights: np.ndarray

    @classmethod
    def of(cls, names: list[str], rows: np.ndarray, scores: np.ndarray, weights: np.ndarray) -> "GaussianCopula":
        """Each pair's correlation of normal scores, over the rows that have both."""
        present = (~np.isnan(scores)).astype(float)
        with np.errstate(all="ignore"):
            shared = np.nan_to_num(np.square(present.T * weights @ present) / (present.T * weights**2 @ present))
            raw, unsettled = before_ties(_pairwise(scores, weights), scores, weights, shared)
        unknown = (present.T @ present < LEAST_ROWS) | ~np.isfinite(raw)
        measured = np.where(unknown, 0, raw).clip(-1, 1)
        raw = _without_noise(measured, shared)
        correlation = _positive_definite(raw)

        doubts = [
            f"{first!r} and {second!r} {doubt}"
            for found, doubt in (
                (unknown, "share too few rows to measure their correlation, so it is taken to be 0."),
                (
                    unsettled & ~unknown,
                    "repeat values so often that their correlation is unsure. Try runs with others.",
                ),
                (
                    np.abs(raw) > NEAR_COPY,
                    "are nearly functions of each other. Keep one, and compute the other from it.",
                ),
            )
            for first, second in np.array(names, dtype=object)[np.argwhere(np.triu(found, 1))[:MOST_NAMED]]
        ]
        if (repair := np.abs(correlation - raw).max()) > NOTABLE_REPAIR:
            doubts.append(
                f"The pairs' correlations contradict each other, as missing cells and ties can make them, and were "
                f"moved by up to {repair:.2f} to agree. Use rows that are complete, or fewer columns."
            )
        return cls(correlation, measured, [Doubt(Severity.UNSURE, each) for each in doubts], rows, scores, weights)

    @property
    def independent(self) -> bool:
        return np.array_equal(self.correlation, np.eye(len(self.correlation)))

    def refits(self, resamples: Resamples) -> list[np.ndarray]:
        """The measured matrix, moved in Fisher's z as each resample moves it. What was taken for noise is in doubt."""
        scores, weights = self.scores[:REFIT_ROWS], self.weights[:REFIT_ROWS]
        retained = retained_variance(scores, weights)
        matrices = []
        with np.errstate(all="ignore"):
            stretch = np.sqrt(len(scores) / len(self.scores) / np.outer(retained, retained))
            centre = _fisher(_pairwise(scores, weights))
            for multipliers in resamples.multipliers(self.rows[:REFIT_ROWS]):
                move = stretch * (_fisher(_pairwise(scores, weights * multipliers)) - centre)
                matrix = np.tanh(_fisher(self.measured) + np.where(np.isfinite(move), move, 0))
                np.fill_diagonal(matrix, 1)
                matrices.append(_positive_definite(matrix))
        return matrices


def _fisher(correlation: np.ndarray) -> np.ndarray:
    return np.arctanh(correlation.clip(-1 + 1e-9, 1 - 1e-9))


def _pairwise(scores: np.ndarray, weights: np.ndarray) -> np.ndarray:
    present, filled = ~np.isnan(scores) * weights[:, None], np.nan_to_num(scores)
    totals = present.T @ (present > 0)
    means = filled.T @ present / totals
    variances = np.square(filled).T @ present / totals - means**2
    return (filled.T * weights @ filled / totals - means * means.T) / np.sqrt(variances * variances.T)


def _without_noise(raw: np.ndarray, shared: np.ndarray) -> np.ndarray:
    """Groups of columns that only noise links are made independent, as a stray sign would cost the monotone bounds."""
    noise = -ndtri(NOISE_LEVEL / (len(raw) * (len(raw) - 1))) / np.sqrt(np.maximum(shared, 1))
    _, group = connected_components(np.abs(raw) > np.minimum(noise, NEGLIGIBLE), directed=False)
    matrix = np.where(group[:, None] == group, raw, 0.0)
    np.fill_diagonal(matrix, 1)
    return matrix


def _positive_definite(matrix: np.ndarray) -> np.ndarray:
    """Eigenvalues are raised to a floor that rescaling and rounding cannot undo."""
    floor = max(LEAST_EIGENVALUE, len(matrix) * 10.0**-DECIMALS)
    values, vectors = np.linalg.eigh(matrix)
    if values[0] < floor:
        matrix = (vectors * np.maximum(values, 0)) @ vectors.T
        matrix /= np.sqrt(np.outer(np.diag(matrix), np.diag(matrix)))
        matrix = (1 - floor) * matrix + floor * np.eye(len(matrix))
    return ((matrix + matrix.T) / 2).round(DECIMALS) + 0.0  # adding 0 clears a negative zero
