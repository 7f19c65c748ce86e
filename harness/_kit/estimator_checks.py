"""The checks of an estimator."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import get_args

from .._errors import ConfigError
from .._registry import Registry
from .._results.findings import Bound, Estimate, Findings, Grade, Status
from .._results.review import share_spent
from .._scenario.scenario import Scenario
from ..hookspecs import Estimator
from . import problems, watched_run
from .checks import Mistake, Note, Skip, Suite

BUDGETS = (2003, 10_007, 100_003)  # the first that it accepts is used; primes, so that batches do not divide them
ASSUMPTIONS = ("monotone", "convex", "sum_of_terms", "model", "repeatable")


@dataclass
class EstimatorTrial:
    registry: Registry
    build: Callable[[], Estimator]

    def attempt(self, problem: Scenario, seed: int = 0) -> watched_run.Attempt:
        for budget in BUDGETS:
            attempt = watched_run.watched(self.registry, problem, budget, seed, lambda run: self.build().estimate(run))
            if attempt.asked or not isinstance(attempt.error, ConfigError):
                return attempt
        raise Skip(f"It refuses the test problem: {attempt.error}")

    def on_overload(self, seed: int = 0) -> watched_run.Attempt:
        try:
            return self.attempt(problems.overload(), seed)
        except Skip as refusal:
            with suppress(Skip):
                return self.attempt(problems.finite_overload(), seed)
            raise refusal

    @cached_property
    def first(self) -> watched_run.Attempt:
        return self.on_overload()

    @cached_property
    def again(self) -> watched_run.Attempt:
        return self.on_overload()


def keeps_to_the_budget(trial: EstimatorTrial) -> None:
    _require_within_budget(trial.first)


def returns_valid_findings(trial: EstimatorTrial) -> None:
    findings = _valid_findings(trial.first)
    if not (findings.estimate or findings.bounds):
        raise Mistake(f"It gave no figure for an easy problem, and the status {findings.status}. Give at least one.")


def repeats_its_figures(trial: EstimatorTrial) -> None:
    first, again = trial.first.result(), trial.again.result()
    if any(getattr(first, name) != getattr(again, name) for name in ("status", "estimate", "lower", "upper", "bounds")):
        raise Mistake("One seed gave different figures in two runs. Take all randomness from run.rng.")


def agrees_with_a_known_answer(trial: EstimatorTrial) -> None:
    findings = _valid_findings(trial.first)
    if not (miss := _miss(findings)):
        if findings.status != "complete":
            raise Note(f"Its status on an easy problem is {findings.status}, so only certified bounds were compared.")
        return
    told = f"The true probability is {problems.TRUTH:.3e}, but at {watched_run.CONFIDENCE:.1%} confidence {miss}."
    if not _miss(_valid_findings(trial.on_overload(seed=1))):
        raise Note(f"{told} With another seed it was right, so that may be chance. Measure its coverage.")
    raise Mistake(
        f"{told} Another seed missed too. Check that each draw is weighted by the standard normal density over the "
        "proposal's, that a margin <= 0 counts as the failure, and that the width follows run.confidence."
    )


def claims_no_certainty_without_a_failure(trial: EstimatorTrial) -> None:
    attempt = trial.attempt(problems.never_fails())
    _require_within_budget(attempt)
    findings = _valid_findings(attempt)
    estimate, lower, upper = findings.estimate, findings.lower, findings.upper
    if lower and lower.value > 0:
        raise Mistake(f"It gave a lower bound of {lower.value:.1e} for a scenario that never fails.")
    # However n calls are placed, some set of probability p is hit with a chance of at most n p.
    least = watched_run.CONFIDENCE / (attempt.asked + 1)
    if upper and upper.grade == "certified" and not upper.assumes and upper.value < least:
        raise Mistake(
            f"It saw no failure in {attempt.asked:,} calls, and certified {upper.value:.1e} with no assumption. Those "
            f"calls cannot certify less than {least:.1e}. Grade the bound empirical, or name what it assumes."
        )
    if findings.status == "complete" and estimate is not None:
        raise Mistake(
            f"It saw no failure, yet reported an estimate of {estimate.value:.1e} as complete. "
            'Return Findings(status="no_failure_found").'
        )


def _require_within_budget(attempt: watched_run.Attempt) -> None:
    if attempt.asked > attempt.budget:
        raise Mistake(
            f"It asked for {attempt.asked:,} calls from a budget of {attempt.budget:,}. Cut the last batch to "
            "run.evaluator.remaining, and refuse too small a budget with run.need_budget."
        )


def _valid_findings(attempt: watched_run.Attempt) -> Findings:
    if not isinstance(findings := attempt.result(), Findings):
        raise Mistake(f"estimate returned {type(findings).__name__}. Return harness.hookspecs.Findings.")
    if findings.status not in get_args(Status):
        raise Mistake(f"The status is {findings.status!r}. Use complete, no_failure_found or not_converged.")
    if (estimate := findings.estimate) is not None:
        if not isinstance(estimate, Estimate):
            raise Mistake(f"The estimate is a {type(estimate).__name__}. Give Estimate(value, std_error, interval).")
        low, high = estimate.interval
        if not (0 <= low <= estimate.value <= high <= 1 and 0 <= estimate.std_error < math.inf):
            raise Mistake(f"{estimate} needs a finite error, and its value within an interval clipped to 0 and 1.")
    for bound in (findings.lower, findings.upper, *findings.bounds):
        if bound is not None:
            _require_valid_bound(bound, findings)
    if (spent := share_spent(findings)) > 1:
        raise Mistake(
            f"The shares of its certified bounds on one side add up to {spent:g}, which costs the result confidence. "
            "Compute each at a share of 1 - run.confidence, and state that as Bound.share."
        )
    if isinstance(findings.warnings, str) or not all(isinstance(each, str) for each in findings.warnings):
        raise Mistake("warnings must be a list of sentences.")
    return findings.with_bounds(findings.every_bound())


def _require_valid_bound(bound: Bound, findings: Findings) -> None:
    if not isinstance(bound, Bound):
        raise Mistake(f"A bound is a {type(bound).__name__}. Give Bound(value, grade, assumes, method).")
    if not 0 <= bound.value <= 1:
        raise Mistake(f"A bound is {bound.value}. Clip it to 0 and 1.")
    if bound.grade not in get_args(Grade):
        raise Mistake(f"A bound's grade is {bound.grade!r}. Use certified if it is proven, and otherwise empirical.")
    if isinstance(bound.assumes, str) or not set(bound.assumes) <= {*ASSUMPTIONS, *findings.assumptions}:
        raise Mistake(
            f"A bound assumes {bound.assumes!r}. Give a tuple of names, such as ('monotone',), each among "
            f"{', '.join(ASSUMPTIONS)} or the keys of Findings.assumptions, so that a refuted one withdraws it."
        )


def _miss(findings: Findings) -> str | None:
    """The first claim that the truth contradicts. An unfinished run claims only its certified bounds."""
    complete, truth = findings.status == "complete", problems.TRUTH
    above, below = truth * (1 + 1e-9), truth * (1 - 1e-9)  # an exact method may round
    if complete and (estimate := findings.estimate) and (estimate.interval[0] > above or estimate.interval[1] < below):
        return f"its interval is {estimate.interval[0]:.3e} to {estimate.interval[1]:.3e}"
    if (lower := findings.lower) and (complete or lower.grade == "certified") and lower.value > above:
        return f"its lower bound is {lower.value:.3e}"
    if (upper := findings.upper) and (complete or upper.grade == "certified") and upper.value < below:
        return f"its upper bound is {upper.value:.3e}"
    return None


SUITE = Suite(
    essential=(keeps_to_the_budget, returns_valid_findings),
    others=(
        watched_run.calls_only_through_the_evaluator,
        watched_run.follows_the_seed,
        watched_run.leaves_global_random_state_alone,
        repeats_its_figures,
        agrees_with_a_known_answer,
        claims_no_certainty_without_a_failure,
    ),
)
