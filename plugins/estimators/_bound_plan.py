"""The bounds of the default estimator. Each says what it assumes, and what it costs in calls and in confidence."""

from dataclasses import dataclass, replace
from typing import ClassVar

from harness.hookspecs import Findings, Run

from ._steps.audit import probe, usable
from ._steps.estimation import Estimation, outer_bound, plain_bound
from ._steps.stages import LEAST_NEW_CALLS, Evidence, has_boundary, refuted
from .convex_bound import consistent_with, convex_upper
from .monotone_band import band_bounds

BAND_INPUTS = 7  # past this the band is looser than the convex bound, as hulls weaken with each input
CLOSING_AUDIT_SHARE = 0.01  # of the budget


@dataclass(frozen=True)
class PlannedBounds:
    """`sides` are those that it certifies. Its shares of the risk are set once the whole plan is known."""

    assumes: ClassVar[tuple[str, ...]] = ()

    sides: tuple[str, ...]
    calls: int = 0
    lower_share: float = 1.0
    upper_share: float = 1.0

    def compute(self, run: Run, evidence: Evidence, estimation: Estimation) -> Findings:
        raise NotImplementedError


class FromTheEstimate(PlannedBounds):
    """A certified lower bound from the plain draws, and Deep-PrAE UB with its threshold set from samples.

    Naive draws give exact bounds on both sides instead.
    """

    def compute(self, run: Run, evidence: Evidence, estimation: Estimation) -> Findings:
        alpha, rounds = 1 - run.confidence, estimation.rounds
        if estimation.count:
            share = min(self.lower_share, self.upper_share)
            return Findings(bounds=estimation.count.findings(run.confidence, share * alpha).every_bound())
        estimate = estimation.findings.estimate
        upper = [outer_bound(rounds, estimate, run.confidence)] if estimate else []
        return Findings(bounds=[plain_bound(rounds, run.confidence, self.lower_share), *upper])


class FromTheBand(PlannedBounds):
    assumes = ("monotone",)

    def compute(self, run: Run, evidence: Evidence, estimation: Estimation) -> Findings:
        order, shares = run.scenario.order, (self.lower_share, self.upper_share)
        assert order
        findings, evidence.samples = band_bounds(run, evidence.samples, evidence.surrogate, order, *shares)
        return findings


class FromWidening(PlannedBounds):
    """The convex bound, then a last few probes, since its widened draws may have found new failures."""

    assumes = ("convex",)

    def compute(self, run: Run, evidence: Evidence, estimation: Estimation) -> Findings:
        calls = run.evaluator.remaining - int(CLOSING_AUDIT_SHARE * run.evaluator.budget)
        estimate = estimation.findings.estimate.value if estimation.findings.estimate else None
        findings, widened = convex_upper(run, calls, self.upper_share, estimate, evidence.samples)
        samples, model = evidence.samples + widened, evidence.surrogate.classifier
        evidence.samples, verdicts = probe(run, samples, model, ["convex"], CLOSING_AUDIT_SHARE)
        so_far, closing = evidence.assumptions["convex"], verdicts["convex"]
        evidence.assumptions["convex"] = (
            replace(closing, tests=so_far.tests + closing.tests) if closing.tests else so_far
        )
        return consistent_with(evidence.samples, findings, run.scenario)


def plan_bounds(run: Run, evidence: Evidence, calls: int) -> list[PlannedBounds]:
    """Chosen before any draw that a bound counts, so the choice costs no confidence. `calls` are for a declaration."""
    plan: list[PlannedBounds] = [FromTheEstimate(("lower",) if has_boundary(evidence.samples) else ("lower", "upper"))]
    options: list[PlannedBounds] = [FromTheBand(("lower", "upper"), calls), FromWidening(("upper",), calls)]
    names = [name for name in usable(run.scenario) if not refuted(evidence.assumptions, name)]
    standing = [each for each in options if each.assumes[0] in names]
    if standing and calls >= LEAST_NEW_CALLS and not run.evaluator.noisy:
        plan.append(standing[-1 if run.scenario.dimension > BAND_INPUTS else 0])
    # The best of several bounds on a side holds only if they share the risk.
    lower, upper = (1 / max(sum(side in each.sides for each in plan), 1) for side in ("lower", "upper"))
    return [replace(each, lower_share=lower, upper_share=upper) for each in plan]
