"""Runs a sampler or an estimator on a known problem while watching it, and holds the checks that both face."""

import pickle
import random
import sys
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np
from threadpoolctl import threadpool_limits

from .._config.settings import DEFAULT_METHODS
from .._evaluation.caller import plain_caller
from .._evaluation.evaluator import Evaluator
from .._evaluation.samples import Samples
from .._registry import Choice, Registry
from .._scenario.scenario import Scenario
from ..hookspecs import Run
from .checks import Mistake, Note

CONFIDENCE = 0.999  # so that a sound method is seldom blamed


@dataclass
class Attempt:
    """What a method returned, and what it did meanwhile."""

    budget: int
    returned: Any = None
    error: BaseException | None = None
    batches: list[Samples] = field(default_factory=list)
    asked: int = 0  # calls, with those that the evaluator refused
    simulated: int = 0  # rows that reached the margin by any route
    touched: list[str] = field(default_factory=list)  # global generators
    drew: bool = False  # from the run's generator

    def result(self) -> Any:
        if self.error is not None:
            raise self.error
        return self.returned

    @property
    def points(self) -> np.ndarray:
        return Samples.joined(self.batches).points if self.batches else np.empty(0)


class Trial(Protocol):
    """Two attempts with one seed."""

    @property
    def first(self) -> Attempt: ...

    @property
    def again(self) -> Attempt: ...


def watched(registry: Registry, problem: Scenario, budget: int, seed: int, method: Callable[[Run], Any]) -> Attempt:
    """The core's review is left out, as it would mend some mistakes, and so are the observers of real runs."""
    attempt = Attempt(budget)

    def margin(x: np.ndarray) -> Any:
        attempt.simulated += len(x)
        return problem.margin(x)

    class Watcher(Evaluator):
        def evaluate(self, points: np.ndarray) -> Samples:
            attempt.asked += len(points)
            samples = super().evaluate(points)
            attempt.batches.append(samples[np.arange(len(samples))])  # a copy, in case the method writes to it
            return samples

    scenario, rng = replace(problem, margin=margin), np.random.default_rng(seed)
    sampler, solver = (registry.build(kind, Choice(DEFAULT_METHODS[kind]))[0] for kind in ("sampler", "solver"))
    with closing(registry.build("executor", Choice("serial"))[0]) as executor, threadpool_limits(1, "blas"):
        evaluator = Watcher(scenario, budget, plain_caller(scenario, executor))
        before, unused = _global_states(), _state_of(rng)
        try:
            attempt.returned = method(Run(scenario, evaluator, sampler, solver, rng, CONFIDENCE))
        except (Exception, SystemExit) as error:
            attempt.error = error
        after = _global_states()
    attempt.touched = [name for name, state in before.items() if after[name] != state]
    attempt.drew = _state_of(rng) != unused
    return attempt


def _state_of(rng: np.random.Generator) -> bytes:
    return pickle.dumps((rng.bit_generator.state, rng.bit_generator.seed_seq))  # `spawn` changes only the second


def _global_states() -> dict[str, object]:
    states: dict[str, object] = {"random": random.getstate()}
    states["np.random"] = pickle.dumps(np.random.get_state())  # noqa: NPY002
    if torch := sys.modules.get("torch"):
        states["torch"] = torch.get_rng_state().numpy().tobytes()
    return states


def calls_only_through_the_evaluator(trial: Trial) -> None:
    if (hidden := trial.first.simulated - trial.first.asked) > 0:
        raise Mistake(
            f"It made {hidden:,} calls of scenario.margin itself, which escape the budget, the workers and the "
            "journal. Use evaluator.evaluate(points), with points in standard normal coordinates."
        )


def leaves_global_random_state_alone(trial: Trial) -> None:
    if touched := dict.fromkeys(trial.first.touched + trial.again.touched):
        raise Mistake(
            f"It drew from or seeded the global generator of {' and '.join(touched)}. Draw from the `rng` that it "
            "is given, and pass that to SciPy as random_state=rng."
        )


def follows_the_seed(trial: Trial) -> None:
    if not np.array_equal(trial.first.points, trial.again.points):
        raise Mistake(
            "One seed led to different points in two runs. Take all randomness from the `rng` that it is given, "
            "and keep no state between runs."
        )
    if not trial.first.drew:
        raise Note("It never drew from the `rng` that it is given, so `seed` changes nothing. Is a seed fixed in it?")
