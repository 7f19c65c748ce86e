"""Covers what a hull leaves out with disjoint boxes."""

import heapq
from dataclasses import dataclass
from itertools import count

import numpy as np
from scipy.special import ndtr

from ..jit import cached_njit
from .boxes import Boxes, interval_masses

MOST_VALUES = 1_000_000  # numbers in the lower corners of one cover


@dataclass(frozen=True)
class Cover:
    """Disjoint `boxes` that hold everything outside the hull of `pivots`, and perhaps some of it."""

    boxes: Boxes
    pivots: np.ndarray


def cover_outside(hull: np.ndarray, most_splits: int, most_pivots: int | None = None) -> Cover:
    """Start from all space; repeatedly cut from the likeliest box its likeliest part in the hull.

    The cover is valid wherever it stops. `most_pivots` limits how many of the points, (m, d), it uses.
    """
    dimension = hull.shape[1]
    order, used = count(), np.zeros(len(hull), dtype=bool)
    open_boxes = [(-1.0, next(order), np.full(dimension, -np.inf), np.full(dimension, np.inf))]
    closed: list[tuple[float, int, np.ndarray, np.ndarray]] = []
    allowed = np.arange(len(hull))
    points = np.ascontiguousarray(hull, float)
    below, above = ndtr(points), ndtr(-points)
    while open_boxes and most_splits and (len(open_boxes) + len(closed) + dimension) * dimension <= MOST_VALUES:
        box = _, _, lower, upper = heapq.heappop(open_boxes)
        row = _best_pivot(points, below, above, allowed, lower, upper, *_tails(lower, upper))
        if row < 0:
            closed.append(box)
            continue
        most_splits -= 1
        used[row] = True
        if most_pivots is not None and len(allowed) > most_pivots <= used.sum():
            allowed = np.flatnonzero(used)
        rest = _rest_of(lower, upper, points[row])
        for mass, start, end in zip(rest.masses().tolist(), rest.lower, rest.upper, strict=True):
            heapq.heappush(open_boxes, (-mass, next(order), start, end))
    kept = closed + open_boxes
    return Cover(Boxes(np.array([box[2] for box in kept]), np.array([box[3] for box in kept])), points[used])


def _tails(lower: np.ndarray, upper: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    return ndtr(upper), ndtr(-upper), np.maximum(interval_masses(lower, upper), 1e-320)


def _rest_of(lower: np.ndarray, upper: np.ndarray, pivot: np.ndarray) -> Boxes:
    """The box without its part below `pivot`: a piece for each coordinate in which it can exceed it."""
    axes = np.flatnonzero(pivot < upper)
    with np.errstate(over="ignore"):  # in a box whose probability has underflowed; the shares only set an order
        shares = interval_masses(pivot, upper) / np.maximum(interval_masses(lower, upper), 1e-320)
    axes = axes[np.argsort(-shares[axes], kind="stable")]
    starts, ends = np.tile(lower, (len(axes), 1)), np.tile(upper, (len(axes), 1))
    starts[np.arange(len(axes)), axes] = pivot[axes]
    ends[:, axes] = np.where(np.tri(len(axes), k=-1, dtype=bool), pivot[axes], upper[axes])
    return Boxes(starts, ends)


@cached_njit(error_model="numpy")
def _best_pivot(
    points: np.ndarray,
    below: np.ndarray,
    above: np.ndarray,
    allowed: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
    below_upper: np.ndarray,
    above_upper: np.ndarray,
    widths: np.ndarray,
) -> int:
    """The point that leaves the least share of the box's probability; -1 if none reaches into the box."""
    best, least_left = -1, 2.0
    for row in allowed:
        left = 0.0
        for axis in range(points.shape[1]):
            if points[row, axis] <= lower[axis] or left >= least_left:
                left = 2.0
                break
            if points[row, axis] < upper[axis]:
                in_upper_tail = points[row, axis] > 0
                beyond = above[row, axis] - above_upper[axis] if in_upper_tail else below_upper[axis] - below[row, axis]
                left += (1 - left) * min(beyond / widths[axis], 1.0)  # stays exact when the share is 1e-30
        if left < least_left:
            best, least_left = row, left
    return best
