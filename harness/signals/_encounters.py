"""Measures of a whole trace. Each result is a number for a trace (T,), and has the shape (n,) for a batch (n, T)."""

import numpy as np
from numpy.typing import ArrayLike

from ._arguments import STANDSTILL, as_arrays, known, or_nan


@np.errstate(all="ignore")
def impact_speed(gap: ArrayLike, closing_speed: ArrayLike) -> np.ndarray:
    """The magnitude of `closing_speed` (m/s) when `gap` (m) first reaches 0. It is 0 only if there is no contact.

    The interpolation between samples is exact under constant acceleration. Samples past the first one in contact are
    not read, so they may be NaN.

    Source: the relative impact speed in Euro NCAP, "Test Protocol: AEB Car-to-Car Systems".
    """
    shape, (gap, speed) = _as_traces(gap=gap, closing_speed=closing_speed)
    rows, contact = np.arange(len(gap)), gap <= 0
    after = contact.argmax(axis=1)
    before, hit = np.maximum(after - 1, 0), contact[rows, after]
    share = np.where(after > 0, _share_inside(gap[rows, after], gap[rows, before]), 0.0)
    # Under constant acceleration it is the square of the speed that is linear in the gap.
    at_contact = np.sqrt(share * speed[rows, before] ** 2 + (1 - share) * speed[rows, after] ** 2)
    at_contact = np.maximum(at_contact, np.finfo(float).tiny)  # a touch at rest must differ from no contact
    unread = hit[:, None] & (np.arange(gap.shape[1]) > after[:, None])
    usable = (known(speed, gap=gap) | unread).all(axis=1)
    return or_nan(np.where(hit, at_contact, 0.0).reshape(shape), usable.reshape(shape))


@np.errstate(all="ignore")
def post_encroachment_time(time: ArrayLike, distance_a: ArrayLike, distance_b: ArrayLike) -> np.ndarray:
    """The time (s) from one road user's leaving a conflict zone to the other's entering it, in either order.

    Each distance (m) is a road user's signed distance to the zone over `time` (s), <= 0 inside, as `clearance` gives.
    Crossings are interpolated. If both are inside at once, the result is minus the time that they share. Of several
    visits, the worst pair counts, and a visit that outlasts the trace ends with it.

    If one never enters, the result is inf, unless it is still approaching when the trace ends. The result is then the
    time since the other left, which is a lower bound, or NaN if the other is still inside or approaching too.

    Source: Allen, Shin and Cooper, "Analysis of Traffic Conflicts and Collisions".
    """
    shape, (time, a, b) = _as_traces(time=time, distance_a=distance_a, distance_b=distance_b)
    if (time[:, 1:] <= time[:, :-1]).any():
        raise ValueError("time must increase along the last axis. Sort the samples by time, and drop repeated ones.")
    visits_a, visits_b = _visits(time, a), _visits(time, b)
    result = _least_interval(len(time), visits_a, visits_b)
    for own, other, (rows, _, exits) in (a, b, visits_b), (b, a, visits_a):
        due = _approaches(time, own) & (own > 0).all(axis=1)
        if due.any():
            left = np.full(len(time), -np.inf)
            np.maximum.at(left, rows, exits)
            undecided = (other[:, -1] <= 0) | (np.isinf(left) & _approaches(time, other))
            result = np.where(due, np.where(undecided, np.nan, time[:, -1] - left), result)
    usable = (known(time, gap=a) & known(gap=b)).all(axis=1)
    return or_nan(result.reshape(shape), usable.reshape(shape))


def _as_traces(**arguments: ArrayLike) -> tuple[tuple[int, ...], list[np.ndarray]]:
    """The shape of the result, and each argument as (n, T). A number alone is a trace of one sample."""
    arrays = np.broadcast_arrays(*np.atleast_1d(*as_arrays(**arguments)))
    *shape, samples = arrays[0].shape
    if not samples:
        raise ValueError(f"There are no samples in {', '.join(arguments)}. Give at least one, along the last axis.")
    return tuple(shape), [array.reshape(-1, samples) for array in arrays]


def _share_inside(inside: np.ndarray, outside: np.ndarray) -> np.ndarray:
    """Of a step between a distance <= 0 and one > 0. It is 0 if the latter is inf."""
    return inside / (inside - outside)


def _approaches(time: np.ndarray, distance: np.ndarray) -> np.ndarray:
    """Whether the distance falls over the last step, (n,). A single sample cannot rule it out."""
    if time.shape[1] == 1:
        return np.ones(len(time), bool)
    return distance[:, -2] - distance[:, -1] > STANDSTILL * (time[:, -1] - time[:, -2])


def _visits(time: np.ndarray, distance: np.ndarray) -> tuple[np.ndarray, ...]:
    """The row, the time of entry and the time of exit of each stay in the zone."""
    inside = np.zeros((len(time), time.shape[1] + 2), bool)  # outside at both ends, so that the changes come in pairs
    inside[:, 1:-1] = distance <= 0
    rows, changes = np.nonzero(inside[:, 1:] != inside[:, :-1])
    rows, first, last = rows[::2], changes[::2], changes[1::2] - 1

    def crossing(within: np.ndarray, beyond: np.ndarray) -> np.ndarray:
        share = np.where(within == beyond, 0.0, _share_inside(distance[rows, within], distance[rows, beyond]))
        return time[rows, within] + share * (time[rows, beyond] - time[rows, within])

    return rows, crossing(first, np.maximum(first - 1, 0)), crossing(last, np.minimum(last + 1, time.shape[1] - 1))


def _least_interval(count: int, a: tuple[np.ndarray, ...], b: tuple[np.ndarray, ...]) -> np.ndarray:
    """For each row, the least of the later entry minus the earlier exit over pairs of visits, or inf with no pair."""
    rows, entries, exits = (np.concatenate(pair) for pair in zip(a, b, strict=True))
    order = np.lexsort((entries, rows))
    rows, entries, exits, is_a = rows[order], entries[order], exits[order], order < len(a[0])
    # Each visit need only be compared with the other road user's latest one before it.
    latest_a, latest_b = (np.maximum.accumulate(np.where(own, np.arange(len(rows)), -1)) for own in (is_a, ~is_a))
    other = np.where(is_a, latest_b, latest_a)
    paired = (other >= 0) & (rows[other] == rows)
    least = np.full(count, np.inf)
    np.minimum.at(least, rows[paired], (entries - np.minimum(exits, exits[other]))[paired])
    return least
