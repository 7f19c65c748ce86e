"""The total risk: each scenario's failure probability times its exposure, summed.

Each of k scenarios runs at confidence 1 - alpha / k, so by the union bound the sum of their bounds holds at 1 - alpha.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

from .._errors import ConfigError, unknown
from .._findings import Bound, Estimate, Findings
from .._result import Result
from .._verdict import Decision, Verdict, decide
from .jobs import Campaign, Job

EXAMPLE = "exposure='{idm: 120, emergency_braking: 0.5}'"


@dataclass(frozen=True)
class Total:
    """Expected failures for each unit of exposure, over the `jobs` that share every swept option but `scenario`."""

    options: dict[str, str]
    jobs: list[Job]
    confidence: float
    findings: Findings
    verdict: Verdict | None
    decision: Decision | None


def exposure_of(scenario: str, exposures: Any) -> float:
    """`exposures` is a mapping by scenario, or one number, which a scenario's own YAML file may set."""
    if isinstance(exposures, Mapping) and scenario not in exposures:
        raise ConfigError(f"{unknown('scenario in exposure:', scenario, exposures)} Give every scenario an exposure.")
    exposure = exposures[scenario] if isinstance(exposures, Mapping) else exposures
    if isinstance(exposure, bool) or not isinstance(exposure, Real) or not 0 <= float(exposure) < math.inf:
        raise ConfigError(f"The exposure of {scenario} is {exposure!r}. Give a number from 0 up, as in {EXAMPLE}.")
    return float(exposure)


def check_exposures(scenarios: list[str], exposures: Any) -> None:
    """A total must cover every scenario that has an exposure, or it would pass on a part of the risk."""
    for scenario in scenarios:
        exposure_of(scenario, exposures)
    for name in exposures if scenarios and isinstance(exposures, Mapping) else ():
        if name not in scenarios and exposure_of(name, exposures):
            raise ConfigError(
                f"{name} has an exposure, but the campaign does not run it, so the total would leave it out. "
                f"Add it to scenario=, or set exposure.{name}=0."
            )


def split_confidence(confidence: float, scenarios: int) -> float:
    return 1 - (1 - confidence) / scenarios if scenarios > 1 else confidence


def totals(campaign: Campaign) -> list[Total]:
    """Seeds and settings are never pooled or picked from: each combination has a total of its own."""
    others = [name for name in campaign.swept if name != "scenario"]
    groups: dict[tuple[str, ...], dict[str, Job]] = {}
    for job in campaign.jobs:
        groups.setdefault(tuple(job.options.get(name, "") for name in others), {}).setdefault(job.scenario, job)
    found = [_total(dict(zip(others, key, strict=True)), list(jobs.values())) for key, jobs in groups.items()]
    return [total for total in found if total]


def _total(options: dict[str, str], jobs: list[Job]) -> Total | None:
    if (risk := next((job.risk for job in jobs if job.risk), None)) is None:
        return None
    parts = [(job.risk.exposure, job.result) for job in jobs if job.risk and job.result]
    whole = len(parts) == len(jobs)
    converged = all(result.status != "not_converged" for _, result in parts)
    lacking = [job.scenario for job in jobs if not (job.risk and job.result and job.result.upper)]
    warnings = {
        f"The total has no upper bound, for want of one from {', '.join(lacking)}.": lacking,
        "A run did not converge, so do not rely on the total's estimate or on an empirical bound.": not converged,
    }
    findings = Findings(
        status="complete" if converged else "not_converged",
        estimate=_summed_estimate(parts) if whole else None,
        lower=_summed([(exposure, result.lower) for exposure, result in parts if result.lower]),
        upper=None if lacking else _summed([(exposure, result.upper) for exposure, result in parts if result.upper]),
        warnings=[warning for warning, holds in warnings.items() if holds],
    )
    if risk.limit is None:
        return Total(options, jobs, risk.confidence, findings, None, None)
    evidence = parts[0][1].options["evidence"] if parts else "certified"
    return Total(options, jobs, risk.confidence, findings, *decide(findings, risk.limit, evidence))


def _summed(bounds: list[tuple[float, Bound]]) -> Bound | None:
    """As weak as its weakest part."""
    counted = [bound for exposure, bound in bounds if exposure]
    grade: Any = "certified" if all(bound.grade == "certified" for bound in counted) else "empirical"
    assumes = tuple(sorted({name for bound in counted for name in bound.assumes}))
    value = math.fsum(exposure * bound.value for exposure, bound in bounds)
    return Bound(value, grade, assumes, "union_bound") if bounds else None


def _summed_estimate(parts: list[tuple[float, Result]]) -> Estimate | None:
    """Errors are added in full, since runs with one seed are not independent."""
    terms = [
        [exposure * figure for figure in (each.value, each.std_error, *each.interval)]
        for exposure, result in parts
        if (each := result.estimate)
    ]
    if len(terms) < len(parts):
        return None
    value, error, low, high = map(math.fsum, zip(*terms, strict=True))
    return Estimate(value, error, (low, high))
