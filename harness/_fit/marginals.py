"""One column's distribution, and the reasons to doubt it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import stats

from .cells import Cells
from .columns import Column
from .families import Fitted, ranked_fits

SIDES = ("lower", "upper")
CLOSE_CRITERION = 6.0  # a smaller gap in BIC is not strong evidence against a family
FAR = 1e-6  # the tail probability at which families are compared
WORST_DISAGREEMENT = 10.0
TAIL = 0.1  # of the rows
SIGNIFICANCE = 2e-4  # for each of a tail's counts, which are many but overlap
WORST_RATIO = 1.5  # a count that is off by less does not matter, however significant
WORST_GAP = 0.03  # between the fitted and the observed share below a value
KOLMOGOROV = 1.63  # over the root of the rows: that gap's 1% point
PILED = 0.02  # of the rows, at one end
NOTABLE_MASS = 1e-9  # below a sign that the data never has
SERIAL = 0.5  # the rank correlation of neighbouring rows


@dataclass(frozen=True)
class ColumnFit:
    """`rivals` fit about as well as `best`."""

    column: Column
    cells: Cells
    best: Fitted
    rivals: list[Fitted]

    @classmethod
    def of(cls, column: Column, forced: str | None) -> "ColumnFit":
        values = column.present()
        cells = Cells.of(values)
        best, *others = ranked_fits(column.name, values, cells, forced)
        return cls(column, cells, best, [each for each in others if each.criterion < best.criterion + CLOSE_CRITERION])

    @cached_property
    def distribution(self) -> Any:
        return self.best.frozen()

    def counts_beyond(self, side: str) -> tuple[np.ndarray, np.ndarray]:
        """The rows beyond each edge of the cells on that side, and the fitted chance of being there."""
        below = np.cumsum(self.cells.counts)[:-1]
        with np.errstate(all="ignore"):
            if side == "lower":
                return below, self.distribution.cdf(self.cells.edges)
            return self.cells.rows - below, self.distribution.sf(self.cells.edges)

    @cached_property
    def doubts(self) -> list[str]:
        """What could make a run's figures wrong."""
        found = [_misfit(self), *(check(self, side) for side in SIDES for check in (_tail_misfit, _pile, _end))]
        return [doubt for doubt in [*found, _heavier_rival(self)] if doubt]

    def notes(self) -> list[str]:
        """What the user should know before relying on the fit."""
        name, notes, values = self.column.name, [], self.column.present()
        if missing := len(self.column.values) - len(values):
            notes.append(f"{name!r} lacks {missing:,} value(s). The fit takes them to be like the rest.")
        with np.errstate(all="ignore"):
            negative = float(self.distribution.cdf(0))
        if self.cells.least >= 0 and negative > NOTABLE_MASS:
            notes.append(
                f"{name!r} is never negative, but its fit is, with probability {negative:.1e}. If the simulator "
                "cannot take that, choose lognorm or gamma with --family."
            )
        ranks = stats.rankdata(values[:100_000])
        if np.ptp(ranks[1:]) and np.ptp(ranks[:-1]) and np.corrcoef(ranks[1:], ranks[:-1])[0, 1] > SERIAL:
            notes.append(
                f"Neighbouring rows of {name!r} are alike. Unless the file is just sorted, it is a time series, and "
                "holds less evidence than its rows suggest. Use one row for each event."
            )
        return notes


def _misfit(fit: ColumnFit) -> str | None:
    cells, (below, chances) = fit.cells, fit.counts_beyond("lower")
    gap = float(np.abs(below / cells.rows - chances).max())
    if gap < max(WORST_GAP, KOLMOGOROV / cells.rows**0.5):
        return None
    return (
        f"{fit.best.family} fits {fit.column.name!r} badly: the share of rows below a value is off by up to {gap:.0%}. "
        "If the data mixes situations, fit each apart. If it has hard limits, choose uniform or beta with --family."
    )


def _tail_misfit(fit: ColumnFit, side: str) -> str | None:
    """The count that is most at odds with the fit, if chance cannot explain it. Too thin a tail comes first."""
    rows, (seen, chances) = fit.cells.rows, fit.counts_beyond(side)
    expected = rows * chances
    in_tail = np.minimum(seen, expected) <= TAIL * rows
    for fault, off, p_values, effect in (
        ("light", seen > WORST_RATIO * expected, stats.binom.sf(seen - 1, rows, chances), "low"),
        ("heavy", expected > WORST_RATIO * seen, stats.binom.cdf(seen, rows, chances), "high"),
    ):
        p_values = np.where(in_tail & off, p_values, 1.0)
        if p_values[worst := p_values.argmin()] < SIGNIFICANCE:
            return (
                f"The fitted {side} tail of {fit.column.name!r} is too {fault}: {seen[worst]:,} row(s) are "
                f"{'below' if side == 'lower' else 'above'} {fit.cells.edges[worst]:.5g}, where it expects "
                f"{float(f'{expected[worst]:.3g}'):,g}. The probability of a failure there will be too {effect}. "
                "Check those rows, or try --family."
            )
    return None


def _heavier_rival(fit: ColumnFit) -> str | None:
    """The criterion favours few parameters, and with them light tails, until the data proves otherwise."""
    low, high = fit.distribution.ppf(FAR), fit.distribution.isf(FAR)
    chances = [
        (float(chance), rival.family, where)
        for rival in fit.rivals
        for chance, where in (
            (rival.frozen().cdf(low), f"below {low:.5g}"),
            (rival.frozen().sf(high), f"above {high:.5g}"),
        )
    ]
    if not chances or max(chances)[0] < WORST_DISAGREEMENT * FAR:
        return None
    chance, family, where = max(chances)
    return (
        f"The data does not settle the tails of {fit.column.name!r}: a value {where} has probability {FAR:.0e} under "
        f"{fit.best.family}, but {chance:.0e} under {family}, which fits about as well. Compare a run with that family."
    )


def _pile(fit: ColumnFit, side: str) -> str | None:
    """An outer cell is open, so the likelihood cannot see a pile of equal values in it."""
    cells = fit.cells
    end, (pile, beside) = (cells.least, cells.counts[:2]) if side == "lower" else (cells.most, cells.counts[:-3:-1])
    with np.errstate(all="ignore"):
        outside = float(fit.distribution.cdf(end) if side == "lower" else fit.distribution.sf(end))
    if pile < max(PILED * cells.rows, 3 * beside, 10) or outside == 0:
        return None
    return (
        f"{pile / cells.rows:.0%} of {fit.column.name!r} is exactly {end:g}, which the fit reads as {end:g} or "
        f"{'less' if side == 'lower' else 'more'}. That suits a sensor's limit. If it stands for a missing value, "
        "empty those cells; if it is a state of its own, fit the other rows apart."
    )


def _end(fit: ColumnFit, side: str) -> str | None:
    end = float(fit.distribution.support()[SIDES.index(side)])
    if np.isinf(end) or end == 0:
        return None
    return (
        f"The {fit.best.family} fit of {fit.column.name!r} ends at {end:.6g}, so any failure beyond gets probability "
        f"0. Unless that is a physical limit, set the true one in the inputs file, or choose another family."
    )
