"""The overshoot of a random walk, from the probabilistic-efficiency paper. It has ten dominating points."""

import numpy as np

from harness import Scenario

from ._checks import require_positive

STEPS = 10
BARRIER = 3.0


def random_walk(sigma: float = 0.2) -> Scenario:
    """`sigma` is the deviation of each step."""
    from scipy import stats

    from harness.models.graph import ReluGraph
    from harness.models.known import Component, KnownModel

    require_positive(sigma=sigma)
    inputs = dict.fromkeys((f"step_{index + 1}" for index in range(STEPS)), stats.norm(0, sigma))
    overshoots = ReluGraph.dense([(np.triu(np.ones((STEPS, STEPS))), np.full(STEPS, -BARRIER))])
    model = KnownModel(overshoots, (Component(np.zeros(STEPS), np.full(STEPS, sigma)),), tolerance=1e-12)
    return Scenario(
        "random_walk",
        inputs,
        _clearance,
        monotone=dict.fromkeys(inputs, +1),
        convex=True,
        deterministic=True,
        model=model,
    )


def _clearance(x: np.ndarray) -> np.ndarray:
    return BARRIER - x.cumsum(axis=1).max(axis=1)
