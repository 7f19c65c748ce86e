"""A Gaussian process, given exact targets and targets of which only the sign is known."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg.blas import dtrmm
from scipy.special import erfcx

from .kernel import NOISE, Kernel, whitener_of

CHUNK = 256  # rows predicted at once, so that the work stays in the cache
SWEEPS, DAMPING = 12, 0.6  # of expectation propagation; updating every sign at once oscillates if it is not damped
NARROWING = (1e-4, 0.98)  # the least and the most of a variance that one sign may remove
TINY = 1e-18  # a variance that stands for 0


@dataclass(frozen=True)
class Targets:
    """`values`, (n,), at `points`, (n, d), each with the variance `slack`, (n,), on top of the kernel's noise.

    Where `signs`, (n,), is not 0, it is all that is known, and the value and its slack only stand in for it.
    """

    points: np.ndarray
    values: np.ndarray
    slack: np.ndarray
    signs: np.ndarray

    @property
    def sizes(self) -> np.ndarray:
        return np.where(self.signs == 0, self.values, 0.0)

    def tuning(self, kernel: Kernel, rows: np.ndarray) -> Kernel:
        return kernel.tuned(self.points[rows], self.values[rows], self.sizes[rows], self.slack[rows])


class GaussianProcess:
    """The posterior. As a `Model`, it takes a value of at most 0 for a failure. Points are (m, d)."""

    def __init__(self, kernel: Kernel, targets: Targets) -> None:
        self.kernel = kernel
        self._prior = kernel.between(targets.points, targets.points) + np.diag(kernel.noise(targets.sizes))
        self._condition(targets)
        if targets.signs.any():
            self._propagate_signs()

    def score(self, points: np.ndarray) -> np.ndarray:
        centres = self.targets.points
        return -np.concatenate([self.kernel.between(chunk, centres) @ self._weights for chunk in _chunks(points)])

    def gradient(self, points: np.ndarray) -> np.ndarray:
        return -self.kernel.gradient(points, self.targets.points, self._weights)

    def safety(self, points: np.ndarray) -> np.ndarray:
        """By how many of its own deviations each predicted value lies above 0, (m,)."""
        parts = []
        for chunk in _chunks(points):
            covariances = self.kernel.between(chunk, self.targets.points)
            means, explained = covariances @ self._weights, self._whitened(covariances)
            variances = np.maximum(self.kernel.diagonal(chunk) - np.einsum("nm,nm->m", explained, explained), 0)
            parts.append(means / np.sqrt(variances + self.kernel.variances[NOISE]))
        return np.concatenate(parts)

    def correlations(self, points: np.ndarray) -> np.ndarray:
        """Of the errors of the predictions, (m, m)."""
        explained = self._whitened(self.kernel.between(points, self.targets.points))
        covariances = self.kernel.between(points, points) - explained.T @ explained
        np.fill_diagonal(covariances, np.maximum(covariances.diagonal(), 0) + self.kernel.variances[NOISE])
        deviations = np.sqrt(covariances.diagonal())
        return (covariances / np.outer(deviations, deviations)).clip(-1, 1)

    def held_out(self) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the variance of each target given all the others, with its noise and its slack."""
        variances = 1 / np.einsum("kn,kn->n", self._whitener, self._whitener)
        return self.targets.values - self._weights * variances, variances

    def _whitened(self, covariances: np.ndarray) -> np.ndarray:
        return dtrmm(1.0, self._whitener, covariances.T, lower=True)

    def _condition(self, targets: Targets) -> None:
        self.targets, self._whitener = targets, whitener_of(self._prior + np.diag(targets.slack))
        self._weights = self._whitener.T @ (self._whitener @ targets.values)

    def _propagate_signs(self) -> None:
        """Replace each sign by the noisy value that moves the mean and the variance as it does (Minka's method)."""
        rows = np.flatnonzero(self.targets.signs)
        signs = self.targets.signs[rows]
        for _ in range(SWEEPS):
            values, slack = self.targets.values.copy(), self.targets.slack.copy()
            means, variances = (each[rows] for each in self.held_out())
            deviations = np.sqrt(np.maximum(variances - slack[rows], self.kernel.variances[NOISE]))
            agreement = (signs * means / deviations).clip(-1e3, 20)
            hazard = np.sqrt(2 / np.pi) / erfcx(-agreement / np.sqrt(2))
            narrowing = (hazard * (agreement + hazard)).clip(*NARROWING)
            fresh = DAMPING * narrowing / (1 - narrowing) / np.square(deviations)
            kept = (1 - DAMPING) / slack[rows]
            stand_ins = means + signs * deviations * np.maximum(hazard / narrowing, 0)
            values[rows], slack[rows] = (kept * values[rows] + fresh * stand_ins) / (kept + fresh), 1 / (kept + fresh)
            self._condition(replace(self.targets, values=values, slack=slack))


def _chunks(points: np.ndarray) -> list[np.ndarray]:
    return [points[start : start + CHUNK] for start in range(0, max(len(points), 1), CHUNK)]
