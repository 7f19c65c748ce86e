"""Tells when a margin is noisy by its signature, and when two of its answers are the same."""

import numpy as np
from numpy.typing import ArrayLike

from .._scenario.scenario import Scenario
from .seeds import takes_seeds

ROUNDING = 1e-4  # relative; single precision rounds differently in batches of different sizes
MATERIAL = 1e-2  # of a usual margin; a closed loop can grow rounding
GROSS = 0.05  # of a usual margin; a solver whose steps depend on the batch stays within this
BY_BATCH = "a row's margin differs a little with the other rows of its batch"
FROZEN = (
    "The margin seeds a generator with the same value on every call, so the figures hold only for that one draw, and "
    "no bound is given. If it is noise, add a parameter `seeds`, and draw each row's noise from "
    "np.random.default_rng(seed). If those numbers are meant as constants, declare deterministic=True."
)


def declared_noise(scenario: Scenario) -> str | None:
    """Why the simulator is known to be noisy before any call. An adapter passes seeds on, and has `drew_noise`."""
    is_seeded = takes_seeds(scenario.margin) and not hasattr(scenario.margin, "drew_noise")
    return "its margin takes `seeds`" if is_seeded and not scenario.deterministic else None


def scale_of(margins: np.ndarray) -> float:
    """The usual size of a margin."""
    finite = np.abs(margins[np.isfinite(margins)])
    return float(np.quantile(finite, 0.5, method="lower")) if len(finite) else 0.0


def agree(first: ArrayLike, second: ArrayLike, scale: float = 0.0, tolerance: float = ROUNDING) -> np.ndarray:
    """Which margins are the same but for rounding. `scale` is the usual size of one. A NaN agrees with nothing."""
    with np.errstate(over="ignore"):
        return np.asarray(np.isclose(first, second, rtol=tolerance, atol=tolerance * scale))


def is_measured(margins: np.ndarray) -> np.ndarray:
    """A pass or fail outcome can be repeated by luck, and a measured quantity cannot."""
    with np.errstate(over="ignore", invalid="ignore"):
        return (np.abs(margins) < 1e12) & (np.round(margins, 1) != margins)
