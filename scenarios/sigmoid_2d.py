"""The two-dimensional example of the Deep-PrAE paper: monotone, with two ways to fail."""

import numpy as np
from scipy.special import expit

from harness import Scenario

HEIGHTS = np.array([-1.0, 0.2, -0.6, 0.2])
CENTRES = np.array([3.0, 7.0, 8.0, 6.0])
THRESHOLD = 1.8


def sigmoid_2d(gamma: float = 1.8) -> Scenario:
    """A larger `gamma` moves the failure set away from the inputs' mean."""
    from scipy import stats

    def margin(x: np.ndarray) -> np.ndarray:
        risk = np.abs((expit(x[:, :, None] - gamma - CENTRES) * HEIGHTS).sum(axis=2))
        return THRESHOLD - risk.sum(axis=1)

    inputs = dict.fromkeys(["x1", "x2"], stats.norm(5, 0.5))
    return Scenario("sigmoid_2d", inputs, margin, monotone=dict.fromkeys(inputs, +1), deterministic=True)
