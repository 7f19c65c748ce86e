"""Narrow ranges of one input that fail where its other values do not, as classes cut from a uniform input can.

No surrogate learns so thin a band. Once its edges are known, a further coordinate can choose it, which makes it a tail.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr, ndtri

from harness.geometry.boxes import Boxes, interval_masses, score_of
from harness.hookspecs import Run, Samples

NARROW = 0.25  # deviations to each side, within which both edges lie
BISECTIONS = 12
FEW_INPUTS, MOST_TRIED = 4, 6  # a mode in more inputs than the first is tried only along its uniform ones
MOST_WINDOWS = 3
CALLS = 2 * (MOST_TRIED + BISECTIONS)  # that one takes at most
DEEPEST = 37.0


@dataclass(frozen=True)
class Window:
    """From `low` to `high` in one coordinate. `failure`, (d,), lies in it."""

    column: int
    low: float
    high: float
    failure: np.ndarray

    @property
    def mass(self) -> float:
        return float(interval_masses(np.array(self.low), np.array(self.high)))

    def holds(self, points: np.ndarray) -> np.ndarray:
        return (points[:, self.column] > self.low) & (points[:, self.column] < self.high)

    def folded(self, points: np.ndarray) -> np.ndarray:
        """Without the last coordinate, whose upper tail chooses the window. Standard normal points stay so."""
        mass, scores = self.mass, points[:, self.column].clip(-DEEPEST, DEEPEST)
        below, above, is_inside = ndtr(scores), ndtr(-scores), points[:, -1] > -ndtri(mass)
        is_past = (1 - mass) * below > ndtr(self.low) if self.low < 0 else (1 - mass) * above < ndtr(-self.high)
        below = np.where(is_inside, ndtr(self.low) + mass * below, (1 - mass) * below + mass * is_past)
        above = np.where(is_inside, ndtr(-self.high) + mass * above, (1 - mass) * above + mass * ~is_past)
        points = points[:, :-1].copy()
        points[:, self.column] = _score(below, above)
        return points

    def unfolded(self, points: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Points that fold to these."""
        mass, scores, is_inside = self.mass, points[:, self.column], self.holds(points)
        below, above = ndtr(scores) - mass * (scores >= self.high), ndtr(-scores) - mass * (scores <= self.low)
        through = (interval_masses(np.array(self.low), scores) / mass).clip(1e-9, 1 - 1e-9)
        cut = -ndtri(mass)
        choosing = Boxes(np.where(is_inside, cut, -np.inf)[:, None], np.where(is_inside, np.inf, cut)[:, None])
        points = np.hstack([points, choosing.draw_each(rng)])
        points[:, self.column] = np.where(is_inside, ndtri(through), _score(below / (1 - mass), above / (1 - mass)))
        return points


def _score(below: np.ndarray, above: np.ndarray) -> np.ndarray:
    return score_of(below, above).clip(-DEEPEST, DEEPEST)


def windows_among(run: Run, failures: np.ndarray, calls: int) -> tuple[list[Window], Samples]:
    """Try the likeliest of some `failures`, (n, d), of new modes, whose idle inputs are at their medians."""
    windows: list[Window] = []
    samples, last_call = Samples.empty(failures.shape[1]), run.evaluator.calls + calls
    for failure in failures[np.argsort(np.linalg.norm(failures, axis=1), kind="stable")][: 2 * MOST_WINDOWS]:
        if len(windows) == MOST_WINDOWS or run.evaluator.calls + CALLS > last_call:
            break
        if not any(each.holds(failure[None])[0] for each in windows):
            window, tried = _window_at(run, failure)
            windows, samples = [*windows, *filter(None, [window])], samples + tried
    return windows, samples


def _window_at(run: Run, failure: np.ndarray) -> tuple[Window | None, Samples]:
    moved = np.flatnonzero(failure).tolist()
    flat = sorted(run.scenario.transform.flat_coordinates(), key=lambda column: column not in moved)
    columns = list(dict.fromkeys(flat + moved * (len(moved) <= FEW_INPUTS)))[:MOST_TRIED]
    steps = np.array([[-1.0], [1.0]]) * (np.array(columns, dtype=int)[:, None, None] == np.arange(len(failure)))
    tried = run.evaluator.evaluate((failure + NARROW * steps).reshape(-1, len(failure)))
    if not (is_narrow := ~(tried.failed | tried.invalid).reshape(-1, 2).any(axis=1)).any():
        return None, tried
    column, sides = columns[is_narrow.argmax()], steps[is_narrow.argmax()]
    safe, failing = np.full((2, 1), NARROW), np.zeros((2, 1))
    for _ in range(BISECTIONS):
        tried += (middle := run.evaluator.evaluate(failure + (halfway := (safe + failing) / 2) * sides))
        safe, failing = np.where(middle.failed[:, None], [safe, halfway], [halfway, failing])
    window = Window(column, failure[column] - safe[0, 0], failure[column] + safe[1, 0], failure)
    return (window if window.mass > 0 else None), tried


@dataclass(frozen=True)
class Unfolding:
    """The standard coordinates with one more for each window. Each window is in the coordinates before its own."""

    windows: list[Window]

    @classmethod
    def of(cls, found: list[Window], rng: np.random.Generator) -> "Unfolding":
        unfolding = cls([])
        for window in found:
            ends = np.tile(window.failure, (3, 1))
            ends[:2, window.column] = window.low, window.high
            ends = unfolding.unfolded(ends, rng)
            if (moved := replace(window, low=ends[0, window.column], high=ends[1, window.column])).mass > 0:
                unfolding.windows.append(moved)
        return unfolding

    def folded(self, points: np.ndarray) -> np.ndarray:
        for window in self.windows[::-1]:
            points = window.folded(points)
        return points

    def unfolded(self, points: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        for window in self.windows:
            points = window.unfolded(points, rng)
        return points


def draws_within(windows: list[Window], count: int, rng: np.random.Generator) -> np.ndarray:
    """Points, (count, d), that show how the margin behaves in the windows: near their failures, and widened."""
    chosen = [windows[at % len(windows)] for at in range(count)]
    points = np.array([each.failure for each in chosen]) * rng.integers(0, 2, (count, 1))
    points += rng.uniform(0.7, 2.5, (count, 1)) * rng.standard_normal(points.shape)
    points[np.arange(count), [each.column for each in chosen]] = [rng.uniform(each.low, each.high) for each in chosen]
    return points
