"""Both tails of each curve on a logarithmic scale, beside the data; and the shares of labels and exact values."""

import io
import textwrap
import warnings
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.figure import Figure
from scipy import stats

from .curves import CurveFit
from .doubts import FAR, SIDES
from .fit import Fit
from .labels import tidy_name
from .marginals import ColumnFit
from .summary import curve_name

MOST_PANELS = 12
PANELS_IN_A_ROW = 3
MOST_BARS = 10
BAND = 0.95
FITTED, RIVAL, DATA, UNSEEN, DOUBT, MASS = "#1f6fb4", "#d98a1f", "#222222", "#efefef", "#b3261e", "#2e7d4f"


def tails_png(fit: Fit) -> bytes:
    """If there are too many panels, those of columns in doubt come first."""
    panels = [(each, curve) for each in fit.columns for curve in list[CurveFit | None](each.curves) or [None]]
    crowded = len(panels) > MOST_PANELS
    shown = sorted(panels, key=lambda panel: crowded and not fit.column_doubts[panel[0].column.name])[:MOST_PANELS]
    across = 2 if len(shown) == 4 else min(len(shown), PANELS_IN_A_ROW)
    down, file = -(-len(shown) // across), io.BytesIO()
    with rc_context({"text.parse_math": False, "font.size": 9}), warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = Figure(figsize=(max(4.2 * across, 7.5), 0.9 + 3 * down), layout="constrained")
        for index, (each, curve) in enumerate(shown):
            axes = figure.add_subplot(down, across, index + 1)
            title = _tails(axes, each, curve) if curve else _shares(axes, each)
            doubted = bool(fit.column_doubts[each.column.name])
            title = textwrap.fill(title, 50) + "\nsee the warnings" * doubted
            axes.set_title(title, color=DOUBT if doubted else DATA, fontsize=10)
            axes.set_xlabel(textwrap.fill((curve_name(each, curve) if curve else each.column.name)[:120], 50))
            axes.spines[["top", "right"]].set_visible(False)
        some = f": {len(shown)} of {len(panels)} panels" if crowded else ""
        figure.suptitle(f"The tails of {tidy_name(fit.source)}{some}", fontsize=12)
        keys = {
            label: key for axes in figure.axes for key, label in zip(*axes.get_legend_handles_labels(), strict=True)
        }
        if keys:
            figure.legend(keys.values(), keys, loc="outside lower center", ncols=len(keys), frameon=False)
        figure.savefig(file, format="png", dpi=120)
    return file.getvalue()


def _shares(axes: Any, fit: ColumnFit) -> str:
    """Draws the commonest labels or values, over all cases, and returns a title."""
    present = ~np.isnan(fit.column.values)
    totals = np.bincount(fit.support.bins(fit.column.values[present]), fit.column.weights[present])
    names = fit.column.labels or [f"{point:g}" for point in fit.support.points]
    shown = np.sort(np.argsort(-totals, kind="stable")[:MOST_BARS])
    bars = axes.barh(np.arange(len(shown)), totals[shown] / totals.sum(), color=FITTED, height=0.6)
    axes.bar_label(bars, [f"{100 * total / totals.sum():.3g}%" for total in totals[shown]], padding=3)
    axes.set_yticks(np.arange(len(shown)), [names[index][:20] for index in shown])
    axes.set(xticks=[], xlim=(0, 1.2 * totals.max() / totals.sum()), ylim=(len(shown) - 0.4, -0.6))
    some = f" of the {len(shown)} commonest" * (len(shown) < len(names))
    return f"shares{some}" + (f", over all of {fit.parent.name[:40]}" if fit.parent else "")


def _tails(axes: Any, column: ColumnFit, fit: CurveFit) -> str:
    """Draws a curve and the point masses beside it, and returns a title."""
    cells, floor = fit.cells, min(FAR, 0.1 / fit.cells.rows)
    chances = np.geomspace(floor, 0.5, 150)
    for side in SIDES:
        inverse = "ppf" if side == "lower" else "isf"
        values = getattr(fit.best, inverse)(chances)
        counts = fit.counts_beyond(side)[0]
        outer = counts <= cells.rows / 2
        axes.plot(cells.edges[outer], counts[outer] / cells.rows, ".", color=DATA, ms=3.5, zorder=4, label="data")
        axes.plot(values, chances, color=FITTED, lw=1.6, zorder=3, label="fit")
        ranks = np.geomspace(min(1, cells.rows / 4), cells.rows / 2, 60)
        ends = (getattr(fit.best, inverse)(end) for end in stats.beta.interval(BAND, ranks, cells.rows - ranks))
        axes.fill_betweenx(
            ranks / cells.rows, *ends, color=FITTED, alpha=0.2, lw=0, label=f"its {BAND:.0%} range for data"
        )
        for rival in fit.rivals:
            values = getattr(rival, inverse)(chances)
            axes.plot(values, chances, "--", color=RIVAL, lw=1, label="close rivals")
    shares = next(case.shares[:-1] for case in column.cases.values() if case.curve is fit)
    if len(points := column.support.points[shares > 0]):
        axes.vlines(points, floor, shares[shares > 0], color=MASS, lw=2.5, zorder=5, label="share of an exact value")
    least, most = min([cells.least, *points]), max([cells.most, *points])
    # A heavy tail would otherwise squeeze the data into a line.
    span = most - least
    left = max(min(axes.dataLim.x0, least), least - span) - 0.04 * span
    right = min(max(axes.dataLim.x1, most), most + span) + 0.04 * span
    for start, end in ((left, least), (most, right)):
        axes.axvspan(start, end, color=UNSEEN, lw=0, zorder=0, label="beyond the data")
    axes.set(yscale="log", xlim=(left, right), ylim=(floor, 1), ylabel="probability of a value further out")
    powers = np.arange(np.ceil(np.log10(floor) - 1e-9), 1)
    axes.set_yticks(10**powers, [f"1e{power:.0f}" if power else "1" for power in powers])
    axes.minorticks_off()
    axes.grid(alpha=0.25)
    rivals = f" (close: {', '.join(rival.name for rival in fit.rivals[:3])})" if fit.rivals else ""
    return fit.best.name + rivals
