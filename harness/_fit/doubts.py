"""The reasons to doubt one column's fit, and what else its user should know."""

from collections.abc import Iterator
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from scipy import stats
from scipy.special import betainc, betaincc

from .columns import LEAST_ROWS
from .curves import CurveFit
from .marginals import ColumnFit

SIDES = ("lower", "upper")
FAR = 1e-6  # the tail probability at which families are compared
WORST_DISAGREEMENT = 10.0
TAIL = 0.1  # of the rows
SIGNIFICANCE = 2e-4  # for each of a tail's counts, which are many but overlap
WORST_RATIO = 1.5  # a count that is off by less does not matter, however significant
WORST_GAP = 0.03  # between the fitted and the observed share below a value
KOLMOGOROV = 1.63  # over the root of the rows: that gap's 1% point
WILD = 20.0  # times the range of the data, beyond it
SERIAL = 0.5  # the rank correlation of neighbouring rows
MOST_LISTED = 4


class Severity(IntEnum):
    """The worst first. An answer that is too low passes an unsafe system."""

    MISREAD = 0
    TOO_LOW = 1
    MISFIT = 2
    TOO_HIGH = 3
    UNSURE = 4


class Doubt(NamedTuple):
    severity: Severity
    text: str


def column_doubts(fit: ColumnFit) -> list[Doubt]:
    """What could make a run's figures wrong."""
    found = [*_marks_for_missing(fit), *_unseen_values(fit), *_pooled(fit)]
    for curve in fit.curves:
        found += [
            *_misfit(curve),
            *(each for side in SIDES for check in (_tail_misfit, _end) for each in check(curve, side)),
        ]
    return [*found, *_wild_tail(fit), *_heavier_rival(fit)]


def column_notes(fit: ColumnFit) -> Iterator[str]:
    """What the user should know before relying on the fit."""
    name, values = fit.column.name, fit.column.present()
    if missing := len(fit.column.values) - len(values):
        yield f"{name!r} lacks {missing:,} value(s). The fit takes them to be like the rest."
    for cap in fit.support.caps:
        yield (
            f"{name!r} piles up at {cap:g} with nothing beyond, so that is taken for a cap, and the fit ends there. "
            "If the true value can pass it, as with a sensor's range, state the true limit with --within."
        )
    if fit.parent and (unseen := _unseen_pairs(fit)):
        yield f"No row has {name!r} {_listed(unseen)}, so that gets probability 0."
    ranks = stats.rankdata(values[:100_000])
    if fit.curves and np.ptp(ranks[1:]) and np.ptp(ranks[:-1]) and np.corrcoef(ranks[1:], ranks[:-1])[0, 1] > SERIAL:
        yield (
            f"Neighbouring rows of {name!r} are alike. Unless the file is just sorted, it is a time series, and "
            "holds less evidence than its rows suggest. Use one row for each event."
        )


def _listed(items: list[str]) -> str:
    return ", or ".join(items[:MOST_LISTED]) + (f", or {len(items) - MOST_LISTED} more" * (len(items) > MOST_LISTED))


def _unseen_pairs(fit: ColumnFit) -> list[str]:
    assert fit.parent
    shown = [*map(repr, fit.column.labels)] or [f"{point:g}" for point in fit.support.points]
    return [
        f"at {value} where {fit.parent.name!r} is {label!r}"
        for label, case in fit.cases.items()
        for value, share in zip(shown, case.shares, strict=False)
        if fit.support.finite and not share
    ]


def _marks_for_missing(fit: ColumnFit) -> Iterator[Doubt]:
    """Loggers write values such as -999 for "none"."""
    if not fit.curves:
        return
    least, most = min(each.cells.least for each in fit.curves), max(each.cells.most for each in fit.curves)
    for point in fit.support.points:
        if max(least - point, point - most) > most - least:
            yield Doubt(
                Severity.MISREAD,
                f"{np.sum(fit.column.values == point):,} rows of {fit.column.name!r} are exactly {point:g}, far from "
                "all others, and the fit keeps that value. If it stands for a missing value, empty those cells.",
            )


def _unseen_values(fit: ColumnFit) -> Iterator[Doubt]:
    """The share of values that were seen once estimates the chance of a new one (Good and Turing)."""
    values = fit.column.present()
    if fit.support.finite and (once := int(np.sum(np.unique(values, return_counts=True)[1] == 1))):
        remedy = "Check their spelling" if fit.column.labels else "If it is a measurement, name its law with --family"
        yield Doubt(
            Severity.UNSURE,
            f"{fit.column.name!r} has {once} value(s) that occur only once, so it may have others, to which the fit "
            f"gives probability 0. {remedy}, or get more data.",
        )


