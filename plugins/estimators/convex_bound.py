"""A certified upper bound for a convex safe set, which does not weaken with the number of inputs.

If inputs widened by a factor s >= 1 fail with probability at most p <= 1/2, the true inputs fail with
probability at most Q(s Q^-1(p)), where Q is the normal tail (Landau and Shepp, "On the supremum of a
Gaussian process"). A half-space is the worst case.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri

from harness import ConfigError, Scenario
from harness.hookspecs import Bound, Findings, Run, Samples
from harness.statistics.binomial import exact_upper

from ._steps.audit import probe
from ._steps.blind_search import search_blindly
from ._steps.stages import audit_calls, trained_on, withheld
from ._steps.widened_strata import Outcomes, Strata

LEAST_BUDGET = 500
PILOT_SHARE = 0.1
PILOT_BATCHES = 12
GROWTH = 1.6  # of the widening, until a pilot fails
WIDEST = 30.0
PILOT_DEPTH = 1.3  # pilots aim to fail a tenth of the time, which is cheap to measure
WIDENINGS = np.geomspace(1, WIDEST, 300)
USUAL_BEND = 0.1  # assumed when there is no estimate to fit it to
SUSPICIOUS_RISE = 100.0  # a true declaration's bound is very rarely this far below the truth
MOST_LEARNED = 10_000  # samples that guide the audit, or the strata


@dataclass(frozen=True)
class ConvexBound:
    def estimate(self, run: Run) -> Findings:
        if not run.scenario.convex:
            raise ConfigError(
                f"estimator=convex_bound needs convex=True, which {run.scenario.name!r} does not declare. "
                "Declare it if it is true, or use estimator=deep_prae."
            )
        run.need_budget(LEAST_BUDGET, kept=run.scenario.dimension)
        if "convex" in run.scenario.obstacles:
            return withheld(run.scenario)
        findings, samples = convex_upper(run, run.evaluator.budget - audit_calls(run))
        samples += run.evaluator.earlier
        model = trained_on(run, samples[:MOST_LEARNED]).classifier
        found, blind_spot, _ = search_blindly(run, samples, model)
        samples, assumptions = probe(run, samples + found, model, ["convex"])
        findings = replace(
            consistent_with(samples, findings, run.scenario), assumptions=assumptions, blind_spot=blind_spot
        )
        return replace(findings, status="complete" if samples.failed.any() else "no_failure_found")


def convex_upper(
    run: Run, calls: int, risk_share: float = 1.0, estimate: float | None = None, known: Samples | None = None
) -> tuple[Findings, Samples]:
    """Choose the widening on a pilot, then count failures in fresh draws. Returns the bound and the samples.

    An `estimate` of the failure probability only helps to choose the widening, and `known` samples to lay out strata.
    """
    run.evaluator.announce("counting failures of widened inputs")
    alpha = risk_share * (1 - run.confidence)
    depths, pilots = _pilot(run, max(int(PILOT_SHARE * calls) // PILOT_BATCHES, 4), estimate)
    draws = calls - len(pilots)
    earlier = (run.evaluator.earlier if known is None else known)[-MOST_LEARNED:].simulated()
    strata = Strata.learned(_outcomes(run.scenario, earlier), _outcomes(run.scenario, pilots))
    depths = _refined(depths, strata, estimate, draws, alpha) if strata and estimate and estimate < 0.5 else depths
    expected_shares = [exact_upper(round(draws * share), draws, alpha) for share in ndtr(-depths)]
    widening = float(WIDENINGS[np.argmin(WIDENINGS * ndtri(expected_shares))])
    stratified = strata is not None and widening > 1 and strata.pay(widening, draws, alpha)
    samples, failures = _widened(run, widening, draws)
    if strata and stratified:
        share = strata.upper(_outcomes(run.scenario, samples), widening, alpha)
    else:
        share = exact_upper(failures, draws, alpha)
    if widening == 1:
        upper = Bound(share, "certified", (), "clopper_pearson", share=risk_share)
    else:
        value = max(float(ndtr(widening * ndtri(share))), 1e-300) if share <= 0.5 else 1.0
        upper = Bound(value, "certified", ("convex",), "convex_bound", share=risk_share)
    counts = {"widening": widening, "draws": draws, "failures": failures, "stratified": stratified}
    return Findings(upper=upper, diagnostics={"convex": counts}), pilots + samples


def consistent_with(samples: Samples, findings: Findings, scenario: Scenario) -> Findings:
    """Raise a convex bound to the least that the simulated failures allow.

    A half-space separates any failure from a convex safe set, so one at distance r implies at least Q(r).
    """
    failures = samples.points[samples.really_failed & scenario.is_exact(samples.points)]
    least, upper = float(ndtr(-np.linalg.norm(failures, axis=1).min(initial=np.inf))), findings.upper
    if upper is None or "convex" not in upper.assumes or upper.value >= least:
        return findings
    warning = (
        f"The convex bound was raised from {upper.value:.1e}, because a simulated failure is too likely for it. "
        "The declaration is probably false."
    )
    warnings = [warning] if least > SUSPICIOUS_RISE * upper.value else []
    return replace(findings, upper=replace(upper, value=least), warnings=findings.warnings + warnings)


def _widened(run: Run, widening: float, count: int) -> tuple[Samples, int]:
    """Simulate widened draws and count the failures."""
    samples = run.evaluator.evaluate(widening * run.rng.standard_normal((count, run.scenario.dimension)))
    return samples, int(_outcomes(run.scenario, samples).failed.sum())


def _outcomes(scenario: Scenario, samples: Samples) -> Outcomes:
    """A fault counts as a failure, and so does a draw past the exact range of an input.

    That range is convex, so the theorem applies to the part of the safe set inside it.
    """
    return Outcomes(samples.points, samples.failed | ~scenario.is_exact(samples.points))


def _refined(depths: np.ndarray, strata: Strata, estimate: float, draws: int, alpha: float) -> np.ndarray:
    """The pilot's depths with the bend fitted to sharp forecasts, as a noisy count often widens a plane too little."""
    widening, distance = float(WIDENINGS[np.abs(depths - PILOT_DEPTH).argmin()]), -ndtri(estimate)
    if widening == 1 or not strata.pay(widening, draws, alpha):
        return depths
    bend = max((distance + widening * ndtri(strata.failing_share(widening))) / (widening - 1), 0.0)
    return (distance + bend) / WIDENINGS - bend


