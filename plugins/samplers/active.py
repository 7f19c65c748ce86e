"""Lets a Gaussian process choose the calls, which suits a smooth margin and a costly simulator."""

from dataclasses import dataclass

import numpy as np

from harness.hookspecs import Evaluator, Samples

from .._active_search import MOST_INPUTS, OPENING_SHARE, ActiveSearch
from .boundary import Boundary


@dataclass(frozen=True)
class Active:
    """Opens on growing shells, then simulates in batches where a Gaussian process doubts the outcome most.

    With more inputs than a process can learn, it does as `boundary` does.
    """

    def explore(self, evaluator: Evaluator, calls: int, rng: np.random.Generator) -> Samples:
        if evaluator.scenario.dimension > MOST_INPUTS:
            return Boundary().explore(evaluator, calls, rng)
        search, opening = ActiveSearch(evaluator, evaluator.earlier, rng), int(OPENING_SHARE * calls)
        search.open(opening)
        search.refine(calls - opening)
        return search.samples[len(evaluator.earlier) :]
