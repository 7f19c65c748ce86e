"""The mean and the coverage of naive Monte Carlo's upper bounds.

A bound depends on a run only through its count of failures. Summing over the binomial law gives exactly
what repeating the run estimates, where a thousand repeats would take 1e11 calls.
"""

from collections.abc import Callable
from itertools import product
from typing import TYPE_CHECKING

import numpy as np

from .._config.options import resolve_options
from .._config.settings import Settings
from .._errors import ConfigError
from ..statistics.binomial import METHODS
from .exhibit import Context, Exhibit

if TYPE_CHECKING:
    from matplotlib.figure import Figure

COLUMNS = ["expected_failures", "bound", "mean", "coverage", "paper_mean", "paper_coverage"]
MOST_FAILURES = 10_000
LEFT_OUT = 1e-12  # of the binomial law, in each tail


def binomial_bounds(
    title: str, probability: float, expected_failures: list[float], paper: dict
) -> Callable[[Context], Exhibit]:
    """`paper` holds its `probability`, `confidence` and, by bound and expected failures, (mean, coverage)."""
    if not 1e-12 <= probability < 0.5:
        raise ConfigError(f"Option experiment.probability is {probability:g}. Give 1e-12 up to 0.5.")
    if (
        not isinstance(expected_failures, list)
        or not expected_failures
        or not all(isinstance(each, int | float) and probability <= each <= MOST_FAILURES for each in expected_failures)
    ):
        raise ConfigError(
            f"Option experiment.expected_failures must list numbers up to {MOST_FAILURES}, such as [1,5]."
        )

    def perform(context: Context) -> Exhibit:
        confidence = Settings(**resolve_options(Settings, context.settings)).confidence
        published = paper["bounds"] if (probability, confidence) == (paper["probability"], paper["confidence"]) else {}
        rows = []
        for expected, name in product(expected_failures, METHODS):
            ours = mean_and_coverage(name, probability, round(expected / probability), 1 - confidence)
            rows.append([expected, name, *ours, *published.get(name, {}).get(expected, (None, None))])
        formats = ("g", "s", ".2e", ".3f", ".2e", ".3f")
        cells = [
            ["" if cell is None else format(cell, spec) for cell, spec in zip(row, formats, strict=True)]
            for row in rows
        ]
        header = [column.replace("_", " ") for column in COLUMNS]
        return Exhibit(title, COLUMNS, rows, [header, *cells], _plot(title, rows, probability, confidence))

    return perform


def mean_and_coverage(name: str, probability: float, runs: int, alpha: float) -> tuple[float, float]:
    from scipy import stats

    law = stats.binom(runs, probability)
    counts = np.arange(int(law.ppf(LEFT_OUT)), int(law.isf(LEFT_OUT)) + 1)
    bounds = np.array([METHODS[name](int(count), runs, alpha)[1] for count in counts])
    return float(law.pmf(counts) @ bounds), float(law.pmf(counts) @ (bounds >= probability))


def _plot(title: str, rows: list[list], probability: float, confidence: float) -> "Figure":
    from matplotlib.figure import Figure

    figure = Figure(figsize=(10, 4.2), layout="constrained")
    figure.suptitle(f"{title}\nLines are exact; crosses are the paper's simulations")
    size, coverage = figure.subplots(1, 2)
    for name in METHODS:
        table = np.array([row[:1] + row[2:] for row in rows if row[1] == name], dtype=float)
        for axes, column, unit in ((size, 1, probability), (coverage, 2, 1.0)):
            [line] = axes.plot(table[:, 0], table[:, column] / unit, marker=".", label=name)
            axes.plot(table[:, 0], table[:, column + 2] / unit, "x", color=line.get_color())
    coverage.axhline(confidence, color="black", linewidth=0.8, linestyle="--", label="stated confidence")
    size.set(xlabel="expected failures", ylabel="mean upper bound / truth", yscale="log")
    coverage.set(xlabel="expected failures", ylabel="coverage")
    coverage.legend()
    return figure
