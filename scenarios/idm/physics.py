"""The compiled physics that the environment and the batch path share. Units are metres and seconds."""

import math
from typing import Any

import numpy as np

from harness.jit import cached_njit

EPOCHS = 15
STEPS_PER_EPOCH = 40
STEP = 0.1
START_SPEED = 20.0
START_GAP = 40.0

# The Intelligent Driver Model, with the values in Table 1 of the Deep-PrAE appendix.
STANDSTILL_GAP = 2.0
HEADWAY = 1.5
FREE_SPEED = 30.0
COMFORTABLE_BRAKING = 1.67
SMALLEST_GAP = 0.01  # keeps the model finite after a crash

BLOCK = 256  # episodes stepped side by side: enough for vector instructions, few enough for the cache


@cached_njit(error_model="numpy", inline="always")
def step(
    speed: float, lead_speed: float, gap: float, lead_acceleration: float, gamma: float
) -> tuple[float, float, float]:
    """The follower's speed, the lead's speed and the gap, one step later."""
    limit = 2 * gamma
    approach = speed * (speed - lead_speed) * (0.5 / math.sqrt(COMFORTABLE_BRAKING * limit))
    wanted_gap = STANDSTILL_GAP + max(0.0, HEADWAY * speed + approach)
    crowding = wanted_gap / max(gap, SMALLEST_GAP)
    haste = (speed * (1 / FREE_SPEED)) ** 2
    acceleration = max(limit * (1 - haste * haste - crowding * crowding), -limit)
    new_speed = max(speed + STEP * acceleration, 0.0)
    new_lead_speed = max(lead_speed + STEP * lead_acceleration, 0.0)
    return new_speed, new_lead_speed, gap + STEP / 2 * (lead_speed + new_lead_speed - speed - new_speed)


@cached_njit(error_model="numpy")
def _least_gaps(changes: np.ndarray, gamma: float) -> np.ndarray:
    result = np.empty(len(changes))
    for first in range(0, len(changes), BLOCK):
        count = min(BLOCK, len(changes) - first)
        speed, lead_speed = np.full(count, START_SPEED), np.full(count, START_SPEED)
        gap, least = np.full(count, START_GAP), np.full(count, START_GAP)
        lead_acceleration = np.zeros(count)
        for epoch in range(EPOCHS):
            for i in range(count):
                lead_acceleration[i] += changes[first + i, epoch]
            for _ in range(STEPS_PER_EPOCH):
                for i in range(count):
                    speed[i], lead_speed[i], gap[i] = step(speed[i], lead_speed[i], gap[i], lead_acceleration[i], gamma)
                    least[i] = min(least[i], gap[i])
        for i in range(count):
            result[first + i] = least[i]
    return result


def least_gaps(changes: np.ndarray, gamma: float) -> np.ndarray:
    """The least gap of each episode, (n,), for changes in the lead's acceleration, (n, 15)."""
    changes = np.ascontiguousarray(changes, dtype=float)
    if changes.ndim != 2 or changes.shape[1] != EPOCHS:  # compiled code checks no index
        raise ValueError(f"Expected an array of shape (n, {EPOCHS}), not {changes.shape}.")
    return _least_gaps(changes, float(gamma))


def trajectories(changes: np.ndarray, seed: int, gamma: float) -> dict[str, Any]:
    """One episode's curves, for changes in the lead's acceleration, (15,). Nothing in it is random."""
    states = [(START_SPEED, START_SPEED, START_GAP)]
    for lead_acceleration in np.repeat(np.cumsum(changes, dtype=float), STEPS_PER_EPOCH):
        states.append(step(*states[-1], lead_acceleration, float(gamma)))
    speed, lead_speed, gap = np.transpose(states)
    return {
        "time, s": STEP * np.arange(len(states)),
        "gap, m": gap,
        "speed, m/s": {"automated car": speed, "lead car": lead_speed},
    }
