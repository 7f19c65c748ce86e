"""Calls for each criterion, so that a much rarer one is estimated too. Every call teaches all of them."""

from dataclasses import dataclass, replace

import numpy as np

from harness.hookspecs import Estimate, Findings, Run, Samples

from .estimation import importance_rounds
from .severity import estimate_severity
from .stages import LEAST_NEW_CALLS, Evidence, explore, has_boundary, trained_on
from .steering import recheck_calls, recheck_reused
from .survey import survey_and_explore

LEAST_AIMED = 150  # calls, with fewer of which the rounds for one figure are too short to learn from
DOMINANT = 0.6  # deviations nearer than any other criterion's failures, at which one makes up nearly all of them


def explore_each(run: Run, calls: int) -> Evidence:
    """Stage 1 for one criterion after another, each starting from the calls of those before it."""
    count = len(run.scenario.criterion_names)
    if count < 2 or calls // count < LEAST_NEW_CALLS:
        return survey_and_explore(run, calls)
    samples, hints, rechecks = run.evaluator.earlier, {}, recheck_calls(run) // count
    for column in range(count):
        share = run.evaluator.of_criterion(column, calls // count + rechecks, samples)
        hints[column] = recheck_reused(replace(run, evaluator=share), rechecks)[1]
        share = run.evaluator.of_criterion(column, calls // count, samples := samples + share.simulated)
        explore(replace(run, evaluator=share), calls // count)
        samples += share.simulated
    every = Samples.joined(list(hints.values()))
    return Evidence(samples, trained_on(run, samples, every[every.failed]), hints=hints)


@dataclass(frozen=True)
class _Aims:
    """The `criteria` that get rounds of their own, whether `severity` does, and the `calls` for each."""

    criteria: list[int]
    severity: bool
    calls: int

    @classmethod
    def of(cls, run: Run, samples: Samples, calls: int) -> "_Aims":
        """Failure as a whole keeps at least two shares of the `calls`. Its failures give the other figures."""
        nearest = {
            column: float(np.linalg.norm(each.points[each.really_failed], axis=1).min())
            for column in range(len(run.scenario.criterion_names))
            if has_boundary(each := samples.of_criterion(column)) and each.really_failed.any()
        }
        columns = sorted(nearest, key=nearest.__getitem__, reverse=True)
        if len(columns) < 2 or nearest[columns[-2]] > nearest[columns[-1]] + DOMINANT:
            columns = columns[:-1]
        rated = samples.severity[samples.really_failed]
        severity = run.scenario.severity is not None and bool((rated > 0).any())
        room = max(calls // LEAST_AIMED - 2, 0) * has_boundary(samples)
        severity &= room > 0
        columns = columns[: room - severity]
        return cls(columns, severity, calls // (len(columns) + severity + 2))


def estimate_aims(run: Run, evidence: Evidence, calls: int) -> Findings:
    """Figures for criteria and for severity, from a part of the `calls`."""
    aims, seen = _Aims.of(run, evidence.samples, calls), len(evidence.samples)
    criteria = _estimate_criteria(run, evidence, aims)
    found = estimate_severity(run, evidence, aims.calls) if aims.severity else Findings()
    if len(evidence.samples) > seen:
        evidence.learn()
    return replace(found, criteria=criteria.criteria, warnings=criteria.warnings + found.warnings)


def with_aims(findings: Findings, aimed: Findings) -> Findings:
    names = ("criteria", "severity", "severity_status", "severity_bounds", "severe_sample")
    own = {name: getattr(aimed, name) for name in names}
    return replace(findings, **own, warnings=findings.warnings + aimed.warnings)


def _estimate_criteria(run: Run, evidence: Evidence, aims: _Aims) -> Findings:
    criteria: dict[str, Estimate | None] = {}
    warnings = []
    for column in aims.criteria:
        name, share = (
            run.scenario.criterion_names[column],
            run.evaluator.of_criterion(column, aims.calls, evidence.samples),
        )
        aimed = replace(run, evaluator=share)
        own = Evidence(
            share.earlier, trained_on(aimed, share.earlier, evidence.hints.get(column)), windows=evidence.windows
        )
        found = importance_rounds(aimed, own, aims.calls).findings
        evidence.samples += share.simulated
        if (estimate := found.estimate) and found.status != "complete":
            estimate = replace(estimate, interval=(estimate.interval[0], 1.0))
        criteria[name] = estimate
        warnings += [f"For {name!r}: {each[0].lower()}{each[1:]}" for each in found.warnings]
    return Findings(criteria=criteria, warnings=warnings)
