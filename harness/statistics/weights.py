"""Importance weights: their quality, and sampling in proportion to them."""

import numpy as np


def relative(log_weights: np.ndarray) -> np.ndarray:
    """Weights scaled so that the largest is 1."""
    return np.exp(log_weights - log_weights.max())


def hedged_shares(log_likelihoods: np.ndarray) -> np.ndarray:
    """A mixture's shares: half by likelihood, and half equal so that no component's weights are large."""
    likelihoods = relative(log_likelihoods)
    return (likelihoods / likelihoods.sum() + 1 / len(likelihoods)) / 2


def effective_size(weights: np.ndarray) -> float:
    """Kish's effective sample size; 0 if no weight is positive."""
    if not weights.any():
        return 0.0
    scaled = weights / weights.max()
    return float(scaled.sum() ** 2 / np.square(scaled).sum())


def inclusion_chances(priorities: np.ndarray, count: float) -> np.ndarray:
    """Chances in proportion to positive `priorities`, capped at 1, that add up to `count`."""
    if count >= len(priorities):
        return np.ones(len(priorities))
    chances, certain = np.ones(len(priorities)), np.zeros(len(priorities), dtype=bool)
    while True:
        rest = priorities[~certain]
        chances[~certain] = rest * ((count - certain.sum()) / rest.sum())
        if chances.max() <= 1:
            return chances
        certain |= chances > 1
        chances[certain] = 1


def systematic_sample(chances: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Indices such that each is taken as often, on average, as its chance. The chances add up to an integer."""
    edges = np.cumsum(chances)
    marks = rng.random() + np.arange(round(edges[-1]))
    return np.minimum(np.searchsorted(edges, marks, side="right"), len(chances) - 1)


def weighted_mean(values: np.ndarray, weights: np.ndarray) -> tuple[float, float]:
    """With its standard error, by the delta method."""
    shares = weights / weights.sum()
    mean, unit = float(shares @ values), float(np.abs(values).max()) or 1.0
    return mean, unit * float(np.linalg.norm(shares * (values - mean) / unit))
