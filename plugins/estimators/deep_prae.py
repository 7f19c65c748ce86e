"""The default: one budget gives an estimate and the strongest bounds that the declarations allow."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr

from harness import ConfigError, Scenario
from harness.hookspecs import Assumption, Bound, Findings, Run, Samples
from harness.learning.surrogate import Surrogate
from harness.statistics.means import betting_lower

from ._steps.audit import check_monotone, declared, probe
from ._steps.screening import Round
from ._steps.stages import LEAST_BUDGET, correlation_warnings, explore, has_boundary, refuted, trained_on
from ._steps.weighted import not_converged
from .convex_bound import consistent_with, convex_upper
from .deep_prae_mod import DeepPraeMod, outer_limit, second_stage
from .monotone_band import band_bounds

BAND_INPUTS = 7  # past this the band is looser than the convex bound, as hulls weaken with each input
CLOSING_AUDIT_SHARE = 0.01  # of the budget
MUCH_NEARER = 0.5  # deviations
CLEAR_GAP = 4.0  # standard errors by which a certified bound must exclude the estimate to discredit it
MOST_BEFORE_STAGE_2 = 0.85  # of the budget


@dataclass(frozen=True)
class DeepPrae(DeepPraeMod):
    """`bound_share` of the budget goes to a certified upper bound, if a declaration allows one."""

    bound_share: float = 0.42

    def __post_init__(self) -> None:
        super().__post_init__()
        if not 0.1 <= self.bound_share <= 0.7:
            raise ConfigError(f"Option estimator.bound_share is {self.bound_share:g}. Give 0.1 to 0.7.")

    def estimate(self, run: Run) -> Findings:
        run.need_budget(LEAST_BUDGET)
        scenario, evaluator, alpha = run.scenario, run.evaluator, 1 - run.confidence
        if declared(scenario) and self.explore_share + self.bound_share > MOST_BEFORE_STAGE_2:
            raise ConfigError(
                f"estimator.explore_share and estimator.bound_share add up to more than {MOST_BEFORE_STAGE_2}, "
                "which leaves too few calls for the estimate. Lower one."
            )
        samples = explore(run, int(self.explore_share * evaluator.budget))
        surrogate = trained_on(samples, run.rng)
        assumptions: dict[str, Assumption] = {}
        if names := declared(scenario):
            samples, assumptions = probe(run, samples, surrogate.classifier, names)
            assumptions |= check_monotone(scenario, samples)

        # Chosen before any draw that a bound counts, so the choice costs no confidence.
        basis = _basis(scenario, assumptions)
        reserved = int(self.bound_share * evaluator.budget) if basis else 0
        # The better of two bounds needs each at half the risk.
        lower_alpha = alpha / 2 if basis == "monotone" else alpha
        upper_alpha = alpha / 2 if basis and not has_boundary(samples) else alpha
        findings, rounds, samples = second_stage(
            run, samples, surrogate, evaluator.remaining - reserved, min(lower_alpha, upper_alpha)
        )
        if rounds:
            findings = _with_undeclared_bounds(findings, rounds, lower_alpha, alpha)

        certified, estimated_from = Findings(), len(samples)
        if basis == "monotone" and (signs := scenario.directions) is not None:
            certified, samples = band_bounds(run, samples, surrogate, signs, lower_alpha, upper_alpha)
        elif basis == "convex":
            certified, samples = _convex_bound(run, samples, surrogate, findings, assumptions["convex"], upper_alpha)
        assumptions |= certified.assumptions | check_monotone(scenario, samples)
        if basis and not refuted(assumptions, basis):
            findings = _strengthened(findings, certified)
        if _missed_a_way(findings, samples[:estimated_from], samples[estimated_from:]):
            findings = not_converged(
                findings, "the calls for the bound found failures that it missed. Raise the budget."
            )
        if not declared(scenario):
            findings = replace(findings, diagnostics=findings.diagnostics | {"advice": _advice(run)})
        return replace(findings, assumptions=assumptions, warnings=findings.warnings + correlation_warnings(scenario))


def _basis(scenario: Scenario, assumptions: dict[str, Assumption]) -> str | None:
    """The standing declaration that should give the tighter upper bound."""
    monotone = scenario.directions is not None and not refuted(assumptions, "monotone")
    convex = scenario.convex and not refuted(assumptions, "convex")
    if monotone and not (convex and scenario.dimension > BAND_INPUTS):
        return "monotone"
    return "convex" if convex else None


def _convex_bound(
    run: Run, samples: Samples, surrogate: Surrogate, findings: Findings, so_far: Assumption, alpha: float
) -> tuple[Findings, Samples]:
    """The bound, then a last few probes, since its widened draws may have found new failures."""
    calls = run.evaluator.remaining - int(CLOSING_AUDIT_SHARE * run.evaluator.budget)
    bounded, widened = convex_upper(run, calls, alpha, findings.estimate.value if findings.estimate else None)
    samples, verdicts = probe(run, samples + widened, surrogate.classifier, ["convex"], CLOSING_AUDIT_SHARE)
    closing = so_far if verdicts["convex"].tests == 0 else verdicts["convex"]
    assumptions = {"convex": replace(closing, tests=so_far.tests + verdicts["convex"].tests)}
    return replace(consistent_with(samples, bounded, run.scenario), assumptions=assumptions), samples


def _missed_a_way(findings: Findings, before: Samples, after: Samples) -> bool:
    """Whether the calls `after` the estimate, or the lower bound from them, show it to be too low."""
    estimate, lower = findings.estimate, findings.lower
    if estimate is None:
        return findings.status == "no_failure_found" and bool(after.failed.any())
    known, late = (np.linalg.norm(each.points[each.failed], axis=1).min(initial=np.inf) for each in (before, after))
    if late < known - MUCH_NEARER and ndtr(-late) > estimate.interval[1]:
        return True
    return lower is not None and estimate.value + CLEAR_GAP * estimate.std_error < lower.value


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
    diagnostics, warnings = findings.diagnostics | certified.diagnostics, findings.warnings + certified.warnings
    return replace(findings, lower=lower, upper=upper, diagnostics=diagnostics, warnings=warnings)


def _advice(run: Run) -> str:
    """What a declaration would buy; docs/benchmarks.md has the measurements behind it."""
    floor = -np.log(1 - run.confidence) / run.evaluator.budget
    dimension = run.scenario.dimension
    monotone = "usually within 25%" if dimension < BAND_INPUTS else f"but a loose one at {dimension} inputs"
    return (
        f"With nothing declared, this budget can certify no upper bound below {floor:.1e}. If it is true of the "
        f"scenario, declaring monotone would certify one, {monotone}; and convex one often within 10 times the truth."
    )