def _pooled(fit: ColumnFit) -> Iterator[Doubt]:
    if fit.parent and fit.pooled:
        yield Doubt(
            Severity.MISFIT,
            f"{fit.column.name!r} depends on {fit.parent.name!r}, but has under {LEAST_ROWS} rows to fit where that is "
            f"{_listed([*map(repr, fit.pooled)])}, so there it follows all rows. Get more, or edit that case.",
        )


def _misfit(fit: CurveFit) -> Iterator[Doubt]:
    rows, (below, _, chances) = fit.cells.rows, fit.counts_beyond("lower")
    if (gap := float(np.abs(below / rows - chances).max())) >= max(WORST_GAP, KOLMOGOROV / rows**0.5):
        yield Doubt(
            Severity.MISFIT,
            f"The best fit, {fit.best.name}, fits {fit.title} badly: the share of rows below a value is off by up to "
            f"{gap:.0%}. If the data mixes situations, label them in a column. If it has hard limits, use --within.",
        )


def _tail_misfit(fit: CurveFit, side: str) -> Iterator[Doubt]:
    """The count that is most at odds with the fit, if chance cannot explain it. Too thin a tail comes first."""
    rows, (seen, squares, chances) = fit.cells.rows, fit.counts_beyond(side)
    expected, chances = rows * chances, chances.clip(0, 1)
    in_tail = np.minimum(seen, expected) <= TAIL * rows
    # The binomial's tails, for counts that need not be whole. A row is one row, however heavy or light.
    weight = squares / seen
    light = betainc(seen / weight, (rows - seen).clip(0) / weight + 1, chances)
    heavy = betaincc(seen / weight.clip(1) + 1, (rows - seen).clip(1e-9) / weight.clip(1), chances)
    for fault, off, p_values, severity, effect in (
        ("light", seen > WORST_RATIO * expected, light, Severity.TOO_LOW, "low"),
        ("heavy", expected > WORST_RATIO * seen, heavy, Severity.TOO_HIGH, "high"),
    ):
        p_values = np.where(in_tail & off, p_values, 1.0)
        if p_values[worst := p_values.argmin()] < SIGNIFICANCE:
            counted, due = (f"{float(f'{each[worst]:.3g}'):,g}" for each in (seen, expected))
            yield Doubt(
                severity,
                f"The fitted {side} tail of {fit.title} is too {fault}: {counted} row(s) are "
                f"{'below' if side == 'lower' else 'above'} {fit.cells.edges[worst]:.5g}, where it expects {due}. "
                f"The probability of a failure there will be too {effect}. Check those rows, or try "
                f"{'--family' if fault == 'light' else '--within or --family'}.",
            )
            return


def _end(fit: CurveFit, side: str) -> Iterator[Doubt]:
    end, limit = fit.best.support()[SIDES.index(side)], fit.best.limits[SIDES.index(side)]
    if end not in (limit, 0):
        yield Doubt(
            Severity.TOO_LOW,
            f"The {fit.best.name} fit of {fit.title} ends at {end:.6g}, so any failure beyond gets probability 0. "
            "The refits hold that end, and so understate the error of the fit. Unless it is a physical limit, state "
            "the true one with --within, or choose another family.",
        )


def _wild_tail(fit: ColumnFit) -> Iterator[Doubt]:
    """A heavy tail can suit the data and still reach values that nothing physical takes."""
    for curve in fit.curves:
        least, most, low, high = curve.cells.least, curve.cells.most, curve.best.ppf(FAR), curve.best.isf(FAR)
        if max(least - low, high - most) > WILD * (most - least):
            yield Doubt(
                Severity.TOO_HIGH,
                f"The data of {curve.title} runs from {least:g} to {most:g}, but its fit, {curve.best.name}, reaches "
                f"{low if least - low > high - most else high:.4g} once in a million. If that is impossible, state "
                "the limits with --within.",
            )
            return


def _heavier_rival(fit: ColumnFit) -> list[Doubt]:
    """The criterion favours few parameters, and with them light tails, until the data proves otherwise."""
    found = []
    for curve in fit.curves:
        for word, tail, inverse, limit in zip(
            ("below", "above"), ("cdf", "sf"), ("ppf", "isf"), fit.support.limits, strict=True
        ):
            if curve.rivals and limit not in fit.support.points:  # a point mass there outweighs any tail
                far = float(getattr(curve.best, inverse)(FAR))
                found += [
                    (float(getattr(rival, tail)(far)), rival.name, f"{word} {far:.5g}", curve.title, curve.best.name)
                    for rival in curve.rivals
                ]
    if not found or max(found)[0] < WORST_DISAGREEMENT * FAR:
        return []
    chance, rival_name, where, title, best = max(found)
    text = (
        f"The data does not settle the tails of {title}: a value {where} has probability {FAR:.0e} under {best}, but "
        f"{chance:.0e} under {rival_name}, which fits about as well. Get more data, or choose with --family."
    )
    return [Doubt(Severity.UNSURE, text)]
