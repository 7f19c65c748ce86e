"""Measures of one vehicle behind another. Each result has the shape of the arguments, broadcast together."""

import numpy as np
from numpy.typing import ArrayLike

from ._arguments import STANDSTILL, as_arrays, known, or_nan, refuse_negative


@np.errstate(all="ignore")
def time_to_collision(gap: ArrayLike, closing_speed: ArrayLike, closing_acceleration: ArrayLike = 0.0) -> np.ndarray:
    """The time (s) until `gap` (m) closes: 0 in contact, and inf if it never does.

    `closing_speed` (m/s) and `closing_acceleration` (m/s²) are the follower's minus the lead's. The acceleration is
    held for ever, even past a standstill.

    Sources: Hayward, "Near-Miss Determination Through Use of a Scale of Danger"; with acceleration, Jansson,
    "Collision Avoidance Theory with Application to Automotive Collision Mitigation".
    """
    gap, speed, acceleration = as_arrays(
        gap=gap, closing_speed=closing_speed, closing_acceleration=closing_acceleration
    )
    squared = speed**2 + 2 * acceleration * gap
    at_contact = np.sqrt(squared)
    # Two forms of one root, each free of cancellation on its side.
    time = np.where(speed > 0, 2 * gap / (speed + at_contact), (at_contact - speed) / acceleration)
    closes = ((speed > 0) | (acceleration > 0)) & (squared >= 0) & (gap < np.inf)
    return or_nan(np.where(gap <= 0, 0.0, np.where(closes, time, np.inf)), known(speed, acceleration, gap=gap))


@np.errstate(all="ignore")
def time_headway(gap: ArrayLike, speed: ArrayLike) -> np.ndarray:
    """The time (s) to cover `gap` (m) at the follower's `speed` (m/s): 0 in contact, else inf unless it moves forward.

    Source: Vogel, "A comparison of headway and time to collision as safety indicators". For the headway from front to
    front, add the lead's length to the gap; contact then no longer reads as 0.
    """
    gap, speed = as_arrays(gap=gap, speed=speed)
    return or_nan(np.where(gap <= 0, 0.0, np.where(speed > 0, gap / speed, np.inf)), known(speed, gap=gap))


@np.errstate(all="ignore")
def required_deceleration(
    gap: ArrayLike, speed: ArrayLike, lead_speed: ArrayLike = 0.0, lead_deceleration: ArrayLike = 0.0
) -> np.ndarray:
    """The least constant braking (m/s², >= 0) that avoids a crash: inf in contact, or if no braking is enough.

    The lead is `gap` (m) ahead, and brakes from `lead_speed` (m/s) at `lead_deceleration` (m/s², >= 0) until it stands.
    A negative `lead_speed` is toward the follower. A follower that reverses is taken to stand.

    Source: Jansson, "Collision Avoidance Theory with Application to Automotive Collision Mitigation", extended here to
    a lead that stops.
    """
    gap, speed, lead_speed, braking = as_arrays(
        gap=gap, speed=speed, lead_speed=lead_speed, lead_deceleration=lead_deceleration
    )
    refuse_negative("From a signed acceleration, give np.maximum(-acceleration, 0).", lead_deceleration=braking)
    usable = known(speed, lead_speed, braking, gap=gap)
    speed, braking = np.maximum(speed, 0), abs(braking)  # -0.0 would turn the lead's stopping distance round
    lead_speed = np.where(lead_speed < -STANDSTILL, lead_speed, np.maximum(lead_speed, 0))
    closing = speed - lead_speed

    # The speeds match after 2 gap / closing, and the lead stands after lead_speed / braking.
    matches_first = (closing > 0) & (2 * gap * braking < closing * lead_speed)
    to_match = braking + closing**2 / (2 * gap)
    room = gap + np.where(lead_speed == 0, 0.0, _stopping_distance(lead_speed, braking))
    to_stop = np.where(room > 0, speed**2 / (2 * room), np.inf)
    needed = np.where(matches_first, to_match, to_stop)
    return or_nan(np.where(gap <= 0, np.inf, np.where(gap < np.inf, needed, 0.0)), usable)


@np.errstate(all="ignore")
def rss_distance(
    speed: ArrayLike,
    lead_speed: ArrayLike,
    *,
    response_time: ArrayLike,
    max_acceleration: ArrayLike,
    min_braking: ArrayLike,
    max_braking: ArrayLike,
) -> np.ndarray:
    """The safe gap (m, >= 0) of Responsibility-Sensitive Safety behind a lead that drives in the same direction.

    The follower gains on `speed` (m/s) at `max_acceleration` for `response_time` (s), and then brakes at `min_braking`.
    The lead brakes from `lead_speed` (m/s) at `max_braking`. All three are magnitudes in m/s². A follower that reverses
    is taken to stand, and a lead that rolls back adds its stopping distance.

    Source: Shalev-Shwartz, Shammah and Shashua, "On a Formal Model of Safe and Scalable Self-driving Cars", Lemma 2.
    """
    arrays = as_arrays(
        speed=speed,
        lead_speed=lead_speed,
        response_time=response_time,
        max_acceleration=max_acceleration,
        min_braking=min_braking,
        max_braking=max_braking,
    )
    speed, lead_speed, delay, acceleration, braking, lead_braking = arrays
    refuse_negative("Give its magnitude, or 0.", response_time=delay, max_acceleration=acceleration)
    if ((braking <= 0) | (lead_braking <= 0)).any():
        raise ValueError("min_braking and max_braking must be above 0. Give each as a magnitude in m/s², such as 4.")
    if (braking > lead_braking).any():  # the vehicles could then be nearest before they stand, which the formula misses
        raise ValueError(
            "min_braking, the follower's, is above max_braking, the lead's, and the RSS formula does not hold there. "
            "Swap them if they are mixed up, or else lower min_braking to max_braking."
        )
    speed = np.maximum(speed, 0)
    fastest = speed + acceleration * delay
    travel = (speed + fastest) / 2 * delay + _stopping_distance(fastest, braking)
    return or_nan(np.maximum(travel - _stopping_distance(lead_speed, lead_braking), 0), known(*arrays))


def _stopping_distance(speed: np.ndarray, braking: np.ndarray) -> np.ndarray:
    """With the sign of the speed."""
    return speed * (abs(speed) / (2 * braking))
