"""The distinct failure modes among the simulated failures, and the inputs that drive them."""

import math
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from .._evaluation.samples import Samples
from ..statistics.weights import relative

MOST_TRIED = 24
CUT_DEPTH = 1.0  # deviations short of a failure at which its half-space starts, as a sample is a rough boundary
SAME_MODE = math.cos(math.radians(45))
NEIGHBOURS, NEIGHBOURS_PER_INPUT = 100, 8
SPARE_CALLS = 10  # beyond the plane's coefficients, so that its residuals measure its error
MOST_NOISE = 0.15  # the slope's variance over its square; two fits of one slope then agree within SAME_MODE
FLAT = 0.05  # a plane that leaves less of the margins' variance is trusted wherever the failures lie
AGREEING = math.sin(math.radians(15)) ** 2  # beyond what the error of the failures' centre explains
RECENTRINGS = 3  # the neighbours of one failure share its chance offsets, which moving to their centre forgets
LEAST_FAILURES = 8  # for their scatter to measure the error of their centre
FRONT = 0.1  # the quantile of a mode's failures, along its direction, that stands for its boundary
FEW_INPUTS = 6  # up to this many, a search comes near enough to a dominating point to show its direction
CLEAR_OF_CENTRE = 2.0  # deviations
NEGLIGIBLE = math.log(1e6)  # a mode this much less dense than the likeliest is no more than a far corner


@dataclass(frozen=True)
class FailureMode:
    """`row` is its likeliest failure. `direction`, (d,), is the unit vector toward failure there."""

    row: int
    direction: np.ndarray | None


def failure_modes(failures: Samples, calls: Samples, exact_rows: Collection[int]) -> tuple[list[FailureMode], bool]:
    """The modes, and whether they account for every failure. `failures` come likeliest first.

    The likeliest failure left is a new mode unless its direction is much the same as an earlier one's.
    Distance alone cannot tell: with many inputs, any two failures are far apart. `exact_rows` are dominating points
    that a solver found, each of which is its own direction.
    """
    modes: list[FailureMode] = []
    left, whole = np.arange(len(failures)), True
    for _ in range(MOST_TRIED):
        if len(left) == 0:
            break
        row, point = int(left[0]), failures.points[left[0]]
        distance = float(np.linalg.norm(point))
        if modes and (first := failures.points[0]) @ first + _reach_of_interest(len(point)) < distance**2:
            return modes, whole
        direction = point / distance if row in exact_rows and distance else mode_direction(point, calls)
        if modes and direction is not None and point @ direction < _least_reach(failures.points[0], modes[0]):
            direction = None  # its few calls were drowned by those of another mode
        if direction is None and len(point) <= FEW_INPUTS and distance >= CLEAR_OF_CENTRE:
            direction = point / distance
        if direction is None:
            if not modes:
                return [FailureMode(row, None)], len(failures) == 1
            whole, left = False, left[failures.points[left] @ point < distance * (distance - CUT_DEPTH)]
            continue
        if all(mode.direction is not None and mode.direction @ direction < SAME_MODE for mode in modes):
            modes.append(FailureMode(row, direction))
        left = left[(failures.points @ direction)[left] < point @ direction - CUT_DEPTH]
    return modes, whole and len(left) == 0


def _least_reach(likeliest: np.ndarray, mode: FailureMode) -> float:
    """How far along its own direction a less likely failure must lie, for that direction to explain it."""
    reach = 0.0 if mode.direction is None else float(likeliest @ mode.direction)
    return reach / 2 if reach >= CLEAR_OF_CENTRE else -math.inf


def _reach_of_interest(dimension: int) -> float:
    """In squared deviations beyond the likeliest failure. The inputs that play no part add chi-squared scatter."""
    return 2 * NEGLIGIBLE + 3 * math.sqrt(2 * dimension)


