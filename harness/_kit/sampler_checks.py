"""The checks of a Stage 1 sampler."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._evaluation.samples import Samples
from .._registry import Registry
from .._scenario.scenario import Scenario
from ..hookspecs import Sampler
from . import problems, watched_run
from .checks import Mistake, Note, Suite

CALLS = 307  # about Stage 1 at the least budget; a prime, so that rounds do not divide it
BUDGET = 10_000  # larger, as in a run, where the evaluator does not hold a sampler to its share


@dataclass
class SamplerTrial:
    registry: Registry
    build: Callable[[], Sampler]

    def attempt(self, problem: Scenario) -> watched_run.Attempt:
        return watched_run.watched(
            self.registry, problem, BUDGET, 0, lambda run: self.build().explore(run.evaluator, CALLS, run.rng)
        )

    @cached_property
    def first(self) -> watched_run.Attempt:
        return self.attempt(problems.overload())

    @cached_property
    def again(self) -> watched_run.Attempt:
        return self.attempt(problems.overload())


def keeps_to_its_calls(trial: SamplerTrial) -> None:
    _require_within_calls(trial.first)


def returns_samples(trial: SamplerTrial) -> None:
    _require_samples(trial.first)


def returns_what_it_simulated(trial: SamplerTrial) -> None:
    returned, simulated = _rows(trial.first.returned), set().union(*map(_rows, trial.first.batches))
    if invented := returned - simulated:
        raise Mistake(
            f"{len(invented):,} of its rows are not as the evaluator gave them, and bounds would rest on them. "
            "Return the evaluator's Samples unchanged, in standard normal coordinates."
        )
    if dropped := simulated - returned:
        raise Mistake(
            f"It left out {len(dropped):,} of the {len(simulated):,} points that it simulated. Estimators learn from "
            "safe points too: join every batch with Samples.joined."
        )


def finds_both_outcomes(trial: SamplerTrial) -> None:
    if (failed := trial.first.returned.failed).all() or not failed.any():
        raise Note(
            f"In {CALLS} calls it saw only one side of a flat boundary with a probability of {problems.TRUTH:.1e} "
            "beyond it. An estimator needs both. Points are in standard normal coordinates, and a margin <= 0 fails."
        )


def copes_without_a_failure(trial: SamplerTrial) -> None:
    attempt = trial.attempt(problems.never_fails())
    _require_within_calls(attempt)
    _require_samples(attempt)


def _require_within_calls(attempt: watched_run.Attempt) -> None:
    if attempt.asked > CALLS:
        raise Mistake(
            f"It asked for {attempt.asked:,} calls where it was given {CALLS}. Keep to the argument `calls`: "
            "the rest of evaluator.remaining belongs to the estimator."
        )


def _require_samples(attempt: watched_run.Attempt) -> None:
    if not isinstance(samples := attempt.result(), Samples):
        raise Mistake(f"explore returned {type(samples).__name__}. Return the Samples from evaluator.evaluate.")
    if len(samples) < 2:
        raise Mistake("explore returned fewer than two points. Return every point that it simulated, safe ones too.")


def _rows(samples: Samples) -> set[tuple[float, ...]]:
    return set(map(tuple, np.column_stack([samples.points, samples.margins]).tolist()))


SUITE = Suite(
    essential=(keeps_to_its_calls, returns_samples),
    others=(
        watched_run.calls_only_through_the_evaluator,
        returns_what_it_simulated,
        watched_run.follows_the_seed,
        watched_run.leaves_global_random_state_alone,
        finds_both_outcomes,
        copes_without_a_failure,
    ),
)
