"""Expected severity as the thing that a limit applies to, and what the probability's figures imply for the others."""

from dataclasses import replace

from .findings import Bound, Estimate, Findings
from .noise import F

BOUNDED_SEVERITY = "severity <= 1"  # what an upper bound assumes if it takes any failure's severity to be at most 1
CARRIED = "bound on the probability, by "


def measured(findings: Findings, measure: str) -> Findings:
    """With the figures of the `measure` in the places of the probability's."""
    if measure != "severity":
        return findings
    findings = reconciled(findings)
    status = findings.status if findings.status != "complete" else findings.severity_status or "not_converged"
    findings = replace(findings, estimate_without_faults=None, fit_error=None, convergence=[])
    return replace(findings.with_bounds(findings.severity_bounds), status=status, estimate=findings.severity)


def worst_severity(findings: Findings) -> float:
    """What a failure is taken to cost if its severity is not known."""
    return max(findings.greatest_severity or 0.0, 1.0)


def reconciled(findings: F) -> F:
    """Whatever discredits a figure of the probability discredits those of the criteria and of severity too."""
    if not (findings.criteria or findings.severity_status):
        return findings
    overall = findings.estimate
    if len(findings.criteria) == 1:
        findings = replace(findings, criteria=dict.fromkeys(findings.criteria, overall))
    top, is_open = (overall.interval[1], findings.status == "not_converged") if overall else (1.0, True)
    is_open |= top == 1.0

    def limited(estimate: Estimate | None, most: float, is_open: bool) -> Estimate | None:
        if estimate is None or (overall is None and not estimate.std_error):
            return None
        low, high = estimate.interval
        return replace(estimate, interval=(low, max(most if is_open else min(high, most), estimate.value)))

    def within_overall(estimate: Estimate | None) -> Estimate | None:
        """Each has draws of its own, so one can come out a little above the whole."""
        if not (estimate and overall) or is_open or estimate.value <= overall.value:
            return estimate
        return replace(estimate, value=overall.value, interval=(min(estimate.interval[0], overall.value), top))

    is_loose = is_open or findings.severity_status == "not_converged"
    severity, most = findings.severity, top * worst_severity(findings)
    if severity and not _is_bounded(findings):
        most = max(most, severity.interval[1])
    return replace(
        findings,
        criteria={name: limited(within_overall(each), top, is_open) for name, each in findings.criteria.items()},
        severity=limited(severity, most, is_loose),
        severity_bounds=_bounds(findings, is_loose) if findings.severity_status else [],
    )


def _is_bounded(findings: Findings) -> bool:
    return findings.greatest_severity is not None and findings.greatest_severity <= 1


def _bounds(findings: Findings, is_loose: bool) -> list[Bound]:
    """Its own that still stand, and those of the probability that add no second chance to be wrong."""
    others = findings.every_bound()

    def stands(bound: Bound) -> bool:
        needs = set(bound.assumes) - {BOUNDED_SEVERITY}
        if bound.method.startswith(CARRIED) or (BOUNDED_SEVERITY in bound.assumes and not _is_bounded(findings)):
            return False
        if (bound.side, bound.grade) == ("upper", "empirical") and (is_loose or findings.greatest_severity is None):
            return False
        return any(
            (each.side, each.grade) == (bound.side, bound.grade) and needs <= set(each.assumes) for each in others
        )

    own = list(filter(stands, findings.severity_bounds))
    taken = [(each.grade, set(each.assumes) - {BOUNDED_SEVERITY}) for each in own if each.side == "upper"]
    return own + [
        replace(each, assumes=(*each.assumes, BOUNDED_SEVERITY), method=CARRIED + each.method)
        for each in others
        if each.side == "upper" and _is_bounded(findings) and (each.grade, set(each.assumes)) not in taken
    ]
