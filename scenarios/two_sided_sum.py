"""Glasserman and Wang's sum, which can fail at either end and whose inputs are not all Gaussian."""

import numpy as np

from harness import ConfigError, Scenario, SumOfTerms

LIMIT_PER_STEP = 1.5
MOST_STEPS = 5000  # each takes two inputs


def two_sided_sum(steps: int = 30) -> Scenario:
    """Each step is a N(1.5, 1) gain less an Exp(1) loss. The sum fails at 1.5 times `steps`, either way."""
    from scipy import stats

    if not 1 <= steps <= MOST_STEPS:
        raise ConfigError(f"Option scenario.steps is {steps}. Give 1 to {MOST_STEPS}.")
    gains = dict.fromkeys((f"gain_{index + 1}" for index in range(steps)), stats.norm(1.5, 1))
    losses = dict.fromkeys((f"loss_{index + 1}" for index in range(steps)), stats.expon())
    limit = LIMIT_PER_STEP * steps

    def margin(x: np.ndarray) -> np.ndarray:
        return limit - np.abs(x[:, :steps].sum(axis=1) - x[:, steps:].sum(axis=1))

    weights = dict.fromkeys(gains, 1.0) | dict.fromkeys(losses, -1.0)
    return Scenario(
        "two_sided_sum",
        gains | losses,
        margin,
        sum_of_terms=SumOfTerms(weights, above=limit, below=-limit),
        deterministic=True,
    )
