"""Deep-PrAE Mod: Stage 2 asks the real simulator, so the estimate is unbiased whatever was learned."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import chdtrc, ndtri

from harness import ConfigError
from harness.geometry.dominating import dominating_among
from harness.hookspecs import Estimate, Findings, Run, Samples
from harness.learning.surrogate import Surrogate

from ._steps.audit import check_monotone
from ._steps.counting import Count
from ._steps.screening import ROUND_WEIGHTS, Round, screened_rounds
from ._steps.stages import LEAST_BUDGET, described, explore, has_boundary, trained_on
from ._steps.weighted import judged, not_converged

# Past any of these, the interval is not to be trusted.
WORST_RELATIVE_ERROR = 0.25
WORST_OUTER_RATIO = 20.0  # of the set that holds the missed failures, to the estimate
LEAST_AGREEMENT = 1e-4  # the p-value of the rounds' having one mean


@dataclass(frozen=True)
class DeepPraeMod:
    """`explore_share` of the budget goes to Stage 1."""

    handles_faults = True

    explore_share: float = 0.3

    def __post_init__(self) -> None:
        if not 0.1 <= self.explore_share <= 0.7:
            raise ConfigError(f"Option estimator.explore_share is {self.explore_share:g}. Give 0.1 to 0.7.")

    def estimate(self, run: Run) -> Findings:
        run.need_budget(LEAST_BUDGET)
        samples = explore(run, int(self.explore_share * run.evaluator.budget))
        surrogate = trained_on(samples, run.rng)
        findings, _, samples = second_stage(run, samples, surrogate, run.evaluator.remaining, 1 - run.confidence)
        return replace(findings, assumptions=check_monotone(run.scenario, samples))


def second_stage(
    run: Run, samples: Samples, surrogate: Surrogate, calls: int, alpha: float
) -> tuple[Findings, list[Round], Samples]:
    """The estimate, its rounds and all samples so far. `alpha` is for any bound that comes with it."""
    if not has_boundary(samples):  # naive draws are the best left
        run.evaluator.announce("drawing from the input distribution")
        naive = run.evaluator.evaluate(run.rng.standard_normal((calls, run.scenario.dimension)))
        findings = Count.of(naive).findings(run.confidence, alpha)
        return replace(findings, estimate=findings.estimate if naive.failed.any() else None), [], samples + naive
    run.evaluator.announce("Stage 2: importance sampling")
    rounds, samples = screened_rounds(run.evaluator, samples, surrogate, calls, run.rng)
    findings = combine(rounds, run.confidence)
    points = described(run.scenario, dominating_among(samples.points[samples.really_failed]))
    return replace(findings, diagnostics=findings.diagnostics | {"dominating_points": points}), rounds, samples


def outer_limit(last: Round, alpha: float) -> float:
    """The probability of the last classifier's set, widened to hold the failures that it missed."""
    return min(float(last.outer.value - ndtri(alpha) * last.outer.error), 1.0)


def combine(rounds: list[Round], confidence: float) -> Findings:
    """The weighted sum of the rounds, with an interval that allows for skew and for their disagreeing."""
    counted = [(weight, each) for weight, each in zip(ROUND_WEIGHTS, rounds, strict=True) if weight]
    value = float(sum(weight * each.estimate.value for weight, each in counted))
    error = math.hypot(*(weight * each.estimate.error for weight, each in counted))
    if not (value > 0 and error > 0):
        return not_converged(
            Findings(), "failures were found, but they are too few to weigh, or less likely than 1e-300."
        )
    sizes = np.concatenate([weight * each.term_sizes for weight, each in counted])
    scatter = sum(((each.estimate.value - value) / (each.estimate.error or error)) ** 2 for _, each in counted)
    freedom = len(counted) - 1

    # A rare large term is usually absent from a sample, and its variance with it. One more is allowed for.
    largest = float(sizes.max())
    reach = -ndtri((1 - confidence) / 2) * error * math.sqrt(min(max(scatter / freedom, 1), 100))
    interval = (min(max(value - reach, 0.0), 1.0), min(value + reach + largest, 1.0))
    shown = [
        {"value": each.estimate.value, "std_error": each.estimate.error, "weight": weight}
        for weight, each in zip(ROUND_WEIGHTS, rounds, strict=True)
    ]
    real, faulty = ROUND_WEIGHTS @ np.array([(each.real, each.faulty) for each in rounds])
    estimate = Estimate(min(value, 1.0), error, interval)
    without_faults = estimate.value * (float(real / (real + faulty)) if faulty else 1.0)
    diagnostics = {"rounds": shown, "estimate_without_faults": without_faults}
    findings = judged(Findings(estimate=estimate, diagnostics=diagnostics), sizes)
    if error > WORST_RELATIVE_ERROR * value:
        return not_converged(findings, f"its relative error is {error / value:.0%}. Raise the budget.")
    if rounds[-1].outer.value > WORST_OUTER_RATIO * value:
        return not_converged(findings, "the classifier is still far wrong about some failures. Raise the budget.")
    if chdtrc(freedom, scatter) < LEAST_AGREEMENT:
        return not_converged(findings, "its rounds disagree by more than their errors allow. Raise the budget.")
    return findings
