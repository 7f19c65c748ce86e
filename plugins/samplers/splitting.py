"""Stage 1 by adaptive multilevel splitting."""

from dataclasses import dataclass

import numpy as np

from harness.hookspecs import Evaluator, Samples

from .._splitting import check_share, levels
from .._widening import RESCUE_SHARE, widen

LEVELS = 20  # that the calls are planned to last for
LEAST_PARTICLES = 20


@dataclass(frozen=True)
class Splitting:
    """Keeps `survivor_share` of the particles at each level, and starts afresh while calls remain."""

    survivor_share: float = 0.1

    def __post_init__(self) -> None:
        check_share("sampler", self.survivor_share)

    def explore(self, evaluator: Evaluator, calls: int, rng: np.random.Generator) -> Samples:
        batches: list[Samples] = []
        count = max(calls // LEVELS, LEAST_PARTICLES)
        while True:
            left = calls - sum(map(len, batches))
            found = any(batch.failed.any() for batch in batches)
            available = left if found else left - int(RESCUE_SHARE * calls)
            if available < count:
                return Samples.joined(batches if found else [*batches, widen(evaluator, left, rng)])
            batches += [each.simulated for each in levels(evaluator, count, available, self.survivor_share, rng)]
