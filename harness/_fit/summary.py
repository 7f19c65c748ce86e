"""A fit in words and tables, for the terminal. What matters most comes first."""

import math

import numpy as np

from .alternatives import Alternatives
from .cells import QUARTILES
from .curves import CurveFit
from .dependence import Dependence
from .doubts import FAR, SIDES, column_notes
from .fit import Fit
from .law import Law
from .marginals import ColumnFit
from .weights import effective_rows, may_be_weights

ROWS_BEYOND = 5  # that a quantile of the data needs
MOST_PAIRS = 6
MOST_SHOWN = 5  # labels, values or cases in an input's line
MOST_WARNINGS = 6


def summary(fit: Fit, alternatives: Alternatives) -> str:
    weights, name = fit.columns[0].column.weights, fit.options.weights
    worth = f", weighted by {name!r} and worth {effective_rows(weights):,.0f} unweighted ones" if name else ""
    warnings = [f"warning: {doubt}" for doubt in fit.doubts[:MOST_WARNINGS]]
    if (more := len(fit.doubts) - MOST_WARNINGS) > 0:
        warnings.append(f"The inputs file lists {more} lesser warning(s) too.")
    order = [
        "A margin gets the inputs in the order above, and a category as its label's place in the inputs file, from 0."
    ] * any(each.column.labels for each in fit.columns)
    notes = [
        *order,
        *_weights_notes(fit),
        *(note for each in fit.columns for note in column_notes(each)),
        *alternatives.notes,
    ]
    paragraphs = [
        [
            f"Fitted {len(fit.columns)} input(s) to {len(weights):,} rows{worth}:",
            *_aligned([["", each.column.name, _input(each)] for each in fit.columns]),
            *([_dependence(fit.dependence)] if fit.dependence else []),
        ],
        warnings,
        [f"left out {note}." for note in fit.choice.left_out] + [f"note: {note}" for note in notes],
        _tails(fit),
    ]
    return "\n\n".join("\n".join(lines) for lines in paragraphs if lines)


def curve_name(fit: ColumnFit, curve: CurveFit) -> str:
    labels = [label for label, case in fit.cases.items() if case.curve is curve]
    return f"{fit.column.name} ({', '.join(labels)})" if fit.parent else fit.column.name


def _aligned(table: list[list[str]]) -> list[str]:
    widths = [max(map(len, cells)) for cells in zip(*table, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in table]


def _some(items: list[str], separator: str) -> str:
    return separator.join(items[:MOST_SHOWN] + [f"{len(items) - MOST_SHOWN} more"] * (len(items) > MOST_SHOWN))


def _input(fit: ColumnFit) -> str:
    laws, (low, high) = fit.laws(), fit.support.limits
    cases = [f"{label}: {_law(law)}" for label, law in laws.items()]
    text = f"given {fit.parent.name}; {_some(cases, '; ')}" if fit.parent else _law(laws[""])
    ends = [f"from {low:g}"] * math.isfinite(low) + [f"up to {high:g}"] * math.isfinite(high)
    return f"{text}{'; all' if fit.parent else ','} {' '.join(ends)}" if ends else text


def _law(law: Law) -> str:
    shares = {
        key: f"{100 * share:.3g}%" for key, share in sorted(law.masses.items(), key=lambda pair: -pair[1]) if share
    }
    masses = [f"{share} {key}" if isinstance(key, str) else f"{share} exactly {key:g}" for key, share in shares.items()]
    if law.curve is None:
        return _some(masses, ", ")
    return ", ".join([*masses, f"else {law.curve.name}" if masses else law.curve.name])


def _weights_notes(fit: Fit) -> list[str]:
    names = [each.column.name for each in fit.columns if not (each.column.labels or fit.options.weights)]
    return [
        f"{name!r} is fitted as an input. If it holds sampling weights, pass --weights {name!r}."
        for name in names
        if "weight" in name.lower() and not may_be_weights(name)
    ]


def _dependence(dependence: Dependence) -> str:
    if dependence.gaussian.independent and not dependence.mixed:
        return "correlation: none beyond noise, so the inputs are taken to be independent"
    names, matrix = dependence.names, np.triu(dependence.gaussian.correlation, 1)
    pairs = np.argwhere(matrix)[np.argsort(-np.abs(matrix[matrix != 0]), kind="stable")]
    listed = [
        f"{names[first]} and {names[second]} {matrix[first, second]:+.2f}" for first, second in pairs[:MOST_PAIRS]
    ]
    more = f"; {len(pairs) - MOST_PAIRS} weaker" if len(pairs) > MOST_PAIRS else ""
    lines = [f"correlation: {'; '.join(listed)}{more}"] * bool(listed)
    if dependence.mixed:
        lines.append(
            f"dependence: a mixture of {len(dependence.chosen.weights)} Gaussians. Bounds that assume monotone need "
            "--dependence gaussian."
        )
    return "\n".join(lines)


def _tails(fit: Fit) -> list[str]:
    curves = [(curve_name(each, curve), curve) for each in fit.columns for curve in each.curves]
    if not curves:
        return []
    depth = max(int(math.log10(max(curve.cells.rows for _, curve in curves) / ROWS_BEYOND)), 1)
    odds = [10**power for power in range(max(depth - 1, 1), depth + 1)]
    weights = fit.columns[0].column.weights
    table = [
        ["input", "rows", "tail", *(f"1 in {each:,}" for each in odds), "furthest", f"1 in {1 / FAR:,.0f}"],
        ["", "", "", *["data / fit"] * len(odds), "data", "fit (close rivals)"],
        *(_row(name, curve, weights[curve.rows], side, odds) for name, curve in curves for side in SIDES),
    ]
    has_masses = any(each.curves and len(each.support.points) for each in fit.columns)
    return ["The tails, apart from the exact values above:"] * has_masses + _aligned(table)


def _row(name: str, fit: CurveFit, weights: np.ndarray, side: str, odds: list[int]) -> list[str]:
    cells, lower = fit.cells, side == "lower"
    low, median, high = cells.quantiles(QUARTILES)
    digits = 4 + max(int(math.log10(max(abs(median) / (high - low), 1))) - 1, 0)  # enough to show the spread
    inverse, chances = "ppf" if lower else "isf", 1 / np.array(odds)

    def shown(value: float) -> str:
        return f"{value:.{digits}g}"

    seen = np.quantile(fit.values, chances if lower else 1 - chances, weights=weights, method="inverted_cdf")
    *fitted, far = map(shown, getattr(fit.best, inverse)(np.r_[chances, FAR]))
    compared = [
        f"{shown(value) if each <= len(weights) else '-'} / {due}"
        for each, value, due in zip(odds, seen, fitted, strict=True)
    ]
    if rivals := sorted(float(getattr(rival, inverse)(FAR)) for rival in fit.rivals):
        far += f" ({' to '.join(dict.fromkeys([shown(rivals[0]), shown(rivals[-1])]))})"
    named = [name, f"{len(weights):,}"] if lower else ["", ""]
    return [*named, side, *compared, shown(cells.least if lower else cells.most), far]
