"""Signals over time, a panel each, with the moments at which criteria were broken."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .._scenario.outputs import TIME
from .canvas import BLUE, GREY, INK, RED, WIDTH, as_png, as_svg, dots, label, with_unit
from .plot_data import Curve, Recorded, SignalPanel

HEIGHT, LABEL_HEIGHT, ABOVE, BELOW, LINE, RIGHT = 1.05, 0.19, 0.3, 0.26, 0.19, 0.25  # inches
LETTER_WIDTH, LONGEST_TICK = 0.073, 18
MOST_MOMENTS = 4
REACH = 4  # a signal that runs off to infinity is shown up to this many times its usual span


@as_svg
def signals_plot(shown: Recorded | None, units: Mapping[str, str]) -> Figure | None:
    return _figure(shown, units, "") if shown and shown.panels else None


def signals_png(shown: Recorded, units: Mapping[str, str], title: str) -> bytes:
    return as_png(lambda: _figure(shown, units, title))


def _figure(shown: Recorded, units: Mapping[str, str], title: str) -> Figure:
    panels = sorted(shown.panels, key=lambda each: each.timed != shown.timed)
    moments = [(each.criterion, each.moment) for each in shown.breaches if each.moment is not None][:MOST_MOMENTS]
    ticks = [len(label(text, LONGEST_TICK)) for each in panels for text in each.labels]
    left = max(0.8, 0.15 + LETTER_WIDTH * max(ticks, default=0))
    is_last = [at + 1 == len(panels) or panels[at + 1].timed != each.timed for at, each in enumerate(panels)]
    heights = [HEIGHT if each.kind == "number" else LABEL_HEIGHT * max(len(each.labels), 2.5) for each in panels]
    top = LINE * len(moments) + 0.4 * bool(title)
    height = top + sum(heights) + (ABOVE + BELOW) * len(panels) + 0.25 * sum(is_last)
    figure = Figure(figsize=(WIDTH, height), frameon=bool(title))
    if title:
        figure.text(left / WIDTH, 1 - 0.25 / height, label(title, 80), size=11, color=INK)
    for at, (panel, tall, last) in enumerate(zip(panels, heights, is_last, strict=True)):
        top += ABOVE + tall
        axes = figure.add_axes((left / WIDTH, 1 - top / height, 1 - (left + RIGHT) / WIDTH, tall / height))
        top += BELOW + 0.25 * last
        is_marked = panel.timed == shown.timed
        _draw(axes, panel, units)
        span = [x for each in panels if each.timed == panel.timed for x in _ends(each)]
        span += [moment for _, moment in moments if is_marked]
        room = 0.01 * (max(span) - min(span)) or max(0.5, 1e-6 * abs(span[0]))
        axes.set_xlim(min(span) - room, max(span) + room)
        axes.locator_params("x", nbins=8, integer=not panel.timed)
        if last:
            axes.set_xlabel(with_unit(TIME, {TIME: "s", **units}) if panel.timed else "sample")
            axes.xaxis.set_label_coords(0.5, -0.28 / tall)
        for line, (name, moment) in enumerate(moments if is_marked else []):
            if panel.timed or (panel.failing and moment <= panel.failing.x[-1]):  # a shorter signal has no such sample
                axes.axvline(moment, color=INK, linewidth=1, linestyle="--")
            if not at:
                when = f"{moment:.6g} {label(units.get(TIME, 's'), 12)}" if panel.timed else f"sample {moment:.0f}"
                _name_moment(axes, f"{label(name)} broken at {when}", moment, (ABOVE + LINE * line) / tall)
    return figure


def _name_moment(axes: Axes, text: str, moment: float, rise: float) -> None:
    """Above the panel's title, on the side that has more room."""
    side, place = "right" if moment > np.mean(axes.get_xlim()) else "left", axes.get_xaxis_transform()
    axes.plot([moment], [1 + rise], "v", color=INK, markersize=5, transform=place, clip_on=False)
    offset = (7 if side == "left" else -7, 0)
    axes.annotate(text, (moment, 1 + rise), offset, place, "offset points", ha=side, va="center", weight="bold")


def _ends(panel: SignalPanel) -> list[float]:
    return [end(each.x) for each in (panel.failing, panel.typical) if each for end in (min, max)]


def _values(curve: Curve) -> np.ndarray:
    return np.array([math.nan if each is None else float(each) for each in curve.y])


def _draw(axes: Axes, panel: SignalPanel, units: Mapping[str, str]) -> None:
    # The typical call's is wider, so that it still shows where the two agree.
    styles = [(panel.typical, BLUE, 2.6, 0.5), (panel.failing, RED, 1.4, 1.0)]
    values = np.concatenate([_values(curve) for curve, *_ in styles if curve])
    axes.grid(True)
    axes.text(0, 1.04, with_unit(panel.name, units, 70), transform=axes.transAxes, va="bottom", color=INK)
    if panel.kind == "number":
        low, high = _range(values, panel.levels)
        axes.locator_params("y", nbins=4)
        axes.yaxis.set_major_formatter("{x:.8g}")
    else:
        names = panel.labels or ["0", "1"]
        low, high = -0.4, len(names) - 0.6
        axes.set_yticks(range(len(names)), [label(each, LONGEST_TICK) for each in names])
    axes.set_ylim(low, high)
    for level in panel.levels:
        axes.axhline(level, color=GREY, linewidth=1, linestyle=(0, (6, 2, 1, 2)))
    for curve, colour, width, alpha in styles:
        if curve is None:
            continue
        x, y = np.array(curve.x), _values(curve)
        is_off, steps = (y < low) | (y > high), "default" if panel.kind == "number" else "steps-post"
        inside = np.where(np.isfinite(y), y.clip(low - 1e3 * (high - low), high + 1e3 * (high - low)), np.nan)
        axes.plot(x, inside, color=colour, linewidth=width, alpha=alpha, drawstyle=steps)
        known = np.pad(np.isfinite(y), 1)
        dots(axes, np.column_stack([x, inside])[known[1:-1] & ~known[:-2] & ~known[2:]], colour)
        for edge, rows, shape in ((high, is_off & (y > high), "^"), (low, is_off & (y < low), "v")):
            if rows.any():
                spaced = x[rows][np.unique(((x[rows] - x[0]) / (np.ptp(x) or 1) * 60).round(), return_index=True)[1]]
                marks: dict[str, Any] = {"color": colour, "alpha": alpha, "markersize": 2 + width, "clip_on": False}
                axes.plot(spaced, np.full(len(spaced), edge), shape, **marks)


def _range(values: np.ndarray, levels: list[float]) -> tuple[float, float]:
    """On its way to infinity, as a time to collision is, a signal would flatten the part that matters."""
    if not len(finite := np.append(values[np.isfinite(values)], levels)):
        return -1.0, 1.0
    low, high = float(finite.min()), float(finite.max())
    if (values == np.inf).any() and (usual := max([float(np.median(finite)), *levels])) > low:
        high = min(high, low + REACH * (usual - low))
    room = max(0.08 * (high - low), 1e-6 * abs(high)) if high > low else 0.1 * abs(high) or 1.0
    return low - room, high + room
