"""Uniform draws from a box around the median."""

from dataclasses import dataclass

import numpy as np

from harness import ConfigError
from harness.hookspecs import Evaluator, Samples

FIRST_HALF_WIDTH = 4.0  # deviations
WIDEST = 36.0  # the normal tail underflows just beyond
GROWTH = 1.5
PILOT_SHARE = 0.05
ENOUGH_FAILURES = 0.05  # the share of a pilot that must fail for its box to be kept


@dataclass(frozen=True)
class Uniform:
    """`half_width` is in standard deviations. By default the box grows until it holds failures."""

    half_width: float | None = None

    def __post_init__(self) -> None:
        if self.half_width is not None and not 0 < self.half_width <= WIDEST:
            raise ConfigError(f"Option sampler.half_width is {self.half_width:g}. Give above 0, up to {WIDEST:g}.")

    def explore(self, evaluator: Evaluator, calls: int, rng: np.random.Generator) -> Samples:
        def draw(count: int, half_width: float) -> Samples:
            return evaluator.evaluate(rng.uniform(-half_width, half_width, (count, evaluator.scenario.dimension)))

        if self.half_width is not None:
            return draw(calls, self.half_width)
        size = int(PILOT_SHARE * calls) + 1
        width = best_width = FIRST_HALF_WIDTH
        samples = draw(size, width)
        best_share = samples.failed.mean()
        while best_share < ENOUGH_FAILURES and width < WIDEST:
            width = min(GROWTH * width, WIDEST)
            pilot = draw(size, width)
            samples += pilot
            if pilot.failed.mean() > best_share:
                best_width, best_share = width, pilot.failed.mean()
        return samples + draw(calls - len(samples), best_width)
