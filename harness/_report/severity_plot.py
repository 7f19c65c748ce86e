"""The probability of a failure of at least each severity."""

from collections.abc import Mapping, Sequence

from matplotlib.figure import Figure

from .._results.findings import Exceedance
from .canvas import BLUE, PALE, Decades, as_svg, figure_of, label, panels
from .plot_data import LARGEST_DRAWN

WIDE = 100  # positive values that span this ratio get a logarithmic axis
MOST_DECADES_BELOW = 1e-2  # a band that reaches further is cut at the axis


@as_svg
def severity_plot(curve: Sequence[Exceedance], units: Mapping[str, str]) -> Figure | None:
    if not (curve := [each for each in curve if each.probability > 0 and each.severity < LARGEST_DRAWN]):
        return None
    x, values = [each.severity for each in curve], [each.probability for each in curve]
    lows, highs = [each.low for each in curve], [each.high for each in curve]
    scale = Decades([*values, *highs, *(low for low in lows if low > MOST_DECADES_BELOW * min(values))], 0.5)
    [axes], name = panels(1, 2.9), "severity of a failure"
    name += f", in {label(units['severity'], 30)}" if units.get("severity") else ""
    if 0 < min(x) < max(x) / WIDE:
        along, name = Decades(x), f"{name} (log scale)"
        along.apply(axes, "x", form="g")
        x = along.each(x)
    if len(x) > 1:
        axes.fill_between(x, scale.each(lows), scale.each(highs), color=PALE, alpha=0.55, linewidth=0)
    else:
        axes.vlines(x, scale.each(lows), scale.each(highs), color=PALE, linewidth=7)
    axes.plot(x, scale.each(values), ".-", color=BLUE, linewidth=1.4, markersize=5)
    scale.apply(axes, "y")
    axes.set(xlabel=name, ylabel="probability of this or worse")
    axes.text(0.99, 0.97, "empirical", transform=axes.transAxes, ha="right", va="top", style="italic")
    return figure_of(axes)
