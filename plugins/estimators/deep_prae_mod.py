"""Deep-PrAE Mod: Stage 2 asks the real simulator, so the estimate is unbiased whatever was learned."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import chdtrc, ndtri

from harness import ConfigError
from harness.geometry.dominating import dominating_among
from harness.hookspecs import Estimate, Findings, Run, Samples

from ._screening import ROUND_WEIGHTS, Round, screened_rounds
from ._stages import LEAST_BUDGET, check_monotone, described, explore
from ._weighted import judged, not_converged
from .naive_mc import count_failures

# Past either of these, the normal approximation behind the interval is not to be trusted.
WORST_RELATIVE_ERROR = 0.25
LEAST_AGREEMENT = 1e-4  # the p-value of the rounds' having one mean


@dataclass(frozen=True)
class DeepPraeMod:
    """`explore_share` of the budget goes to Stage 1."""

    explore_share: float = 0.35

    def __post_init__(self) -> None:
        if not 0.1 <= self.explore_share <= 0.8:
            raise ConfigError(f"Option estimator.explore_share is {self.explore_share:g}. Give 0.1 to 0.8.")

    def estimate(self, run: Run) -> Findings:
        findings, _, samples = self.two_stages(run, 1 - run.confidence)
        return replace(findings, assumptions=check_monotone(run.scenario, samples))

    def two_stages(self, run: Run, alpha: float) -> tuple[Findings, list[Round], Samples]:
        """The estimate, its rounds and all that they learned from. `alpha` is for any bound given."""
        run.need_budget(LEAST_BUDGET)
        evaluator = run.evaluator
        samples = explore(run, int(self.explore_share * evaluator.budget))
        if samples.failed.all() or not samples.failed.any():
            kept = [samples]
            return _without_a_boundary(run, alpha, kept), [], Samples.joined(kept)
        evaluator.announce("Stage 2: importance sampling")
        rounds, samples = screened_rounds(evaluator, samples, evaluator.remaining, run.rng)
        findings = combine(rounds, run.confidence)
        points = described(run.scenario, dominating_among(samples.points[samples.failed]))
        return (
            replace(findings, diagnostics=findings.diagnostics | {"dominating_points": points}),
            rounds,
            samples,
        )


def _without_a_boundary(run: Run, alpha: float, kept: list[Samples]) -> Findings:
    """With no boundary to learn, fresh naive draws are the best that is left."""
    findings = count_failures(run, kept=kept).findings(run.confidence, alpha)
    return replace(findings, estimate=None) if findings.status == "no_failure_found" else findings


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
    findings = judged(
        Findings(estimate=Estimate(min(value, 1.0), error, interval), diagnostics={"rounds": shown}), sizes
    )
    if error > WORST_RELATIVE_ERROR * value:
        return not_converged(findings, f"its relative error is {error / value:.0%}. Raise the budget.")
    if chdtrc(freedom, scatter) < LEAST_AGREEMENT:
        return not_converged(findings, "its rounds disagree by more than their errors allow. Raise the budget.")
    return findings
