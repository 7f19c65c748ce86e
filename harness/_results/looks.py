"""A run that is extended is looked at more than once. docs/guarantees.md has the argument."""

import math
from dataclasses import dataclass, replace

from scipy.special import ndtr

from .findings import Bound, Estimate, Findings
from .result import Result
from .severity import BOUNDED_SEVERITY
from .wording import percent

CLEAR_GAP = 4.0  # standard errors by which two estimates must differ to contradict each other


@dataclass(frozen=True)
class Looks:
    """The confidence that was asked for, and for each earlier look the chance that one of its bounds is wrong."""

    confidence: float
    risks: tuple[float, ...] = ()

    @property
    def next_risk(self) -> float:
        """The first look has all of alpha, and all the others add up to as much again."""
        return (1 - self.confidence) / max(len(self.risks) * (len(self.risks) + 1), 1)

    @property
    def next_confidence(self) -> float:
        return 1 - self.next_risk if self.risks else self.confidence

    def and_one_more(self) -> "Looks":
        return Looks(self.confidence, (*self.risks, self.next_risk))

    def left(self, spent: float) -> float:
        """Over all looks, once the next has spent its risk `spent` times."""
        if not self.risks and spent == 1:
            return self.confidence
        return max(round(1 - math.fsum([*self.risks, spent * self.next_risk]), 14), 0.0)

    def warnings(self, spent: float) -> list[str]:
        causes = [f"This is look {len(self.risks) + 1} at this run"] * bool(self.risks)
        causes += ["The estimator reports the best of several bounds"] * (spent > 1)
        left = f"{percent(self.left(spent))} is left of the {percent(self.confidence)} asked for"
        return [f"{cause}, which costs confidence: {left}." for cause in causes]


def with_refutations(findings: Findings, earlier: list[Result]) -> Findings:
    """A counterexample stands, whether or not this look saw it again."""
    refuted = {
        name: each for result in earlier for name, each in result.assumptions.items() if each.verdict == "refuted"
    }
    return replace(findings, assumptions=findings.assumptions | refuted)


def pooled(findings: Findings, calls: int, earlier: Result, faults: int = 0, nearest: float = math.inf) -> Findings:
    """Add what `earlier` showed from other calls than the `calls` behind `findings`.

    `faults` is the run's count by now, and `nearest` the distance of its likeliest failure.
    """

    def stands(bound: Bound) -> bool:
        """One that assumes something is carried over only if nothing since tells against it."""
        if not bound.assumes or bound.side == "lower":
            return True
        least = float(ndtr(-nearest)) if "convex" in bound.assumes else 0.0
        return faults <= earlier.faults and bound.value >= max(
            least, new.value - CLEAR_GAP * new.std_error if new else 0
        )

    new, old = findings.estimate, earlier.estimate
    carried = [bound for bound in earlier.bounds if bound.grade == "certified" and stands(bound)]
    findings = findings.with_bounds([*findings.every_bound(), *carried])
    findings = _with_earlier_severity_bounds(findings, earlier, faults)
    if new and (lower := findings.lower) and new.value + CLEAR_GAP * new.std_error < lower.value:
        warning = "The estimate has not converged: it lies below the certified lower bound. Raise the budget."
        findings = replace(findings, status="not_converged", warnings=[*findings.warnings, warning])
    if earlier.blind_spot and not (findings.blind_spot and findings.blind_spot.draws >= earlier.blind_spot.draws):
        findings = replace(findings, blind_spot=earlier.blind_spot)
    findings = _with_earlier_breakdown(findings, earlier, earlier.calls / (earlier.calls + calls))
    if not (new and old and new.std_error and old.std_error and findings.status == earlier.status == "complete"):
        return findings
    spread = math.hypot(new.std_error, old.std_error)
    if abs(new.value - old.value) > CLEAR_GAP * spread:
        warning = f"The new calls contradict the earlier estimate of {old.value:.2e}, which is left out."
        status = findings.status if new.value > old.value else "not_converged"  # they may have lost a failure mode
        return replace(findings, status=status, warnings=[*findings.warnings, warning])
    # A short run understates its error more often than not, so it never counts for more than its calls.
    weight = min((new.std_error / spread) ** 2, earlier.calls / (earlier.calls + calls))
    estimate, without = _weighted(new, old, weight), findings.estimate_without_faults
    bounds = [
        replace(bound, value=max(bound.value, estimate.interval[1]))
        if (bound.side, bound.grade) == ("upper", "empirical")
        else bound
        for bound in findings.bounds
    ]
    without = None if without is None else estimate.value * (without / new.value if new.value else 1.0)
    return replace(findings.with_bounds(bounds), estimate=estimate, estimate_without_faults=without)


def _with_earlier_severity_bounds(findings: Findings, earlier: Result, faults: int) -> Findings:
    """The certified ones that rest on no declaration. Those that do follow from the probability's bounds."""
    carried = [
        each
        for each in earlier.severity_bounds
        if each.grade == "certified"
        and set(each.assumes) <= {BOUNDED_SEVERITY}
        and (each.side == "lower" or faults <= earlier.faults)
    ]
    return replace(findings, severity_bounds=[*findings.severity_bounds, *carried])


def _with_earlier_breakdown(findings: Findings, earlier: Result, most_weight: float) -> Findings:
    """Two figures that agree are pooled. Of two that do not, the lower has more likely lost a failure mode."""

    def both(new: Estimate | None, old: Estimate | None, most: float) -> Estimate | None:
        if not (new and old and new.std_error and old.std_error and old.interval[1] < 2 * old.value):
            return new
        if abs(new.value - old.value) > CLEAR_GAP * (spread := math.hypot(new.std_error, old.std_error)):
            return max(new, old, key=lambda each: each.value)
        return _weighted(new, old, min((new.std_error / spread) ** 2, most_weight), most)

    if not findings.status == earlier.status == "complete":
        return findings
    criteria = {name: both(each, earlier.criteria.get(name), 1.0) for name, each in findings.criteria.items()}
    severity = both(findings.severity, earlier.severity if earlier.severity_status == "complete" else None, math.inf)
    top = severity.interval[1] if severity else 0.0
    bounds = [
        replace(each, value=max(each.value, top)) if (each.side, each.grade) == ("upper", "empirical") else each
        for each in findings.severity_bounds
    ]
    return replace(findings, criteria=criteria, severity=severity, severity_bounds=bounds)


def _weighted(new: Estimate, old: Estimate, weight: float, most: float = 1.0) -> Estimate:
    """The new estimate is unbiased whatever the old calls showed, so the two errors are uncorrelated."""

    def added(of_new: float, of_old: float) -> float:
        return math.hypot((1 - weight) * of_new, weight * of_old)

    value = (1 - weight) * new.value + weight * old.value
    below, above = (added(new.interval[end] - new.value, old.interval[end] - old.value) for end in (0, 1))
    return Estimate(value, added(new.std_error, old.std_error), (max(value - below, 0.0), min(value + above, most)))
