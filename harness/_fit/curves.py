"""The continuous part of some rows of a column: its best model, its close rivals, and its refits."""

from dataclasses import dataclass

import numpy as np

from .._errors import ConfigError
from .._scenario.declarations import family_of
from . import families
from .cells import Cells
from .columns import Column
from .law import Curve, Limits
from .models import CLOSE, Fitted, Model, best_fit, quiet, ranked_fits
from .resampling import Resamples

WITHIN_REACH = 14.0  # a model that is further behind wins almost no resample
REFIT_STEPS = 6
REFIT_DIGITS = 5


@dataclass(frozen=True)
class CurveFit:
    """`title` names the rows, whose indices are `rows`, in a message. `contenders` has the best model first."""

    title: str
    rows: np.ndarray
    values: np.ndarray
    cells: Cells
    contenders: list[Fitted]

    @classmethod
    def of(cls, title: str, column: Column, rows: np.ndarray, limits: Limits, family: str | None) -> "CurveFit":
        values, weights = column.values[rows], column.weights[rows]
        cells = Cells.of(values, weights)
        if family:
            fits = _forced_fit(family_of(column.name, family).name, cells, limits, values, weights)
        else:
            fits = ranked_fits(cells, limits)
        if not fits:
            raise ConfigError(
                f"{family or 'No family'} can{'not' * bool(family)} be fitted to {title}, which runs from "
                f"{cells.least:g} to {cells.most:g}, so that it covers every value. Choose another with --family."
            )
        near = [each for each in fits if each.criterion < fits[0].criterion + WITHIN_REACH]
        return cls(title, rows, values, cells, near)

    @property
    def best(self) -> Curve:
        return self.contenders[0].curve

    @property
    def rivals(self) -> list[Curve]:
        """They fit about as well as the best."""
        return [each.curve for each in self.contenders[1:] if each.criterion < self.contenders[0].criterion + CLOSE]

    def refits(self, resamples: Resamples) -> list[Curve]:
        """Each resample chooses again among the contenders, which start from where they were fitted."""
        bins = np.searchsorted(self.cells.edges, self.values)
        counts = self.cells.rows * resamples.shares(self.rows, bins, len(self.cells.counts))
        if len(self.contenders) == 1 and isinstance((only := self.contenders[0]).model.placement, families.Anchored):
            # SciPy integrates some families anew for each value, so a search for each resample could take an hour.
            return only.model.curves(only.model.stepped(counts, only.position), REFIT_DIGITS)
        found = [
            each.model.fit(counts, np.tile(each.position, (len(counts), 1)), REFIT_STEPS) for each in self.contenders
        ]
        winners = np.argmin(
            [deviances + each.penalty for each, (_, deviances) in zip(self.contenders, found, strict=True)], axis=0
        )
        curves: dict[int, Curve] = {}
        for index in np.unique(winners):
            won = np.flatnonzero(winners == index)
            curves.update(
                zip(won.tolist(), self.contenders[index].model.curves(found[index][0][won], REFIT_DIGITS), strict=True)
            )
        return [curves[index] for index in range(len(counts))]

    def counts_beyond(self, side: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Beyond each edge of the cells on that side: the effective rows, their variance, and the fitted chance."""
        cells = self.cells
        if side == "lower":
            return np.cumsum(cells.counts)[:-1], np.cumsum(cells.squares)[:-1], self.best.cdf(cells.edges)
        return np.cumsum(cells.counts[::-1])[-2::-1], np.cumsum(cells.squares[::-1])[-2::-1], self.best.sf(cells.edges)


def _forced_fit(family: str, cells: Cells, limits: Limits, values: np.ndarray, weights: np.ndarray) -> list[Fitted]:
    try:
        with quiet():
            fitted = best_fit(Model(families.forced(family, cells, limits, values, weights), 1, cells, limits))
    except (ArithmeticError, ValueError, RuntimeError):
        return []
    if fitted is None:
        return []
    start, end = fitted.curve.support()
    return [fitted] if start <= cells.least and cells.most <= end else []
