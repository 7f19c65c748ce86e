"""Both tails of each column on a logarithmic scale: the data, the fit, and where the data ends."""

import io
import textwrap
import warnings
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.figure import Figure
from scipy import stats

from .columns import tidy_name
from .fit import Fit
from .marginals import FAR, SIDES, ColumnFit

MOST_PANELS = 12
PANELS_IN_A_ROW = 3
BAND = 0.95
FITTED, RIVAL, DATA, UNSEEN, DOUBT = "#1f6fb4", "#d98a1f", "#222222", "#efefef", "#b3261e"


def tails_png(fit: Fit) -> bytes:
    """If there are too many columns, those in doubt come first."""
    crowded = len(fit.columns) > MOST_PANELS
    shown = sorted(fit.columns, key=lambda each: crowded and not each.doubts)[:MOST_PANELS]
    across = 2 if len(shown) == 4 else min(len(shown), PANELS_IN_A_ROW)
    down, file = -(-len(shown) // across), io.BytesIO()
    with rc_context({"text.parse_math": False, "font.size": 9}), warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = Figure(figsize=(max(4.2 * across, 7.5), 0.9 + 3 * down), layout="constrained")
        for index, each in enumerate(shown):
            axes = figure.add_subplot(down, across, index + 1)
            _panel(axes, each)
            axes.set_ylabel("probability of a value further out" if index % across == 0 else "")
        some = f": {len(shown)} of {len(fit.columns)} columns" if crowded else ""
        figure.suptitle(f"The tails of {tidy_name(fit.data.name)}{some}", fontsize=12)
        keys = {
            label: key for axes in figure.axes for key, label in zip(*axes.get_legend_handles_labels(), strict=True)
        }
        figure.legend(keys.values(), keys, loc="outside lower center", ncols=len(keys), frameon=False)
        figure.savefig(file, format="png", dpi=120)
    return file.getvalue()


def _panel(axes: Any, fit: ColumnFit) -> None:
    cells, floor = fit.cells, min(FAR, 0.1 / fit.cells.rows)
    chances = np.geomspace(floor, 0.5, 150)
    for side in SIDES:
        inverse = "ppf" if side == "lower" else "isf"
        values = getattr(fit.distribution, inverse)(chances)
        counts = fit.counts_beyond(side)[0]
        outer = counts <= cells.rows / 2
        axes.plot(cells.edges[outer], counts[outer] / cells.rows, ".", color=DATA, ms=3.5, zorder=4, label="data")
        axes.plot(values, chances, color=FITTED, lw=1.6, zorder=3, label="fit")
        ranks = np.geomspace(1, cells.rows / 2, 60)
        ends = (getattr(fit.distribution, inverse)(end) for end in stats.beta.interval(BAND, ranks, cells.rows - ranks))
        axes.fill_betweenx(
            ranks / cells.rows, *ends, color=FITTED, alpha=0.2, lw=0, label=f"its {BAND:.0%} range for data"
        )
        for rival in fit.rivals:
            values = getattr(rival.frozen(), inverse)(chances)
            axes.plot(values, chances, "--", color=RIVAL, lw=1, label="close rivals")
    # A heavy tail would otherwise squeeze the data into a line.
    span = cells.most - cells.least
    left = max(min(axes.dataLim.x0, cells.least), cells.least - span) - 0.04 * span
    right = min(max(axes.dataLim.x1, cells.most), cells.most + span) + 0.04 * span
    for start, end in ((left, cells.least), (cells.most, right)):
        axes.axvspan(start, end, color=UNSEEN, lw=0, zorder=0, label="beyond the data")
    axes.set(yscale="log", xlim=(left, right), ylim=(floor, 1), xlabel=textwrap.fill(fit.column.name[:120], 50))
    powers = np.arange(np.ceil(np.log10(floor) - 1e-9), 1)
    axes.set_yticks(10**powers, [f"1e{power:.0f}" if power else "1" for power in powers])
    axes.minorticks_off()
    rivals = f" (close: {', '.join(rival.family for rival in fit.rivals[:3])})" if fit.rivals else ""
    doubted = "\nsee the warnings" if fit.doubts else ""
    axes.set_title(f"{fit.best.family}{rivals}{doubted}", color=DOUBT if fit.doubts else DATA, fontsize=10)
    axes.grid(alpha=0.25)
    axes.spines[["top", "right"]].set_visible(False)