def mode_direction(point: np.ndarray, calls: Samples) -> np.ndarray | None:
    """The unit vector, (d,), toward failure around `point`. None if the calls do not settle it.

    On a smooth boundary the margin falls straight away from the median at a dominating point, and a fitted plane
    shows that direction more sharply than the failures do. At a corner the plane misleads, so their centre is used.
    """
    dimension = len(point)
    if len(calls) <= dimension + SPARE_CALLS:
        return None
    order, count = _nearest_first(calls, point), max(NEIGHBOURS, NEIGHBOURS_PER_INPUT * dimension)
    centre, noise = _toward_failures(point, calls, count)
    while (plane := _plane(calls[order[:count]])) is None and count < len(calls):
        count *= 4  # a noisy or stepped margin needs more
    if plane is None:
        return centre
    downhill, unexplained = plane
    if centre is None or unexplained <= FLAT:
        return downhill
    return centre if 1 - max(centre @ downhill, 0) ** 2 > AGREEING + 3 * noise else downhill


def _nearest_first(calls: Samples, point: np.ndarray) -> np.ndarray:
    return np.argsort(np.square(calls.points - point).sum(axis=1), kind="stable")


def _toward_failures(point: np.ndarray, calls: Samples, count: int) -> tuple[np.ndarray | None, float]:
    """The direction of the centre of the failures among `count` calls near `point`, and its variance."""
    for _ in range(RECENTRINGS):
        near = calls[_nearest_first(calls, point)[:count]]
        if len(failures := near.points[near.failed]) < LEAST_FAILURES:
            return None, math.inf
        point = failures.mean(axis=0)
    if (distance := np.linalg.norm(point)) < CLEAR_OF_CENTRE:
        return None, math.inf
    noise = float(failures.var(axis=0, ddof=1).sum() / len(failures) / distance**2)
    return (point / distance if noise < MOST_NOISE else None), noise


def _plane(near: Samples) -> tuple[np.ndarray, float] | None:
    """The direction in which the fitted margin falls, and the share of the margins' variance that the fit leaves."""
    finite = np.abs(near.margins[np.isfinite(near.margins)])
    margins = np.clip(near.margins / (finite.max(initial=0.0) or 1.0), -1, 1)
    points, margins = near.points - near.points.mean(axis=0), margins - margins.mean()
    if np.ptp(margins) == 0:
        return None
    gram = points.T @ points
    inverse = np.linalg.inv(gram + (1e-10 * np.trace(gram) / len(gram) + 1e-100) * np.eye(len(gram)))
    slope = inverse @ (points.T @ margins)
    variance = np.square(margins - points @ slope).sum() / (len(near) - len(gram) - 1)
    if not variance * np.trace(inverse) < MOST_NOISE * (slope @ slope):
        return None
    return -slope / np.linalg.norm(slope), float(variance / margins.var())


def input_slopes(directions: np.ndarray, factor: np.ndarray | None) -> np.ndarray:
    """Unit slopes along each input's own normal score, (k, d), from directions in standard coordinates, (k, d).

    With correlation a standard coordinate moves several inputs, so it must not be credited to one.
    """
    slopes = directions if factor is None else np.linalg.solve(factor.T, directions.T).T
    return slopes / np.linalg.norm(slopes, axis=1, keepdims=True)


def mode_weights(points: np.ndarray, directions: np.ndarray, failures: np.ndarray) -> np.ndarray:
    """Rough shares, (k,), by the normal density where the `failures`, (n, d), begin along each mode's direction."""
    if len(points) == 1:
        return np.ones(1)
    own, along = (points * directions).sum(axis=1), directions @ failures.T
    starts = [np.quantile(row[row >= each - CUT_DEPTH], FRONT) for row, each in zip(along, own, strict=True)]
    # A point further off its direction than idle inputs explain is really that much less likely.
    across = np.maximum(np.square(points).sum(axis=1) - own**2, 0)
    excess = np.maximum(across - across[0] - 3 * math.sqrt(2 * across[0]), 0)
    weights = relative(-(np.square(np.minimum(starts, own)) + excess) / 2)
    return weights / weights.sum()
