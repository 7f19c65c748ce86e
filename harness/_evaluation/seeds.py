"""The seeds that a noisy simulator gets."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._scenario.scenario import has_parameter

SEEDS = 2**31  # outside programs often read a seed as a signed 32-bit integer


def takes_seeds(margin: Callable[..., Any]) -> bool:
    return has_parameter(margin, "seeds")


def seeds_for(run_seed: int, calls: np.ndarray) -> np.ndarray:
    """A seed for each call index. Every step is a bijection of 31 bits, so none is repeated in a run."""
    seeds, mask = calls.astype(np.uint64), np.uint64(SEEDS - 1)
    for key in np.random.SeedSequence(run_seed, spawn_key=(SEEDS,)).generate_state(3):
        seeds = ((seeds + np.uint64(key)) & mask) * np.uint64(0x2C1B3C6D) & mask
        seeds ^= seeds >> np.uint64(15)
    return seeds.astype(np.int64)
