"""Stage 1 by uniform draws from a box around the median."""

from dataclasses import dataclass

import numpy as np

from harness.hookspecs import Evaluator, Samples

from .._uniform import Cube, check_half_width, grow_cube

PILOT_SHARE = 0.05


@dataclass(frozen=True)
class Uniform:
    """`half_width` is in standard deviations. By default the box grows until it holds failures."""

    half_width: float | None = None

    def __post_init__(self) -> None:
        check_half_width("sampler", self.half_width)

    def explore(self, evaluator: Evaluator, calls: int, rng: np.random.Generator) -> Samples:
        if self.half_width is not None:
            return evaluator.evaluate(Cube(evaluator.scenario.dimension, self.half_width).draw(calls, rng))
        cube, pilots = grow_cube(evaluator, int(PILOT_SHARE * calls) + 1, rng)
        return pilots + evaluator.evaluate(cube.draw(calls - len(pilots), rng))
