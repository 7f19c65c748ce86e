"""The point nearest the origin in a growing set of half-spaces.

This is the dual method of Goldfarb and Idnani, "A numerically stable dual method for solving strictly convex
quadratic programs". A library's solver cannot be fed one half-space at a time from compiled code.

No proof rests on its convergence. Any non-negative sum of true half-spaces is a true half-space, and
`proven_cap` reads the distance from that sum.
"""

import math
from typing import NamedTuple

import numpy as np

from .runs import compiled, inlined

SLACK = 1e-7  # deviations by which a point may miss a half-space
PARALLEL = 1e-20  # the squared sine below which a normal adds no direction
MOST_ACTIVE = 256


class Projection(NamedTuple):
    """`point` is the sum of `multipliers` times the first `active[0]` `normals`, which equal `triangle`' `axes`."""

    point: np.ndarray
    active: np.ndarray
    normals: np.ndarray
    offsets: np.ndarray
    multipliers: np.ndarray
    axes: np.ndarray
    triangle: np.ndarray
    across: np.ndarray
    along: np.ndarray
    shares: np.ndarray

    @classmethod
    def empty(cls, dimension: int) -> "Projection":
        most = min(dimension, MOST_ACTIVE) + 1
        shapes = [(most, dimension), (most,), (most,), (most, dimension), (most, most), (dimension,), (most,), (most,)]
        return cls(np.zeros(dimension), np.zeros(1, dtype=np.int64), *[np.zeros(shape) for shape in shapes])


@inlined
def dot(first: np.ndarray, second: np.ndarray, size: int) -> float:
    total = 0.0
    for index in range(size):
        total += first[index] * second[index]
    return total


@inlined
def _row_dot(matrix: np.ndarray, row: int, vector: np.ndarray) -> float:
    total = 0.0
    for index in range(matrix.shape[1]):
        total += matrix[row, index] * vector[index]
    return total


@compiled
def restart(state: Projection, nearest: np.ndarray) -> None:
    """Start from the one half-space whose nearest point is `nearest`."""
    size = len(state.point)
    distance = math.sqrt(dot(nearest, nearest, size))
    state.active[0] = distance > 0
    for index in range(size):
        state.point[index] = nearest[index]
        state.normals[0, index] = state.axes[0, index] = nearest[index] / distance if distance > 0 else 0.0
    state.offsets[0] = state.multipliers[0] = distance
    state.triangle[0, 0] = 1.0


@compiled
def proven_cap(state: Projection, nearest: np.ndarray) -> float:
    """The distance of a half-space that holds all of the set. Its nearest point is written to `nearest`."""
    size, offset = len(state.point), 0.0
    for index in range(size):
        nearest[index] = 0.0
    for row in range(state.active[0]):
        multiplier = max(state.multipliers[row], 0.0)
        offset += multiplier * state.offsets[row]
        for index in range(size):
            nearest[index] += multiplier * state.normals[row, index]
    squared = dot(nearest, nearest, size)
    scale = max(offset, 0.0) / squared if squared > 0 else 0.0
    for index in range(size):
        nearest[index] *= scale
    return scale * math.sqrt(squared)


@compiled
def require(state: Projection, normal: np.ndarray, offset: float, radius: float) -> bool:
    """Add `normal` . y >= `offset`, with `normal` of length 1. False if no point within `radius` is left."""
    size, gained = len(state.point), 0.0
    if state.active[0] == len(state.offsets) - 1 < size:  # no room: carry on from their sum
        proven_cap(state, state.across)
        restart(state, state.across)
    while True:
        count = state.active[0]
        squared = _decompose(state, normal)
        missing = offset - dot(normal, state.point, size)
        full_step = missing / squared if squared > PARALLEL and count < size else math.inf
        step, leaving = full_step, -1
        for row in range(count):
            if state.shares[row] > 0 and state.multipliers[row] < step * state.shares[row]:
                step, leaving = state.multipliers[row] / state.shares[row], row
        if step == math.inf or (leaving < 0 and step * math.sqrt(squared) > 2 * radius):
            return False
        for row in range(count):
            state.multipliers[row] -= step * state.shares[row]
        for index in range(size):
            state.point[index] += step * state.across[index]
        gained += step
        if leaving < 0:
            break
        _drop(state, leaving)
    length = math.sqrt(squared)
    for index in range(size):
        state.normals[count, index], state.axes[count, index] = normal[index], state.across[index] / length
    for row in range(count):
        state.triangle[row, count] = state.along[row]
    state.triangle[count, count], state.offsets[count], state.multipliers[count] = length, offset, gained
    state.active[0] += 1
    return True


@compiled
def require_cuts(state: Projection, normals: np.ndarray, offsets: np.ndarray, radius: float) -> int:
    """Add the half-space that the point misses most: 1 if there was one, 0 if none, -1 if nothing is left."""
    worst, chosen = SLACK, -1
    for row in range(len(offsets)):
        missing = offsets[row] - _row_dot(normals, row, state.point)
        if missing > worst:
            worst, chosen = missing, row
    if chosen < 0:
        return 0
    return 1 if require(state, normals[chosen], offsets[chosen], radius) else -1


@inlined
def greatest_on_cap(along: float, length: float, distance: float, radius: float) -> float:
    """The most that g . y reaches where |y| <= `radius` and u . y >= `distance`, for `along` = g . u and |g|."""
    if along * radius >= length * distance:
        return radius * length
    return along * distance + math.sqrt(max((length**2 - along**2) * (radius**2 - distance**2), 0.0))


@inlined
def _decompose(state: Projection, normal: np.ndarray) -> float:
    """Split `normal` into `shares` of the active normals and a part `across` them, whose square is returned."""
    size, count = len(state.point), state.active[0]
    for index in range(size):
        state.across[index] = normal[index]
    for row in range(count):
        state.along[row] = 0.0
    for _ in range(2):  # a second pass restores what cancellation lost
        for row in range(count):
            along = _row_dot(state.axes, row, state.across)
            state.along[row] += along
            for index in range(size):
                state.across[index] -= along * state.axes[row, index]
        squared = dot(state.across, state.across, size)
        if squared > 1e-3:
            break
    for row in range(count - 1, -1, -1):
        share = state.along[row]
        for later in range(row + 1, count):
            share -= state.triangle[row, later] * state.shares[later]
        state.shares[row] = share / state.triangle[row, row]
    return squared


@inlined
def _drop(state: Projection, leaving: int) -> None:
    """Remove an active half-space, and rotate the factors back into shape."""
    size, count, triangle, axes = len(state.point), state.active[0] - 1, state.triangle, state.axes
    for row in range(leaving, count):
        state.offsets[row], state.multipliers[row] = state.offsets[row + 1], state.multipliers[row + 1]
        for index in range(size):
            state.normals[row, index] = state.normals[row + 1, index]
        for above in range(row + 2):
            triangle[above, row] = triangle[above, row + 1]
    for row in range(leaving, count):
        length = math.sqrt(triangle[row, row] ** 2 + triangle[row + 1, row] ** 2)
        cosine, sine = triangle[row, row] / length, triangle[row + 1, row] / length
        for column in range(row, count):
            upper, lower = triangle[row, column], triangle[row + 1, column]
            triangle[row, column] = cosine * upper + sine * lower
            triangle[row + 1, column] = cosine * lower - sine * upper
        for index in range(size):
            upper, lower = axes[row, index], axes[row + 1, index]
            axes[row, index], axes[row + 1, index] = cosine * upper + sine * lower, cosine * lower - sine * upper
    state.active[0] = count