def _pilot(run: Run, size: int, estimate: float | None) -> tuple[np.ndarray, Samples]:
    """The depth Q^-1(p) to expect at each of `WIDENINGS`, fitted as distance / widening - bend.

    A half-space has no bend. The more the safe set curves, the less widening it pays to use.
    """
    if estimate is not None and 0 < estimate < 0.5:
        bends = np.linspace(0, 4, 200) ** 2
        distances = bends - ndtri(estimate)
    else:
        distances = np.geomspace(0.01, 3 * WIDEST, 400)
        bends = np.full(len(distances), USUAL_BEND)
    curves = distances[:, None] / WIDENINGS - bends[:, None]
    log_likelihoods, batches, index = np.zeros(len(curves)), [], 0
    for _ in range(PILOT_BATCHES):
        samples, failures = _widened(run, WIDENINGS[index], size)
        batches.append(samples)
        log_likelihoods += failures * log_ndtr(-curves[:, index]) + (size - failures) * log_ndtr(curves[:, index])
        depths = curves[len(curves) - 1 - log_likelihoods[::-1].argmax()]  # with no failure yet, the farthest
        reachable = GROWTH * WIDENINGS[index] >= WIDENINGS
        index = int(np.abs(depths[reachable] - PILOT_DEPTH).argmin())
    return depths, Samples.joined(batches)
