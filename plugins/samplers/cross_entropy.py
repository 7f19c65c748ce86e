"""Stage 1 by the cross-entropy method, as in the Deep-PrAE paper."""

from dataclasses import dataclass

import numpy as np

from harness.hookspecs import Evaluator, Samples

from .._cross_entropy import check_options, rounds
from .._widening import RESCUE_SHARE, widen

ROUNDS = 16
LEAST_DRAWS = 20


@dataclass(frozen=True)
class CrossEntropy:
    """Fits `components` Gaussians to the `elite_share` of each round with the lowest margins."""

    components: int = 1
    elite_share: float = 0.1

    def __post_init__(self) -> None:
        check_options("sampler", self.components, self.elite_share)

    def explore(self, evaluator: Evaluator, calls: int, rng: np.random.Generator) -> Samples:
        batches: list[Samples] = []
        draws = max(calls // ROUNDS, LEAST_DRAWS)
        for step in rounds(evaluator, draws, calls, self.components, self.elite_share, rng):
            batches.append(step.samples)
            left = calls - draws * len(batches)
            if left - draws < RESCUE_SHARE * calls and not any(batch.failed.any() for batch in batches):
                return Samples.joined([*batches, widen(evaluator, left, rng)])
        return Samples.joined(batches)
