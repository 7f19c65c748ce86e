"""Tells when a margin draws random numbers, and when two of its answers are the same."""

import pickle
import random
import threading
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._scenario.scenario import Scenario
from .seeds import takes_seeds

ROUNDING = 1e-4  # relative; single precision rounds differently in batches of different sizes


def declared_noise(scenario: Scenario) -> str | None:
    """Why the simulator is known to be noisy before any call. An adapter passes seeds on, and has `drew_noise`."""
    is_seeded = takes_seeds(scenario.margin) and not hasattr(scenario.margin, "drew_noise")
    return "its margin takes `seeds`" if is_seeded and not scenario.deterministic else None


def generator_states(held: Sequence[Any]) -> bytes:
    """Of the global generators and the `held` ones. Other threads may draw from Python's, as Dask's do."""
    states = [np.random.get_state(), *map(_state_of, held)]  # noqa: NPY002
    is_alone = threading.current_thread() is threading.main_thread()
    return pickle.dumps([states, random.getstate() if is_alone else None])


def _state_of(generator: Any) -> Any:
    if isinstance(generator, random.Random):
        return None if isinstance(generator, random.SystemRandom) else generator.getstate()
    if isinstance(generator, np.random.RandomState):
        return generator.get_state(legacy=False)
    return getattr(generator, "bit_generator", generator).state


def agree(first: np.ndarray, second: np.ndarray, scale: float = 0.0, tolerance: float = ROUNDING) -> np.ndarray:
    """Which margins are the same but for rounding. `scale` is the usual size of one. A NaN agrees with nothing."""
    return np.isclose(first, second, rtol=tolerance, atol=tolerance * scale)


def is_measured(margins: np.ndarray) -> np.ndarray:
    """A pass or fail outcome can be repeated by luck, and a measured quantity cannot."""
    with np.errstate(over="ignore", invalid="ignore"):
        return (np.abs(margins) < 1e12) & (np.round(margins, 1) != margins)
