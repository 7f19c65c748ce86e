"""The default: one budget gives an estimate and the strongest bounds that the declarations allow."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from harness.hookspecs import Bound, Findings, Run
from harness.statistics.means import betting_lower

from ._screening import Round
from ._stages import check_monotone, correlation_warnings, directions, usable_directions
from .deep_prae_mod import DeepPraeMod
from .lazy import lazy_lower, lazy_upper


@dataclass(frozen=True)
class DeepPrae(DeepPraeMod):
    def estimate(self, run: Run) -> Findings:
        """Deep-PrAE Mod's estimate, then bounds from the same calls."""
        alpha = 1 - run.confidence
        # A declaration gives each bound a rival. The better of two needs each at half the risk.
        each_alpha = alpha if directions(run.scenario) is None else alpha / 2
        findings, rounds, samples = self.two_stages(run, each_alpha)
        lower, upper = findings.lower, findings.upper
        diagnostics = dict(findings.diagnostics)
        if rounds:
            lower, upper = (
                _assumption_free_lower(rounds, each_alpha),
                _empirical_upper(findings, rounds, alpha),
            )
            diagnostics["empirical_upper"] = upper.value if upper else None

        assumptions = check_monotone(run.scenario, samples)
        if (signs := usable_directions(run.scenario, assumptions)) is not None:
            run.evaluator.announce("bounding with the monotone hulls")
            lowers = [lower, lazy_lower(samples, signs, each_alpha, run.rng)]
            uppers = [upper, lazy_upper(samples, signs, each_alpha, run.rng)]
            lower = max((bound for bound in lowers if bound), key=lambda bound: bound.value)
            certified = [bound for bound in uppers if bound and bound.grade == "certified"]
            upper = min(certified, key=lambda bound: bound.value)
        return replace(
            findings,
            lower=lower,
            upper=upper,
            assumptions=assumptions,
            diagnostics=diagnostics,
            warnings=findings.warnings + correlation_warnings(run.scenario),
        )


def _assumption_free_lower(rounds: list[Round], alpha: float) -> Bound:
    """Every plain draw's term is non-negative and has the failure probability as its mean."""
    terms = np.concatenate([each.plain_terms for each in rounds])
    return Bound(min(betting_lower(terms, alpha), 1.0), "certified", (), "importance_sampling")


def _empirical_upper(findings: Findings, rounds: list[Round], alpha: float) -> Bound | None:
    """Deep-PrAE UB with the threshold set from samples, and never below the estimate's interval."""
    if findings.estimate is None:
        return None
    outer = rounds[-1].outer
    value = max(outer.value - ndtri(alpha) * outer.error, findings.estimate.interval[1])
    return Bound(min(float(value), 1.0), "empirical", (), "calibrated_classifier")
