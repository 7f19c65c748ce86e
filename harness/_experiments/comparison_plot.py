"""A comparison as a picture: a panel for each setting, a row for each method, the truth down the middle."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from .._results.result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

WIDEST = 100.0  # a figure further than this factor from the truth is drawn at the edge, with its value
PANELS_ACROSS = 3
COLOURS = {"covers": "#1b6ca8", "misses": "#c0392b", "unfinished": "#999999", "bound": "#1e8449", "paper": "#b9770e"}


@dataclass(frozen=True)
class Entry:
    """One run of a comparison."""

    value: Any
    label: str
    truth: float
    result: Result
    paper: list[float] | None  # an estimate and its half-width
    folder: str

    @property
    def status(self) -> str:
        refuted = [name for name, each in self.result.assumptions.items() if each.verdict == "refuted"]
        return f"{refuted[0]} refuted" if refuted else self.result.status.replace("_", " ")

    def ratios(self) -> list[float]:
        estimate, bounds = self.result.estimate, (self.result.lower, self.result.upper)
        figures = [*(estimate.interval if estimate else ()), *(bound.value for bound in bounds if bound)]
        return [figure / self.truth for figure in figures]


def plot(title: str, option: str, entries: list[Entry]) -> "Figure":
    from matplotlib.figure import Figure
    from matplotlib.ticker import FixedLocator, NullLocator

    values, labels = (list(dict.fromkeys(getattr(each, key) for each in entries)) for key in ("value", "label"))
    across = len(values) if len(values) <= PANELS_ACROSS + 1 else PANELS_ACROSS
    down = math.ceil(len(values) / across)
    figure = Figure(figsize=(max(2.5 + 3.3 * across, 9), 1.5 + down * (0.8 + 0.3 * len(labels))), layout="constrained")
    figure.suptitle(title, parse_math=False)
    ratios = np.clip([1.1, *(ratio for entry in entries for ratio in entry.ratios())], 1 / WIDEST, WIDEST)
    reach = float(np.exp(np.abs(np.log(ratios)).max()))
    ticks = [0.01, 0.1, 1, 10, 100] if reach > 9 else [float(f"{tick:.2g}") for tick in reach ** np.linspace(-1, 1, 5)]

    panels = figure.subplots(down, across, sharey=True, squeeze=False).ravel()
    for axes, value in zip(panels, values, strict=False):
        shown = [entry for entry in entries if entry.value == value]
        axes.set(
            xscale="log", xlim=(reach**-1.15, reach**1.15), ylim=(len(labels) - 0.5, -0.7), xlabel="figure / truth"
        )
        axes.set_title(f"{option} = {value}: truth {shown[0].truth:.2e}", fontsize=10, parse_math=False)
        axes.xaxis.set(major_locator=FixedLocator(ticks), minor_locator=NullLocator(), major_formatter="{x:g}")
        axes.set_yticks(range(len(labels)), labels, parse_math=False)
        axes.axvline(1, color="black", linewidth=0.8)
        axes.grid(axis="y", color="#eeeeee")
        for row, entry in enumerate(shown):
            _draw(axes, row, entry, reach)
    for unused in panels[len(values) :]:
        unused.set_visible(False)
    legend = {label: handle for axes in panels for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)}
    figure.legend(legend.values(), legend, loc="outside lower center", ncols=4 if across > 2 else 2, frameon=False)
    return figure


def _draw(axes: "Axes", row: float, entry: Entry, reach: float) -> None:
    def placed(*figures: float) -> np.ndarray:
        return np.clip(np.array(figures) / entry.truth, 1 / reach, reach)

    def mark(figure: float, height: float, marker: str, colour: str, label: str, filled: bool = True) -> None:
        layer = 3 if marker == "o" else 2  # a tight bound must not hide the estimate
        face = colour if filled else "white"
        axes.plot(
            placed(figure), height, marker, color=colour, markerfacecolor=face, markersize=5, label=label, zorder=layer
        )
        hidden = marker == ">" and entry.result.estimate is not None  # by the estimate's own label
        if not (hidden or 1 / WIDEST <= (ratio := figure / entry.truth) <= WIDEST):
            axes.text(placed(figure)[0], height - 0.2, f"{ratio:.0e}" if ratio else "0", fontsize=7, ha="center")

    result = entry.result
    if estimate := result.estimate:
        audit_outcome = "covers" if estimate.interval[0] <= entry.truth <= estimate.interval[1] else "misses"
        audit_outcome = audit_outcome if result.status == "complete" else "unfinished"
        label = (
            "estimate, flagged by its status"
            if audit_outcome == "unfinished"
            else f"estimate whose interval {audit_outcome} the truth"
        )
        axes.plot(placed(*estimate.interval), [row, row], color=COLOURS[audit_outcome])
        mark(estimate.value, row, "o", COLOURS[audit_outcome], label)
    for bound, side, marker in ((result.lower, "lower", ">"), (result.upper, "upper", "<")):
        if bound:
            mark(bound.value, row, marker, COLOURS["bound"], f"{bound.grade} {side} bound", bound.grade == "certified")
    if entry.paper:
        centre, half_width = entry.paper
        axes.plot(placed(centre - half_width, centre + half_width), [row + 0.25] * 2, color=COLOURS["paper"])
        mark(centre, row + 0.25, "s", COLOURS["paper"], "the paper's estimate")
    if not estimate and entry.status != "complete":
        axes.text(1 / reach, row, entry.status, fontsize=8, color=COLOURS["unfinished"], va="center")
