"""Rules that hold for the findings of every estimator, an outsider's too."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import ndtr

from .._evaluation.faults import Faults
from .._scenario.scenario import Scenario, inexact_tails
from .extrapolation import extrapolation_warnings
from .findings import Assumption, Bound, Findings

# A tail held at its last exact value spoils an estimate once its mass is this share of it.
TAIL_SHARE = 0.01


def review(findings: Findings, scenario: Scenario, failures: np.ndarray | None = None) -> Findings:
    """The findings as they may be reported. `failures`, (n, d), are the likeliest found, in standard coordinates."""
    findings = _withdraw_refuted(_withdraw_impossible(findings, scenario), scenario)
    findings = _allow_for_inexact_tails(_withdraw_crossed(findings), scenario)
    failures = np.empty((0, scenario.dimension)) if failures is None else failures
    return replace(findings, warnings=[*findings.warnings, *extrapolation_warnings(findings, scenario, failures)])


def allow_for_faults(findings: Findings, faults: Faults, calls: int, handled: bool) -> Findings:
    """Say what the faults did to the figures. `handled` is whether the estimator kept them out of its lower bound."""
    diagnostics = dict(findings.diagnostics)
    without = diagnostics.pop("estimate_without_faults", None)
    if not faults.count:
        return replace(findings, diagnostics=diagnostics)
    estimate, upper = findings.estimate, findings.upper
    words = [f"{faults.count:,} of {calls:,} calls were faults, which gave no margin."]
    if estimate and without is not None:
        diagnostics["estimate_without_faults"] = without
        words.append(f"The estimate is {estimate.value:.2e} with them as failures, and {without:.2e} with them safe.")
    if findings.lower and not handled:
        words.append("The lower bound is withdrawn, as this estimator counts them as failures.")
    else:
        words.append("They count as failures for the estimate and the upper bound, and as safe for the lower bound.")
    if upper and upper.assumes:
        # A declaration clears whole regions without simulating them, and the faults in them too.
        if estimate and without != estimate.value and upper.value < estimate.interval[1]:
            grade = "empirical" if upper.value < estimate.interval[0] else upper.grade
            upper = replace(upper, value=estimate.interval[1], grade=grade)
        words.append("The upper bound takes the declaration to hold where the simulator breaks.")
    return replace(
        findings,
        lower=findings.lower if handled else None,
        upper=upper,
        diagnostics=diagnostics,
        warnings=[" ".join([*words, faults.first()]), *findings.warnings],
    )


def _declared(scenario: Scenario) -> dict[str, bool]:
    return {
        "monotone": scenario.monotone is not None,
        "convex": scenario.convex,
        "sum_of_terms": scenario.sum_of_terms is not None,
    }


def _withdraw_impossible(findings: Findings, scenario: Scenario) -> Findings:
    """An outside estimator's slip must not decide a verdict."""
    declared = _declared(scenario)
    for side, bound in (("lower", findings.lower), ("upper", findings.upper)):
        if bound is None:
            continue
        if not (bound.value <= 1 if side == "lower" else bound.value >= 0):
            slip = f"{bound.value:g} is not a probability"
        elif undeclared := [name for name in bound.assumes if not declared.get(name, True)]:
            slip = f"it assumes {undeclared[0]}, which the scenario does not declare"
        else:
            continue
        warning = f"The estimator's {side} bound is withdrawn: {slip}. Try the estimator with `harness check`."
        withdrawn: dict[str, Any] = {side: None, "warnings": [warning, *findings.warnings]}
        findings = replace(findings, **withdrawn)
    return findings


def _withdraw_refuted(findings: Findings, scenario: Scenario) -> Findings:
    declared = _declared(scenario)
    assumptions = {name: Assumption("untested") for name in declared if declared[name]} | findings.assumptions
    refuted = [name for name, assumption in assumptions.items() if assumption.verdict == "refuted"]

    def standing(bound: Bound | None) -> Bound | None:
        return None if bound is None or set(refuted) & set(bound.assumes) else bound

    warnings = [
        f"The {name} declaration is false: simulated points contradict it. Every bound that rests on it is "
        f"withdrawn. See assumptions.{name}.counterexample in the result, and correct or drop the declaration."
        if name != "model"
        else "The real model failed where the structure that was read from it does not, so the upper bound is "
        "withdrawn. See assumptions.model.counterexample in the result, and use estimator=deep_prae."
        for name in refuted
    ]
    return replace(
        findings,
        lower=standing(findings.lower),
        upper=standing(findings.upper),
        assumptions=assumptions,
        warnings=[*warnings, *findings.warnings],
    )


def _withdraw_crossed(findings: Findings) -> Findings:
    """Of two bounds that cross, one is wrong, and one that assumes something is the suspect."""
    lower, upper = findings.lower, findings.upper
    if lower is None or upper is None or lower.value <= upper.value or not (lower.assumes or upper.assumes):
        return findings
    warning = (
        f"The lower bound, {lower.value:.1e}, was above the upper, {upper.value:.1e}, so a declaration is false or "
        "this run was unlucky. The bounds that rest on a declaration are withdrawn."
    )
    return replace(
        findings,
        lower=None if lower.assumes else lower,
        upper=None if upper.assumes else upper,
        warnings=[warning, *findings.warnings],
    )


def _allow_for_inexact_tails(findings: Findings, scenario: Scenario) -> Findings:
    """The simulated inputs differ from the declared ones only in those tails, so bounds move by their mass."""
    tails = inexact_tails(scenario)
    if not tails:
        return findings
    mass = float(sum(ndtr(-depth) for _, _, depth in tails))
    name, side, depth = min(tails, key=lambda tail: tail[2])
    others = f" {len(tails) - 1} more tail(s) are held likewise." if len(tails) > 1 else ""
    warning = (
        f"SciPy cannot follow the {side} tail of input {name!r} past {depth:g} deviations, so it is held "
        f"there.{others} The estimate may be off by up to {mass:.1e}; the bounds allow for that."
    )
    lower, upper, estimate = findings.lower, findings.upper, findings.estimate
    empirical = findings.diagnostics.get("empirical_upper")
    spoiled = findings.status == "complete" and estimate is not None and mass > TAIL_SHARE * estimate.value
    return replace(
        findings,
        status="not_converged" if spoiled else findings.status,
        lower=lower and replace(lower, value=max(lower.value - mass, 0.0)),
        upper=upper and replace(upper, value=min(upper.value + mass, 1.0)),
        diagnostics=findings.diagnostics | ({"empirical_upper": min(empirical + mass, 1.0)} if empirical else {}),
        warnings=[*findings.warnings, warning],
    )
