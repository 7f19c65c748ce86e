"""A failure set that is a union of half-spaces or slabs, one for each failure mode."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import log_ndtr

from ..statistics.mixture import Shifts, Slabs
from ..statistics.weights import relative

CHUNK = 2048  # rows scored at once
FARTHEST = 38.0  # deviations
WIDTH = 0.35  # deviations
BEYOND = 0.15  # deviations; about how far past its design point a mode's failures lie


@dataclass(frozen=True)
class Planes:
    """Predicts a failure where any of `normals`, (k, d), times the point, plus its `offset`, (k,), is above 0.

    Past its `peak`, (k,), a mode's score falls again, which makes it a slab. `misfit` is that on points held back.
    """

    normals: np.ndarray
    offsets: np.ndarray
    peaks: np.ndarray
    misfit: float = 0.0

    def score(self, points: np.ndarray) -> np.ndarray:
        chunks = (points[start : start + CHUNK] for start in range(0, max(len(points), 1), CHUNK))
        return np.concatenate([self.scores(chunk)[0].max(axis=1) for chunk in chunks]).astype(float)

    def gradient(self, points: np.ndarray) -> np.ndarray:
        scores, is_past = self.scores(points)
        modes = scores.argmax(axis=1)
        return self.normals[modes] * np.where(is_past[np.arange(len(points)), modes], -1.0, 1.0)[:, None]

    def scores(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Of each mode, (n, k), and where that is past its peak."""
        rising = points.astype(self.normals.dtype, copy=False) @ self.normals.T + self.offsets
        return np.minimum(rising, 2 * self.peaks - rising), rising > self.peaks

    @cached_property
    def _lengths(self) -> np.ndarray:
        return np.maximum(np.linalg.norm(self.normals.astype(float), axis=1), 1e-12)

    @cached_property
    def distances(self) -> np.ndarray:
        """Of each mode's design point, (k,)."""
        return np.clip(-self.offsets / self._lengths, 0, FARTHEST)

    def shifts(self, power: float, farthest: float = FARTHEST) -> Shifts:
        """A Gaussian at each design point, or at `farthest` toward it. Shares go by this `power` of the probability."""
        shares = relative(power * log_ndtr(-self.distances))
        kept = (shares > 1e-6) & (self._lengths > 1e-12)
        if not kept.any():
            return Shifts(np.zeros_like(self.normals[:1], float), np.ones(1))
        centres = (
            self.normals.astype(float) * ((np.minimum(self.distances, farthest) + BEYOND) / self._lengths)[:, None]
        )
        return Shifts(centres[kept], shares[kept] / shares[kept].sum())

    def slabs(self, power: float) -> Slabs | Shifts:
        """The same, but narrow along each normal, where the failures of a flat mode lie close to its boundary."""
        shifts = self.shifts(power)
        if not (lengths := np.linalg.norm(shifts.centres, axis=1)).all():
            return shifts
        return Slabs(shifts.centres / lengths[:, None], lengths, shifts.shares, WIDTH)
