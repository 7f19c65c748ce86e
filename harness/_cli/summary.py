"""A result in words, for the terminal."""

import shlex
import textwrap
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from .._results.findings import Findings
from .._results.result import Result
from .._results.verdict import Decision, Verdict
from .._results.wording import (
    EMPIRICAL,
    STATUS,
    audit_outcome,
    basis,
    blind_spot,
    fit_error,
    naive_calls,
    percent,
    reason,
    repeatability,
    rounded_down,
    rounded_up,
    valid_share,
)
from .._scenario.layout import in_brief
from .._storage.folder import REPORT

LABEL_WIDTH = 13
WIDTH = 100
LOOSE = 2  # a certified bound this many times the empirical one has that shown beneath it
MOST_INPUTS_SHOWN, MOST_CASES_SHOWN = 15, 10


def summary(result: Result, folder: Path) -> str:
    version = f" ({result.scenario_version})" if result.scenario_version else ""
    title = f"{result.scenario}{version}: {result.estimator}, {result.calls:,} calls, seed {result.seed}"
    report = ["Report".ljust(LABEL_WIDTH) + str(folder / REPORT)] * (folder / REPORT).exists()
    if result.verdict == "undecided" or result.status == "not_converged":
        report.insert(0, "Extend".ljust(LABEL_WIDTH) + f"harness resume {shlex.quote(str(folder))} budget=N")
    return "\n".join([title, "", *laid_out(_rows(result)), *report, "Saved in".ljust(LABEL_WIDTH) + str(folder)])


def laid_out(rows: Iterable[tuple[str, str]]) -> list[str]:
    return [
        textwrap.fill(text, WIDTH, initial_indent=label.ljust(LABEL_WIDTH), subsequent_indent=" " * LABEL_WIDTH)
        for label, text in rows
    ]


def figure_rows(
    findings: Findings, confidence: float, verdict: Verdict | None, decision: Decision | None
) -> Iterator[tuple[str, str]]:
    if verdict and decision:
        yield "Verdict", f"{verdict}: {reason(verdict, decision)}"
        if decision.advice:
            yield "Next", decision.advice
    if findings.status in STATUS:
        yield "Status", STATUS[findings.status]
    if estimate := findings.estimate:
        low, high = rounded_down(estimate.interval[0]), rounded_up(estimate.interval[1])
        yield "Estimate", f"{estimate.value:.2e}  {percent(confidence)} interval {low} to {high}"
    if spread := fit_error(findings, decision.limit if decision else None):
        yield "Fit error", spread
    if lower := findings.lower:
        yield "Lower bound", f"{rounded_down(lower.value)}  {basis(lower, confidence)}"
    if upper := findings.upper:
        yield "Upper bound", f"{rounded_up(upper.value)}  {basis(upper, confidence)}"
        empirical = findings.tightest("upper", "empirical")
        decided = decision and decision.bound == empirical != upper
        if empirical and (decided or LOOSE * empirical.value < upper.value):
            yield "", f"{rounded_up(empirical.value)}  empirical at {percent(confidence)}, not guaranteed"


def _rows(result: Result) -> Iterator[tuple[str, str]]:
    yield from figure_rows(result, result.confidence, result.verdict, result.decision)
    if share := valid_share(result):
        yield "Valid", share
    for at, case in enumerate(result.failing_cases[:MOST_CASES_SHOWN]):
        values = [f"{name}={in_brief(value, 5)}" for name, value in list(case.inputs.items())[:MOST_INPUTS_SHOWN]]
        fault = " (a fault)" * (case.margin is None)
        yield "" if at else "Failing", f"{case.probability:.2e}  {', '.join(values)}{fault}"
    if len(result.failing_cases) > MOST_CASES_SHOWN:
        yield "", "and more, which the report and failures.csv list"
    if (search := result.search) and search.radius is not None:
        extent = f"complete within {search.radius:g} deviations" if search.status == "complete" else "a partial list"
        yield "Search", f"{len(result.design_points)} dominating point(s), {extent}"
    for name, assumption in result.assumptions.items():
        yield "Assumption", f"{name}: {audit_outcome(assumption)}"
        yield from (("", line) for line in _counterexample(assumption.counterexample or {}))
    if not result.assumptions:
        yield "Assumptions", "none declared"
    if spot := blind_spot(result):
        yield "Blind spot", spot
    if result.estimate and result.status == "complete" and (calls := naive_calls(result.estimate)):
        yield "Naive MC", f"would need about {calls:.1e} calls for the same standard error"
    for warning in result.warnings:
        yield "Warning", warning
    granted = None if result.decision and result.decision.caveat else repeatability(result)
    notes = [EMPIRICAL] * bool(result.upper and result.upper.grade == "empirical")
    if notes := [*notes, *filter(None, [granted]), *result.notes]:
        yield "Note", " ".join(notes)


def _counterexample(points: dict[str, Any]) -> Iterator[str]:
    """The failing point in full, and each safe one by the inputs in which it differs."""
    failing = points.get("failing", {}).get("inputs", {})
    for role, point in points.items():
        if isinstance(point, dict) and {"inputs", "margin"} <= point.keys():
            values = [
                f"{name}={in_brief(value, 5)}"
                for name, value in point["inputs"].items()
                if role == "failing" or value != failing.get(name)
            ]
            if len(values) > MOST_INPUTS_SHOWN:
                values[MOST_INPUTS_SHOWN:] = ["..."]
            elif len(values) < len(failing):
                values.append("the rest as above")
            yield f"{role.replace('_', ' ')} (margin {point['margin']:.4g}): {', '.join(values)}"
