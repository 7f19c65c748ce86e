"""The default: one budget gives an estimate and the strongest bounds that the declarations allow."""

from dataclasses import dataclass, replace

import numpy as np

from harness import ConfigError, Scenario
from harness.hookspecs import Assumption, Bound, Findings, Run
from harness.statistics.means import betting_lower

from ._audit import check_monotone, declared, probe
from ._screening import Round
from ._stages import LEAST_BUDGET, correlation_warnings, directions, explore, refuted, trained_on
from ._weighted import not_converged
from .convex_bound import convex_upper
from .deep_prae_mod import DeepPraeMod, outer_limit, second_stage
from .monotone_band import band_bounds

BAND_INPUTS = 7  # past this the band is looser than the convex bound, as hulls weaken with each input
CLEAR_GAP = 4.0  # standard errors by which a certified bound must exclude the estimate to discredit it
MOST_BEFORE_STAGE_2 = 0.85  # of the budget


@dataclass(frozen=True)
class DeepPrae(DeepPraeMod):
    """`bound_share` of the budget goes to a certified upper bound, if a declaration allows one."""

    bound_share: float = 0.42

    def __post_init__(self) -> None:
        super().__post_init__()
        if not 0.1 <= self.bound_share <= MOST_BEFORE_STAGE_2 - self.explore_share:
            raise ConfigError(
                f"Option estimator.bound_share is {self.bound_share:g}. Give at least 0.1, and with "
                f"explore_share at most {MOST_BEFORE_STAGE_2}."
            )

    def estimate(self, run: Run) -> Findings:
        run.need_budget(LEAST_BUDGET)
        scenario, evaluator, alpha = run.scenario, run.evaluator, 1 - run.confidence
        samples = explore(run, int(self.explore_share * evaluator.budget))
        surrogate = trained_on(samples, run.rng)
        assumptions: dict[str, Assumption] = {}
        if names := declared(scenario):
            samples, assumptions = probe(run, samples, surrogate.classifier, names)

        # Chosen before any draw that a bound counts, so the choice costs no confidence.
        basis = _basis(scenario, assumptions)
        reserved = int(self.bound_share * evaluator.budget) if basis else 0
        # The better of two bounds needs each at half the risk.
        lower_alpha = alpha / 2 if basis == "monotone" else alpha
        upper_alpha = alpha / 2 if basis and samples.failed.all() == samples.failed.any() else alpha
        findings, rounds, samples = second_stage(
            run, samples, surrogate, evaluator.remaining - reserved, min(lower_alpha, upper_alpha)
        )
        if rounds:
            findings = _with_undeclared_bounds(findings, rounds, lower_alpha, alpha)

        certified = Findings()
        if basis == "monotone" and (signs := directions(scenario)) is not None:
            certified, samples = band_bounds(run, samples, surrogate, signs, lower_alpha, upper_alpha)
        elif basis == "convex":
            guide = findings.estimate.value if findings.estimate else None
            certified, widened = convex_upper(run, evaluator.remaining, upper_alpha, guide)
            samples += widened
        assumptions |= check_monotone(scenario, samples)
        if basis and not refuted(assumptions, basis):
            findings = _strengthened(findings, certified)
        if findings.status == "no_failure_found" and samples.failed.any():
            findings = not_converged(findings, "the first failure was found after Stage 2. Raise the budget.")
        if not declared(scenario):
            findings = replace(findings, diagnostics=findings.diagnostics | {"advice": _advice(run)})
        return replace(findings, assumptions=assumptions, warnings=findings.warnings + correlation_warnings(scenario))


def _basis(scenario: Scenario, assumptions: dict[str, Assumption]) -> str | None:
    """The standing declaration that should give the tighter upper bound."""
    monotone = directions(scenario) is not None and not refuted(assumptions, "monotone")
    convex = scenario.convex and not refuted(assumptions, "convex")
    if monotone and not (convex and scenario.dimension > BAND_INPUTS):
        return "monotone"
    return "convex" if convex else None


def _with_undeclared_bounds(findings: Findings, rounds: list[Round], lower_alpha: float, alpha: float) -> Findings:
    """A certified lower bound from the plain draws, and Deep-PrAE UB with its threshold set from samples."""
    lowest = betting_lower(np.concatenate([each.plain_terms for each in rounds]), lower_alpha)
    findings = replace(findings, lower=Bound(min(lowest, 1.0), "certified", (), "importance_sampling"))
    if findings.estimate is None:
        return findings
    highest = max(outer_limit(rounds[-1], alpha), findings.estimate.interval[1])
    upper = Bound(highest, "empirical", (), "calibrated_classifier")
    return replace(findings, upper=upper, diagnostics=findings.diagnostics | {"empirical_upper": highest})


def _strengthened(findings: Findings, certified: Findings) -> Findings:
    lowers = [bound for bound in (findings.lower, certified.lower) if bound]
    uppers = [bound for bound in (findings.upper, certified.upper) if bound and bound.grade == "certified"]
    lower, upper = max(lowers, key=lambda bound: bound.value), min(uppers, key=lambda bound: bound.value)
    findings = replace(findings, lower=lower, upper=upper, diagnostics=findings.diagnostics | certified.diagnostics)
    if (estimate := findings.estimate) and estimate.value + CLEAR_GAP * estimate.std_error < lower.value:
        return not_converged(findings, "it is well below the certified lower bound, so it missed a way of failing.")
    return findings


def _advice(run: Run) -> str:
    """What a declaration would buy; docs/benchmarks.md has the measurements behind it."""
    floor = -np.log(1 - run.confidence) / run.evaluator.budget
    dimension = run.scenario.dimension
    monotone = "usually within 25%" if dimension < BAND_INPUTS else f"but a loose one at {dimension} inputs"
    return (
        f"With nothing declared, this budget can certify no upper bound below {floor:.1e}. If it is true of the "
        f"scenario, declaring monotone would certify one, {monotone}; and convex one often within 10 times the truth."
    )
