"""A result in words, the same at the terminal and in a report."""

import math
from decimal import ROUND_CEILING, ROUND_FLOOR, Context

from .findings import Assumption, Bound, Estimate
from .verdict import Decision, Verdict

EMPIRICAL = "An estimate or an empirical bound can miss a failure mode that the search never saw."
STATUS = {
    "no_failure_found": "No failure was found. That does not show that there is none.",
    "not_converged": "Not converged: do not rely on the estimate or on an empirical bound. See the warnings.",
}


def rounded_down(value: float) -> str:
    """Three digits, so that a printed lower bound is still one."""
    return _figure(value, ROUND_FLOOR)


def rounded_up(value: float) -> str:
    return _figure(value, ROUND_CEILING)


def _figure(value: float, rounding: str) -> str:
    return f"{float(Context(prec=3, rounding=rounding).create_decimal(repr(float(value)))):.2e}"


def percent(confidence: float) -> str:
    return f"{100 * confidence:.10g}%" if round(confidence, 9) == confidence else f"{100 * confidence:.6g}%"


def basis(bound: Bound, confidence: float) -> str:
    assumes, level = " and ".join(bound.assumes), percent(confidence)
    if bound.grade == "certified":
        return f"certified at {level}, assumes {assumes or 'nothing'} ({bound.method})"
    return f"empirical at {level}, not guaranteed{f', assumes {assumes}' if assumes else ''} ({bound.method})"


def audit_outcome(assumption: Assumption) -> str:
    if assumption.verdict == "untested":
        return "declared, and not tested by this run"
    if assumption.verdict == "refuted":
        return "refuted by simulated points"
    return f"unrefuted in {assumption.tests:,} tests, which does not prove it"


def reason(verdict: Verdict, decision: Decision) -> str:
    """Why the verdict is what it is, as a clause."""
    limit, bound = f"{decision.limit:.2e}", decision.bound
    if bound is None:
        return f"no {'certified ' * (decision.evidence == 'certified')}bound settles the limit of {limit}"
    comparison = "upper bound is at or below" if verdict == "pass" else "lower bound is above"
    declared = " and ".join(name for name in bound.assumes if name != "model")
    condition = f", if the scenario is {declared} as declared" if declared else ""
    caveat = ". That is empirical evidence, accepted by evidence=empirical, and not guaranteed"
    return f"the {bound.grade} {comparison} {limit}{condition}{caveat * (bound.grade == 'empirical')}"


def naive_calls(estimate: Estimate) -> float | None:
    """How many naive Monte Carlo would need for the same standard error."""
    if not (estimate.std_error > 0 and 0 < estimate.value < 1):
        return None
    calls = (estimate.value / estimate.std_error) * (1 - estimate.value) / estimate.std_error
    return calls if math.isfinite(calls) else None
