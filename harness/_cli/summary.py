"""A result in words, for the terminal."""

import math
import textwrap
from collections.abc import Iterator
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from pathlib import Path
from typing import Any

from .._findings import Assumption, Bound, Estimate
from .._result import Result

LABEL_WIDTH = 13
WIDTH = 100
LOOSE = 2  # a certified bound this many times the empirical one has that shown beneath it

MOST_INPUTS_SHOWN = 15

EMPIRICAL = "An estimate or an empirical bound can miss a way of failing that the search never saw."
STATUS = {
    "no_failure_found": "No failure was found. That does not show that there is none.",
    "not_converged": "Not converged: do not rely on the estimate or on an empirical bound. See the warnings.",
}


def summary(result: Result, folder: Path) -> str:
    title = f"{result.scenario}: {result.estimator}, {result.calls:,} calls, seed {result.seed}"
    lines = [
        textwrap.fill(text, WIDTH, initial_indent=label.ljust(LABEL_WIDTH), subsequent_indent=" " * LABEL_WIDTH)
        for label, text in _rows(result)
    ]
    return "\n".join([title, "", *lines, "Saved in".ljust(LABEL_WIDTH) + str(folder)])


def _rows(result: Result) -> Iterator[tuple[str, str]]:
    level = f"{100 * result.confidence:.10g}%"
    if result.verdict:
        yield "Verdict", _verdict(result)
    if result.status in STATUS:
        yield "Status", STATUS[result.status]
    if estimate := result.estimate:
        low, high = _figure(estimate.interval[0], ROUND_FLOOR), _figure(estimate.interval[1], ROUND_CEILING)
        yield "Estimate", f"{estimate.value:.2e}  {level} interval {low} to {high}"
    for label, bound, rounding in (
        ("Lower", result.lower, ROUND_FLOOR),
        ("Upper", result.upper, ROUND_CEILING),
    ):
        if bound:
            yield f"{label} bound", f"{_figure(bound.value, rounding)}  {_basis(bound, level)}"
    empirical = result.diagnostics.get("empirical_upper")
    if empirical and result.upper and LOOSE * empirical < result.upper.value:
        yield "", f"{_figure(empirical, ROUND_CEILING)}  empirical at {level}, not guaranteed"
    if isinstance(search := result.diagnostics.get("search"), dict) and "radius" in search:
        extent = f"complete within {search['radius']:g} deviations" if search["complete"] else "a partial list"
        yield "Search", f"{len(result.diagnostics['dominating_points'])} dominating point(s), {extent}"
    for name, assumption in result.assumptions.items():
        yield "Assumption", f"{name}: {_fate(assumption)}"
        yield from (("", line) for line in _counterexample(assumption.counterexample or {}))
    if not result.assumptions:
        yield "Assumptions", "none declared"
    if estimate and result.status == "complete" and (calls := _naive_calls(estimate)):
        yield "Naive MC", f"would need about {calls:.1e} calls for the same standard error"
    for warning in result.warnings:
        yield "Warning", warning
    notes = [EMPIRICAL] if result.upper and result.upper.grade == "empirical" else []
    if advice := result.diagnostics.get("advice"):
        notes.append(str(advice))
    if notes:
        yield "Note", " ".join(notes)


def _figure(value: float, rounding: str) -> str:
    """Three digits, rounded outward so that a printed bound is still a bound."""
    return f"{float(Context(prec=3, rounding=rounding).create_decimal(repr(float(value)))):.2e}"


def _basis(bound: Bound, level: str) -> str:
    assumes = " and ".join(bound.assumes)
    if bound.grade == "certified":
        return f"certified at {level}, assumes {assumes or 'nothing'} ({bound.method})"
    return f"empirical at {level}, not guaranteed{f', assumes {assumes}' if assumes else ''} ({bound.method})"


def _fate(assumption: Assumption) -> str:
    if assumption.verdict == "untested":
        return "declared, and not tested by this run"
    if assumption.verdict == "refuted":
        return "refuted by simulated points"
    return f"unrefuted in {assumption.tests:,} tests, which does not prove it"


def _verdict(result: Result) -> str:
    limit = f"{result.options['require']:.2e}"
    deciding = result.upper if result.verdict == "pass" else result.lower
    if result.verdict != "undecided" and deciding and deciding.assumes:
        limit += f", if the scenario is {' and '.join(deciding.assumes)} as declared"
    return {
        "pass": f"pass: the certified upper bound is at or below {limit}",
        "fail": f"fail: the certified lower bound is above {limit}",
    }.get(str(result.verdict), f"undecided: no certified bound settles the limit of {limit}")


def _naive_calls(estimate: Estimate) -> float | None:
    if not (estimate.std_error > 0 and 0 < estimate.value < 1):
        return None
    calls = (estimate.value / estimate.std_error) * (1 - estimate.value) / estimate.std_error
    return calls if math.isfinite(calls) else None


def _counterexample(points: dict[str, Any]) -> Iterator[str]:
    """The failing point in full, and each safe one by the inputs in which it differs."""
    failing = points.get("failing", {}).get("inputs", {})
    for role, point in points.items():
        if isinstance(point, dict) and {"inputs", "margin"} <= point.keys():
            values = [
                f"{name}={value:.5g}"
                for name, value in point["inputs"].items()
                if role == "failing" or value != failing.get(name)
            ]
            if len(values) > MOST_INPUTS_SHOWN:
                values[MOST_INPUTS_SHOWN:] = ["..."]
            elif len(values) < len(failing):
                values.append("the rest as above")
            yield f"{role.replace('_', ' ')} (margin {point['margin']:.4g}): {', '.join(values)}"
