"""The plots of one run's calls: how it converged, and where it failed."""

from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .._results.result import Result
from .canvas import AMBER, BLUE, GREY, INK, PALE, RED, Decades, as_svg, dots, figure_of, panels, with_unit
from .plot_data import About, Panel, PlotData
from .ranges import marks

WIDE = 100  # positive values that span this ratio get a logarithmic axis
MOST_DECADES_BELOW = 1e-2  # an early interval that reaches further is cut at the axis


@dataclass(frozen=True)
class Course:
    """Estimates along a run, in rows of (x, value, low, high). `counted` marks the rounds that have weight."""

    rows: np.ndarray
    counted: np.ndarray | None = None

    @classmethod
    def of(cls, result: Result) -> "Course | None":
        steps = result.convergence
        places = [index + 1 if each.draws is None else each.draws for index, each in enumerate(steps)]
        rows = np.array([[x, each.value, each.low, each.high] for x, each in zip(places, steps, strict=True)], float)
        if not (steps and np.isfinite(rows).all() and (rows[:, 3] > 0).any()):
            return None
        return cls(rows, np.array([bool(each.weight) for each in steps]) if steps[0].draws is None else None)


@as_svg
def convergence_plot(result: Result, course: Course | None, plot_data: PlotData | None) -> Figure | None:
    steps = (plot_data.nearest_failure or plot_data.lowest_margin) if plot_data else []
    if not (course or steps):
        return None
    made = panels(bool(course) + bool(steps), 2.6)
    if course:
        _draw_course(made[0], course, result)
    if plot_data and steps:
        calls, values = np.array([*steps, [plot_data.calls, steps[-1][1]]]).T
        made[-1].step(calls, values, where="post", color=INK, linewidth=1.4)
        quantity = (
            "likeliest failure (deviations)" if plot_data.nearest_failure else f"lowest {_margin(plot_data.about)}"
        )
        made[-1].set(xlabel="calls", ylabel=quantity, xlim=(0, plot_data.calls))
    return figure_of(made[0])


def _margin(about: About) -> str:
    """Several criteria are each divided by their usual margin, and one keeps its own unit."""
    return "margin / usual margin" if len(about.criteria) > 1 else with_unit("margin", about.units)


def _draw_course(axes: Axes, course: Course, result: Result) -> None:
    x, values, lows, highs = course.rows.T
    least = values[values > 0].min(initial=highs.max())
    final = result.estimate.value if result.estimate else 0.0
    scale = Decades([*values, *highs, *lows[lows > MOST_DECADES_BELOW * least], final], least_span=0.15)
    if course.counted is None:
        axes.fill_between(x, scale.each(lows), scale.each(highs), color=PALE, alpha=0.55, linewidth=0)
        axes.plot(x[values > 0], scale.each(values[values > 0]), ".-", color=BLUE, linewidth=1.4, markersize=4)
        axes.set(xlabel="draws in the estimate", ylabel="running estimate", xlim=(0, 1.02 * x[-1]))
    else:
        axes.vlines(x, scale.each(lows), scale.each(highs), color=PALE, linewidth=5)
        for firm in (False, True):
            rows = course.counted == firm
            marks(axes, list(x[rows]), scale.each(values[rows]), "o", BLUE, firm, 6)
        axes.set(xlabel="round of importance sampling", ylabel="estimate of each round", xlim=(0.5, len(x) + 0.5))
        axes.locator_params("x", nbins=8, integer=True)
    if final:
        axes.axhline(scale(final), color=INK, linewidth=0.8, linestyle=":")
    scale.apply(axes, "y")


@as_svg
def region_plot(shown: list[Panel], about: About) -> Figure | None:
    if not shown:
        return None
    made = panels(len(shown), 3.4)
    for axes, panel in zip(made, shown, strict=True):
        _draw_panel(axes, panel, about)
    return figure_of(made[0])


def _draw_panel(axes: Axes, panel: Panel, about: About) -> None:
    groups = [panel.safe, panel.failing, panel.faults, panel.ways, [panel.median] if panel.median else []]
    places = [np.array(group, dtype=float).reshape(-1, 2) for group in groups]
    for column, side in enumerate("xy"):
        values, name = np.vstack(places)[:, column], with_unit(panel.labels[column], about.units, 36)
        is_input = panel.kind == "inputs" or (panel.kind == "margin" and side == "x")
        if panel.kind != "inputs" and side == "y":
            name = _margin(about)
        if is_input and len(values) and 0 < values.min() < values.max() / WIDE:
            scale, name = Decades(values), f"{name} (log scale)"
            scale.apply(axes, side, form="g")
            for group in places:
                group[:, column] = scale.each(group[:, column])
        getattr(axes, f"set_{side}label")(name)
    safe, failing, faults, ways, median = places
    dots(axes, safe, PALE, 3.4)
    dots(axes, failing, RED, 2.4)
    if len(faults):
        axes.plot(*faults.T, "x", color=AMBER, markersize=4)
    if panel.kind != "inputs":
        axes.axhline(0, color=GREY, linewidth=0.8)
    if len(median):
        axes.plot(*median.T, "+", color=INK, markersize=11, markeredgewidth=1.6)
    if len(ways):
        axes.plot(*ways.T, "o", color=INK, markerfacecolor="white", markersize=13, zorder=4)
    for number, (x, y) in enumerate(ways, 1):
        axes.text(x, y, str(number), ha="center", va="center_baseline", size=8.5, color=INK, zorder=5)
