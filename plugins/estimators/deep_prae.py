"""The default: one budget gives an estimate and the strongest bounds that the declarations allow."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr

from harness import ConfigError
from harness.hookspecs import Findings, Run, Samples

from ._bound_plan import BAND_INPUTS, plan_bounds
from ._steps.audit import check_monotone, declared, usable
from ._steps.criteria import estimate_aims, explore_each, with_aims
from ._steps.estimation import Estimation, importance_rounds
from ._steps.few_calls import estimate_with_few_calls, has_few_calls
from ._steps.stages import Evidence, audit, audit_calls, need_budget, refuted, withheld_warnings
from ._steps.steering import recheck_calls
from ._steps.weighted import not_converged
from .deep_prae_mod import DeepPraeMod

MUCH_NEARER = 0.5  # deviations
CLEAR_GAP = 4.0  # standard errors by which a certified bound must exclude the estimate to discredit it
MOST_BEFORE_STAGE_2 = 0.85  # of the budget
LEAST_ESTIMATING = 0.12  # of the budget; three times that with several criteria or a severity
DECLARED_EXPLORING = 0.75  # of Stage 1's share; the audit's draws explore too, and the bound takes many calls


@dataclass(frozen=True)
class DeepPrae(DeepPraeMod):
    """`bound_share` of the budget goes to a certified upper bound, if a declaration allows one."""

    bound_share: float = 0.42

    def __post_init__(self) -> None:
        super().__post_init__()
        if not 0.1 <= self.bound_share <= 0.7:
            raise ConfigError(f"Option estimator.bound_share is {self.bound_share:g}. Give 0.1 to 0.7.")

    def estimate(self, run: Run) -> Findings:
        if has_few_calls(run):
            return estimate_with_few_calls(run)
        exploring, bounding = self._calls(run)
        evidence = explore_each(run, exploring)
        audit(run, evidence, declared(run.scenario))
        bounds = plan_bounds(run, evidence, bounding)
        reserved = sum(each.calls for each in bounds)
        breakdown = estimate_aims(run, evidence, run.evaluator.remaining - reserved)
        estimation = importance_rounds(run, evidence, run.evaluator.remaining - reserved)
        findings = _concluded(run, evidence, estimation, [each.compute(run, evidence, estimation) for each in bounds])
        return with_aims(findings, breakdown)

    def _calls(self, run: Run) -> tuple[int, int]:
        """For Stage 1, and for a bound from a declaration."""
        need_budget(run)
        if declared(run.scenario) and self.explore_share + self.bound_share > MOST_BEFORE_STAGE_2:
            raise ConfigError(
                f"estimator.explore_share and estimator.bound_share add up to more than {MOST_BEFORE_STAGE_2}, "
                "which leaves too few calls for the estimate. Lower one."
            )
        budget = run.evaluator.budget
        if not usable(run.scenario):
            return int(self.explore_share * budget), 0
        exploring = int(DECLARED_EXPLORING * self.explore_share * budget)
        left = budget - exploring - audit_calls(run) - recheck_calls(run)
        has_more = len(run.scenario.criterion_names) > 1 or run.scenario.severity is not None
        return exploring, min(
            int(self.bound_share * budget), left - int(LEAST_ESTIMATING * (1 + 2 * has_more) * budget)
        )


def _concluded(run: Run, evidence: Evidence, estimation: Estimation, bounded: list[Findings]) -> Findings:
    """The estimate with the bounds that still stand, and judged by the calls that came after it."""
    scenario, samples, parts = run.scenario, evidence.samples, [estimation.findings, *bounded]
    assumptions = evidence.assumptions | check_monotone(scenario, samples)
    bounds = [bound for part in parts for bound in part.every_bound()]
    findings = replace(
        estimation.findings.with_bounds(b for b in bounds if not any(refuted(assumptions, name) for name in b.assumes)),
        assumptions=assumptions,
        blind_spot=evidence.blind_spot,
        diagnostics={key: value for part in parts for key, value in part.diagnostics.items()},
        warnings=[*(warning for part in parts for warning in part.warnings), *withheld_warnings(scenario)],
        notes=[] if declared(scenario) else [_advice(run)],
    )
    if _missed_a_mode(findings, samples[: estimation.seen], samples[estimation.seen :]):
        return not_converged(findings, "the calls for the bound found failures that it missed. Raise the budget.")
    return findings


def _missed_a_mode(findings: Findings, before: Samples, after: Samples) -> bool:
    """Whether the calls `after` the estimate, or the lower bound from them, show it to be too low."""
    estimate, lower = findings.estimate, findings.lower
    if estimate is None:
        return findings.status == "no_failure_found" and bool(after.failed.any())
    known, late = (np.linalg.norm(each.points[each.failed], axis=1).min(initial=np.inf) for each in (before, after))
    if late < known - MUCH_NEARER and ndtr(-late) > estimate.interval[1]:
        return True
    return lower is not None and estimate.value + CLEAR_GAP * estimate.std_error < lower.value


def _advice(run: Run) -> str:
    """What a declaration would buy; docs/benchmarks.md has the measurements behind it."""
    floor = -np.log(1 - run.confidence) / (run.evaluator.budget + len(run.evaluator.earlier))
    steps = run.scenario.transform.steps()
    dimension = run.scenario.dimension - len(steps.columns)
    convex = "" if steps or run.scenario.restricted else "; and convex one often within 10 times the truth"
    monotone = "usually within 25%" if dimension < BAND_INPUTS else f"but a loose one at {dimension} inputs"
    return (
        f"With nothing declared, this budget can certify no upper bound on the probability below {floor:.1e}. If it "
        f"is true of the scenario, declaring monotone would certify one, {monotone}{convex}."
    )
