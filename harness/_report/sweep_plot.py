"""A campaign's figures against one swept option."""

import math
from collections import defaultdict
from collections.abc import Sequence

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .._campaign.jobs import Job
from .._results.wording import quantity
from .canvas import GREY, RED, Decades, as_svg, figure_of, label, panels
from .ranges import marks

COLOURS = ("#1f5f9e", "#c77700", "#2a8a6b", "#8a4f9e", "#7a5c3e", "#3aa0c4")  # by scenario; the rest are grey
MOST_LINES = 12
MOST_WITH_INTERVALS = 120  # jobs
MOST_NAMES = 8  # of an option's values along the axis
WIDE = 100  # positive values that span this ratio get a logarithmic axis


def colours_of(jobs: Sequence[Job]) -> dict[str, str]:
    return dict(zip(dict.fromkeys(job.scenario for job in jobs), COLOURS, strict=False))


@as_svg
def sweep_plot(jobs: Sequence[Job], option: str, swept: Sequence[str], measure: str) -> Figure | None:
    colours, jobs = colours_of(jobs), [job for job in jobs if job.result and option in job.options]
    jobs = [job for job in jobs if job.measure == measure]
    results = [job.measured for job in jobs if job.measured]
    values = [each.value for result in results for each in (result.estimate, result.upper) if each]
    if len(jobs) <= MOST_WITH_INTERVALS:
        values += [end for result in results if result.estimate for end in result.estimate.interval]
    if not any(values):
        return None
    limits = [result.decision.limit for result in results if result.decision]
    scale = Decades([*values, *limits], least_span=0.5)
    [axes] = panels(1, 3.0)
    places, ordered = _places(axes, option, [job.options[option] for job in jobs])
    for limit in set(limits):
        axes.axhline(scale(limit), color=RED, linestyle="--", linewidth=1.2)

    lines, dots = defaultdict(list), defaultdict(list)
    for job, result in zip(jobs, results, strict=True):
        x, colour = places[job.options[option]], colours.get(job.scenario, GREY)
        if (upper := result.upper) is not None:
            dots["v", colour, upper.grade == "certified"].append((x, scale(upper.value)))
        if (estimate := result.estimate) is not None and estimate.value > 0:
            dots["o", colour, result.status != "not_converged"].append((x, scale(estimate.value)))
            others = tuple(job.options.get(name) for name in swept if name != option)
            lines[colour, others].append((x, scale(estimate.value)))
            if len(jobs) <= MOST_WITH_INTERVALS:
                axes.plot([x, x], scale.each(estimate.interval), color=colour, alpha=0.35, linewidth=4)
    if ordered and option != "seed" and len(lines) <= MOST_LINES:
        for (colour, _), line in lines.items():
            axes.plot(*zip(*sorted(line), strict=True), color=colour, linewidth=1)
    for (shape, colour, firm), group in dots.items():
        size = 5.5 if len(jobs) <= MOST_WITH_INTERVALS else 2.5
        marks(axes, [x for x, _ in group], [y for _, y in group], shape, colour, firm, size)
    scale.apply(axes, "y")
    axes.set_ylabel(f"{quantity(measure)} (log scale)")
    return figure_of(axes)


def _places(axes: Axes, option: str, texts: list[str]) -> tuple[dict[str, float], bool]:
    """Where each value lies along the axis, and whether the values are numbers."""
    distinct = list(dict.fromkeys(texts))
    axes.set_xlabel(label(option))
    numbers = [_number(text) for text in distinct]
    if not all(map(math.isfinite, numbers)):
        named = range(0, len(distinct), math.ceil(len(distinct) / MOST_NAMES))
        axes.set_xticks(named, [label(distinct[index], 100 // len(named)) for index in named])
        axes.set_xlim(-0.5, len(distinct) - 0.5)
        return {text: index for index, text in enumerate(distinct)}, False
    if option != "seed" and 0 < min(numbers) <= max(numbers) / WIDE:
        scale = Decades(numbers)
        scale.apply(axes, "x", form="g")
        axes.set_xlabel(f"{label(option)} (log scale)")
        numbers = scale.each(numbers)
    elif len(distinct) <= MOST_NAMES:
        axes.set_xticks(numbers, [label(text, 12) for text in distinct])
    return dict(zip(distinct, numbers, strict=True)), True


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan
