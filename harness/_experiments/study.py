"""Curves of estimates against a setting, where no true probability is known."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from .._registry import Choice
from .._results.result import Result
from .._run.orchestrator import execute
from .exhibit import Context, Exhibit

if TYPE_CHECKING:
    from matplotlib.figure import Figure

COLUMNS = [
    *("panel", "option", "value", "method", "status", "calls", "estimate", "interval_low", "interval_high"),
    *("relative_error", "lower", "upper", "points", "first_distance", "search", "search_seconds", "run"),
]
DIGEST = ("panel", "value", "method", "status", "estimate", "relative_error", "points", "search_seconds")
PANELS_ACROSS = 4
AXIS_LABELS = {"relative_error": "relative standard error", "search_seconds": "search time, s"}


@dataclass(frozen=True)
class Trial:
    """One run: a point on the curve of `method` in `panel`. `scenario` holds the options of the `model` scenario."""

    panel: str
    option: str
    value: float
    method: str
    scenario: dict[str, Any]
    estimator: Choice
    budget: int | None = None


def study(context: Context, title: str, trials: list[Trial], second: str = "relative_error") -> Exhibit:
    """Each panel plots the estimates, and beneath them the column `second`."""
    rows: list[dict[str, Any]] = []
    for trial in trials:
        context.announce(f"{trial.panel}: {trial.method} at {trial.option}={trial.value:g}")
        folder = f"runs/{len(rows)}"
        methods = {**context.methods, "estimator": trial.estimator}
        settings = {**context.settings, "budget": trial.budget or context.settings["budget"]}
        result = execute(context.registry, Choice("model", trial.scenario), methods, settings, context.folder / folder)
        rows.append(dict.fromkeys(COLUMNS) | _cells(trial, result) | {"run": folder})
    digest = [list(DIGEST), *([_shown(row[column]) for column in DIGEST] for row in rows)]
    return Exhibit(title, COLUMNS, [list(row.values()) for row in rows], digest, _plot(title, rows, second))


def _cells(trial: Trial, result: Result) -> dict[str, Any]:
    cells = {name: getattr(trial, name) for name in ("panel", "option", "value", "method")}
    cells |= {"status": result.status, "calls": result.calls}
    cells |= {name: bound.value for name, bound in (("lower", result.lower), ("upper", result.upper)) if bound}
    if (estimate := result.estimate) and estimate.value > 0:
        cells |= dict(
            zip(COLUMNS[6:10], (estimate.value, *estimate.interval, estimate.std_error / estimate.value), strict=True)
        )
    if search := result.search:
        points = result.design_points
        cells |= {"points": len(points), "first_distance": points[0].distance if points else None}
        cells |= {"search": search.status, "search_seconds": search.seconds}
    return cells


def _shown(cell: Any) -> str:
    return f"{cell:.3g}" if isinstance(cell, float) else "" if cell is None else str(cell)


def _plot(title: str, rows: list[dict[str, Any]], second: str) -> "Figure":
    from matplotlib.figure import Figure

    panels = list(dict.fromkeys((row["panel"], row["option"]) for row in rows))
    methods = list(dict.fromkeys(row["method"] for row in rows))
    across, down = min(len(panels), PANELS_ACROSS), math.ceil(len(panels) / PANELS_ACROSS)
    figure = Figure(figsize=(max(3.8 * across, 7.5), 0.8 + 5.4 * down), layout="constrained")
    figure.suptitle(title, parse_math=False)
    grid = figure.subplots(2 * down, across, squeeze=False)
    handles = {}
    for index, (panel, option) in enumerate(panels):
        top, bottom = grid[2 * (index // across) :][:2, index % across]
        bottom.sharex(top)
        top.set(title=panel, yscale="log", ylabel="probability, with its interval")
        bottom.set(xlabel=option, ylabel=AXIS_LABELS[second], yscale="log")
        for order, method in enumerate(methods):
            curve = [row for row in rows if (row["panel"], row["option"], row["method"]) == (panel, option, method)]
            curve = [row for row in curve if row["estimate"]]
            x, style = [row["value"] for row in curve], {"color": f"C{order}", "marker": "ox+s^v"[order % 6]}
            [handles[method]] = top.plot(x, [row["estimate"] for row in curve], linewidth=1, fillstyle="none", **style)
            top.vlines(
                x, *([row[end] for row in curve] for end in ("interval_low", "interval_high")), color=f"C{order}"
            )
            bottom.plot(x, [row[second] or math.nan for row in curve], linewidth=1, fillstyle="none", **style)
    figure.legend(handles.values(), handles.keys(), loc="outside lower center", ncols=len(methods), frameon=False)
    return figure
