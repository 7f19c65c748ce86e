"""Moves points about on a learned model, in standard coordinates. None of it costs a call."""

from collections.abc import Callable

import numpy as np

from .surrogate import Model, Within

TARGET_ACCEPTANCE = 0.35
EVEN_SHARE = 0.5
NEARNESS = 5  # half of the other starts come from the nearest 1 / 2^NEARNESS of the failures
FEW_STRAYS, LONGEST_WAIT = 0.2, 8  # a share of the particles, and moves
STRIDE = 0.3  # deviations in one step down a slope
FARTHEST_MOVE = 16.0  # deviations
MOST_STRIDES = 130  # enough to reach the end of the normal tail


def settle(
    model: Model, starts: np.ndarray, spread: np.ndarray | float, moves: int, rng: np.random.Generator
) -> np.ndarray:
    """Move each start toward N(0, spread^2 I) restricted to the predicted failure set.

    The moves are preconditioned Crank-Nicolson steps, which do not slow down with the dimension.
    Nothing is resampled, so a failure mode that has a start keeps it, however unlikely it looks.
    """
    points, count = starts.astype(np.float32), len(starts)
    checks = _Checks(model.is_valid, points) if isinstance(model, Within) else None
    model = model.model if isinstance(model, Within) else model
    scores = model.score(points)
    size = np.full(count, 0.2, dtype=np.float32)
    spread = np.asarray(spread, dtype=np.float32)
    for left in range(moves, 0, -1):
        noise = rng.standard_normal(points.shape, dtype=np.float32)
        proposed = np.sqrt(1 - size**2)[:, None] * points + (size * spread)[:, None] * noise
        proposed_scores = model.score(proposed)
        accepted = proposed_scores >= np.minimum(scores, 0)  # a start outside the set may only climb
        points[accepted], scores[accepted] = proposed[accepted], proposed_scores[accepted]
        if checks and len(back := checks.take_back(points, left == 1)):
            scores[back], accepted[back] = model.score(points[back]), False
        size = np.clip(size * np.exp(0.3 * (accepted - TARGET_ACCEPTANCE), dtype=np.float32), 0.01, 0.9)
    return points.astype(float)


class _Checks:
    """Puts invalid particles back where they last were valid. That is dear, so it waits while few stray."""

    def __init__(self, is_valid: Callable[[np.ndarray], np.ndarray], points: np.ndarray) -> None:
        self._is_valid, self._valid, self._period, self._waited = is_valid, points.copy(), 1, 0

    def take_back(self, points: np.ndarray, is_last: bool) -> np.ndarray:
        """Returns the rows that it moved."""
        self._waited += 1
        if self._waited < self._period and not is_last:
            return np.empty(0, dtype=int)
        strays = np.flatnonzero(~self._is_valid(points.astype(float)))
        points[strays] = self._valid[strays]
        are_few = len(strays) < FEW_STRAYS * len(points)
        self._period = min(2 * self._period, LONGEST_WAIT) if are_few else max(self._period // 2, 1)
        self._valid, self._waited = points.copy(), 0
        return strays


def climb(model: Model, starts: np.ndarray) -> np.ndarray:
    """Follow the gradient from each start until a failure is predicted or the score stops rising."""
    points, scores = starts.copy(), model.score(starts)
    stride = np.full(len(points), STRIDE)
    for _ in range(MOST_STRIDES):
        moving = np.flatnonzero((scores <= 0) & (stride > STRIDE / 20))
        if len(moving) == 0:
            break
        proposed = points[moving] + stride[moving, None] * unit_vectors(model.gradient(points[moving]))
        proposed_scores = model.score(proposed)
        rose = proposed_scores > scores[moving]
        points[moving[rose]], scores[moving[rose]] = proposed[rose], proposed_scores[rose]
        stride[moving[~rose]] /= 2
    return points


def last_safe_along(model: Model, starts: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """From each start, which is predicted safe, bisect along its unit direction for the predicted boundary."""
    near, step = np.zeros((len(starts), 1)), FARTHEST_MOVE
    for _ in range(12):
        step /= 2
        near += step * (model.score(starts + (near + step) * directions) <= 0)[:, None]
    return starts + near * directions


def unit_vectors(vectors: np.ndarray) -> np.ndarray:
    """Each row at length 1; a row of zeros stays so."""
    return vectors / np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), 1e-300)


def starts_among(failures: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """`count` rows of `failures`: some drawn evenly, so that no region is lost, and the rest from the nearest.

    The nearest carry on from where earlier particles got to, which a thin, curved set needs.
    """
    even = np.resize(rng.permutation(len(failures)), count)
    by_distance = np.argsort(np.linalg.norm(failures, axis=1), kind="stable")
    nearest = by_distance[(len(failures) * rng.random(count) ** NEARNESS).astype(int)]
    return failures[np.where(rng.random(count) < EVEN_SHARE, even, nearest)]


def depths(model: Model, points: np.ndarray) -> np.ndarray:
    """About how many deviations each point lies outside the predicted failure set."""
    return -model.score(points) / np.maximum(np.linalg.norm(model.gradient(points), axis=1), 1e-12)
