"""A fit in words and tables, for the terminal."""

import math

import numpy as np

from .fit import Fit
from .marginals import FAR, SIDES, ColumnFit

ROWS_BEYOND = 5  # that a quantile of the data needs
MOST_PAIRS = 6


def summary(fit: Fit) -> str:
    depth = max(int(math.log10(max(each.cells.rows for each in fit.columns) / ROWS_BEYOND)), 1)
    odds = [10**power for power in range(max(depth - 1, 1), depth + 1)]
    table = [
        ["input", "family", "rows", "tail", *(f"1 in {each:,}" for each in odds), "furthest", f"1 in {1 / FAR:,.0f}"],
        ["", "", "", "", *["data / fit"] * len(odds), "data", "fit (close rivals)"],
        *(_row(each, side, odds) for each in fit.columns for side in SIDES),
    ]
    widths = [max(map(len, cells)) for cells in zip(*table, strict=True)]
    paragraphs = [
        ["  ".join(map(str.ljust, row, widths)).rstrip() for row in table],
        [_dependence(fit)] * (len(fit.columns) > 1),
        [f"left out {note}." for note in fit.left_out]
        + [f"note: {note}" for each in fit.columns for note in each.notes()]
        + [f"warning: {doubt}" for doubt in fit.doubts()],
    ]
    return "\n\n".join("\n".join(lines) for lines in paragraphs if lines)


def _row(fit: ColumnFit, side: str, odds: list[int]) -> list[str]:
    cells, lower = fit.cells, side == "lower"
    low, median, high = cells.quartiles
    digits = 4 + max(int(math.log10(max(abs(median) / (high - low), 1))) - 1, 0)  # enough to show the spread

    def shown(value: float) -> str:
        return f"{value:.{digits}g}"

    def level(share: float) -> float:
        return share if lower else 1 - share

    seen = np.quantile(fit.column.present(), [level(1 / each) for each in odds])
    compared = [
        f"{shown(value) if each <= cells.rows else '-'} / {shown(fit.distribution.ppf(level(1 / each)))}"
        for each, value in zip(odds, seen, strict=True)
    ]
    far = shown(fit.distribution.ppf(level(FAR)))
    if rivals := sorted(rival.frozen().ppf(level(FAR)) for rival in fit.rivals):
        far += f" ({' to '.join(dict.fromkeys([shown(rivals[0]), shown(rivals[-1])]))})"
    named = [fit.column.name, fit.best.family, f"{cells.rows:,}"] if lower else ["", "", ""]
    return [*named, side, *compared, shown(cells.least if lower else cells.most), far]


def _dependence(fit: Fit) -> str:
    if fit.copula.independent:
        return "correlation: none beyond noise, so the inputs are taken to be independent"
    names, matrix = [each.column.name for each in fit.columns], np.triu(fit.copula.correlation, 1)
    pairs = np.argwhere(matrix)[np.argsort(-np.abs(matrix[matrix != 0]), kind="stable")]
    listed = [
        f"{names[first]} and {names[second]} {matrix[first, second]:+.2f}" for first, second in pairs[:MOST_PAIRS]
    ]
    more = f"; {len(pairs) - MOST_PAIRS} weaker" if len(pairs) > MOST_PAIRS else ""
    return f"correlation: {'; '.join(listed)}{more}"
