"""The car-following model as a plain NumPy batch, written apart from the compiled one to check it."""

import numpy as np


def least_gaps(changes: np.ndarray, gamma: float) -> np.ndarray:
    """The least gap of each episode, (n,), for changes in the lead's acceleration, (n, 15)."""
    a = 2 * gamma
    v, v_lead, gap = (np.full(len(changes), start) for start in (20.0, 20.0, 40.0))
    least = gap
    for lead_acceleration in np.repeat(changes.cumsum(axis=1).T, 40, axis=0):
        wanted = 2 + np.maximum(0, 1.5 * v + v * (v - v_lead) / (2 * np.sqrt(1.67 * a)))
        acceleration = np.maximum(a * (1 - (v / 30) ** 4 - (wanted / np.maximum(gap, 0.01)) ** 2), -a)
        new_v, new_v_lead = (
            np.maximum(v + 0.1 * acceleration, 0),
            np.maximum(v_lead + 0.1 * lead_acceleration, 0),
        )
        gap = gap + 0.1 * ((v_lead + new_v_lead) / 2 - (v + new_v) / 2)
        v, v_lead, least = new_v, new_v_lead, np.minimum(least, gap)
    return least
