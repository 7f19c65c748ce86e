"""The default estimator below 1,000 calls: active learning, then an unbiased correction. See docs/few-calls.md."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtr

from harness import ConfigError
from harness.geometry.dominating import dominating_among
from harness.hookspecs import Bound, Checkpoint, Estimate, Findings, Run, Samples
from harness.learning.belief import SURE, Belief

from ..._active_search import LEAST_BATCH, MOST_INPUTS, OPENING_SHARE, ActiveSearch
from ...samplers.active import Active
from ...samplers.boundary import Boundary
from .audit import check_monotone, declared
from .correction import Correction, SpotCheck, weighted_failures
from .counting import Count
from .stages import LEAST_BUDGET, LEAST_NEW_CALLS, design_points, explore, has_boundary
from .steering import recheck_calls, recheck_reused
from .weighted import not_converged

LEARNING_SHARE = 2 / 3  # of the budget
OWN_SAMPLER_SHARE = 0.5  # of the calls for learning, which a sampler that the user chose spends in place of the opening
SPOT_CHECK_SHARE = 0.04  # of the budget; three times that to weigh criteria, severities or faults
MOST_INPUTS_PER_CALL = 2  # with more, the calls cannot show which inputs matter

# Past any of these, the interval is not to be trusted.
LEAST_FAILURES = 4  # among the calls of Stage 2
WORST_DRIFT, LAST_ROUNDS = 5.0, 3  # the ratio between the estimate and the belief's last few probabilities
WORST_RELATIVE_ERROR = 0.15  # a belief that is still rough about one failure mode has often missed a likelier one
SETTLED = 0.02  # a relative error so small that the belief is sharp and confirmed, however late it got there


def has_few_calls(run: Run) -> bool:
    """Whether the budget, with the calls for the checks and any earlier ones, is short of what the networks need."""
    try:
        run.need_budget(LEAST_BUDGET - len(run.evaluator.earlier))
    except ConfigError:
        return True
    return False


def estimate_with_few_calls(run: Run) -> Findings:
    run.need_budget(LEAST_NEW_CALLS)
    known = run.evaluator.budget + len(run.evaluator.earlier)
    if run.scenario.dimension > min(MOST_INPUTS_PER_CALL * known, MOST_INPUTS):
        findings, samples = _counted(run, run.evaluator.earlier)
        findings = replace(findings, warnings=[*findings.warnings, _too_many_inputs(run)])
    else:
        search = _learned(run, int(LEARNING_SHARE * run.evaluator.budget))
        findings, samples = _corrected(run, search) if has_boundary(search.samples) else _counted(run, search.samples)
    return replace(findings, assumptions=check_monotone(run.scenario, samples), notes=[_advice(run)])


def _learned(run: Run, calls: int) -> ActiveSearch:
    evaluator, last_call = run.evaluator, run.evaluator.calls + calls
    repeated, hints = recheck_reused(run, recheck_calls(run))
    if type(run.sampler) in (Active, Boundary):
        evaluator.announce("Stage 1: exploring")
        search = ActiveSearch(evaluator, evaluator.earlier + repeated.simulated(), run.rng, hints)
        search.open(int(OPENING_SHARE * calls))
    else:
        explored = explore(run, int(OWN_SAMPLER_SHARE * calls))
        search = ActiveSearch(evaluator, explored + repeated.simulated(), run.rng, hints)
    evaluator.announce("Stage 1: active learning")
    search.refine(last_call - evaluator.calls)
    return search


def _counted(run: Run, samples: Samples) -> tuple[Findings, Samples]:
    """With no boundary to learn, a fixed number of naive draws is the best left. Also returns all samples."""
    run.evaluator.announce("drawing from the input distribution")
    count = Count.of(naive := run.evaluator.draw(run.evaluator.remaining, run.rng))
    findings = count.findings(run.confidence, 1 - run.confidence)
    return findings if count.failures else replace(findings, estimate=None), samples + naive.simulated()


def _corrected(run: Run, search: ActiveSearch) -> tuple[Findings, Samples]:
    """The belief is frozen before any draw that counts. Also returns all samples."""
    belief, pilot = search.believe(is_final=True)
    proposal = search.follower.proposal
    run.evaluator.announce("Stage 2: correcting the surrogate")
    has_more = len(run.scenario.criterion_names) > 1 or run.scenario.severity is not None or any(search.samples.faulty)
    checking = (1 + 2 * has_more) * max(int(SPOT_CHECK_SHARE * run.evaluator.budget), LEAST_BATCH)
    correction = Correction.of(run, belief, proposal, pilot, run.evaluator.remaining - checking)
    check = SpotCheck.of(run, belief, proposal, checking)
    samples = search.samples + (correction.calls + check.calls).simulated()
    findings = Findings(
        bounds=[check.lower_bound(run.confidence)],
        design_points=design_points(run.scenario, dominating_among(samples.points[samples.really_failed])),
        diagnostics={
            "surrogate_views": [each.fit.view.warp for each in belief.surrogates],
            "surrogate_probabilities": [*search.course, correction.predicted.value],
        },
    )
    failures, faulty = weighted_failures(correction, check)
    if not (correction.value > 0 and len(faulty)):
        return not_converged(findings, "failures were found, but they are too few to weigh. Raise the budget."), samples
    estimate = correction.estimate(run.confidence)
    findings = replace(
        findings,
        estimate=estimate,
        estimate_without_faults=estimate.value * (1 - float(np.average(faulty, weights=failures.weights))),
        bounds=[*findings.bounds, _outer_bound(correction, estimate.interval[1])],
        failure_sample=failures,
        convergence=[Checkpoint(estimate.value, *estimate.interval, weight=1.0)],
    )
    doubt = _doubt(search.course, correction, len(faulty)) or _overlooked(belief, samples, estimate)
    return not_converged(findings, f"{doubt}. Raise the budget.") if doubt else findings, samples


def _outer_bound(correction: Correction, top: float) -> Bound:
    """The top of the interval, and all that the belief calls safe without being sure."""
    candidates = correction.candidates
    unsure = np.exp(candidates.log_weights)[(candidates.safety > 0) & (candidates.safety < SURE)].sum()
    return Bound(min(top + float(unsure), 1.0), "empirical", (), "gaussian_process", side="upper")


def _doubt(course: list[float], correction: Correction, failures: int) -> str | None:
    """Why the interval is not to be trusted, if there is a reason."""
    recent = [*course[-LAST_ROUNDS:], correction.value]
    if failures < LEAST_FAILURES:
        return "hardly any call failed where the surrogate expected it"
    if max(recent) > WORST_DRIFT * min(recent) and correction.sampling_error > SETTLED * correction.value:
        return "the surrogate's answer was still moving"
    if correction.sampling_error > WORST_RELATIVE_ERROR * correction.value:
        return f"its relative error is {correction.sampling_error / correction.value:.0%}"
    return None


def _overlooked(belief: Belief, samples: Samples, estimate: Estimate) -> str | None:
    """A failure that the belief rules out may be all that shows of a mode. The half-space beyond it gauges its size."""
    failures = samples.points[samples.failed]
    nearest = np.linalg.norm(failures[belief.safety(failures) > SURE], axis=1).min(initial=np.inf)
    return "the surrogate cannot explain a failure that may matter" if ndtr(-nearest) > estimate.value / 2 else None


def _too_many_inputs(run: Run) -> str:
    return (
        f"So few calls cannot learn from {run.scenario.dimension:,} inputs, so they were all drawn from the input "
        f"distribution. A search for rare failures needs a budget of {LEAST_BUDGET:,} or more."
    )


def _advice(run: Run) -> str:
    blind = "makes no blind search, so it cannot say how likely a failure mode is that it missed"
    if names := declared(run.scenario):
        return (
            f"A certified upper bound from the {' or '.join(names)} declaration needs a budget of {LEAST_BUDGET:,} or "
            f"more. A smaller run also {blind}."
        )
    floor = -np.log(1 - run.confidence) / (run.evaluator.budget + len(run.evaluator.earlier))
    return (
        f"This budget can certify no upper bound on the probability below {floor:.1e}. A run of fewer than "
        f"{LEAST_BUDGET:,} calls {blind}."
    )
