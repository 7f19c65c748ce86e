"""Uniform draws from a cube around the median, in standard coordinates."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from harness import ConfigError
from harness.hookspecs import Evaluator, Samples
from harness.statistics.mixture import squared_norms

FIRST_HALF_WIDTH = 4.0  # deviations
WIDEST = 36.0  # the normal tail underflows just beyond
GROWTH = 1.5
ENOUGH_FAILURES = 0.05  # the share of a pilot that must fail for its cube to be kept


@dataclass(frozen=True)
class Cube:
    dimension: int
    half_width: float

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        return rng.uniform(-self.half_width, self.half_width, (count, self.dimension))

    def log_ratio(self, points: np.ndarray) -> np.ndarray:
        """For points inside the cube."""
        return squared_norms(points) / 2 + self.dimension * math.log(math.sqrt(2 * math.pi) / (2 * self.half_width))

    def mass_outside(self) -> float:
        return -math.expm1(self.dimension * math.log1p(-2 * float(ndtr(-self.half_width))))


def check_half_width(kind: str, half_width: float | None) -> None:
    if half_width is not None and not 0.01 <= half_width <= WIDEST:
        raise ConfigError(f"Option {kind}.half_width is {half_width:g}. Give 0.01 to {WIDEST:g} deviations.")


def grow_cube(evaluator: Evaluator, pilot_size: int, rng: np.random.Generator) -> tuple[Cube, Samples]:
    """Pilots in growing cubes, at most seven. Returns the cube that failed most often, and all the pilots."""
    cubes: list[Cube] = []
    pilots: list[Samples] = []
    while not pilots or (pilots[-1].failed.mean() < ENOUGH_FAILURES and cubes[-1].half_width < WIDEST):
        cubes.append(Cube(evaluator.scenario.dimension, min(FIRST_HALF_WIDTH * GROWTH ** len(cubes), WIDEST)))
        pilots.append(evaluator.evaluate(cubes[-1].draw(pilot_size, rng)))
    return cubes[int(np.argmax([pilot.failed.mean() for pilot in pilots]))], Samples.joined(pilots)
