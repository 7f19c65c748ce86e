"""Which values a numeric column can take: its limits, and the exact values that have a probability of their own."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import stats

from .._errors import ConfigError
from .columns import FEW_VALUES, LEAST_DISTINCT, Column
from .law import Limits

Stated = tuple[float | None, float | None]

SETTINGS, SETTING_ROWS = 20, 5  # up to 20 values that are each common are settings, unless evenly spaced
NEIGHBOURS = 5  # distinct values on each side
PILE = 4.0  # times the rows of its neighbours; rounding even a steep density at its end makes less
SIGNIFICANCE = 1e-4
MOST_MASSES = 4  # more piles than this are a habit of rounding
STRAY_ROWS, STRAY_SIZE = 0.01, 0.05  # at most this share of the rows, and of the median, is noise around a true 0


@dataclass(frozen=True)
class Support:
    """`points` have a mass of their own, and are all there is if `finite`. `caps` are the piles that end `limits`."""

    points: np.ndarray
    finite: bool
    limits: Limits = (-math.inf, math.inf)
    caps: tuple[float, ...] = ()

    @classmethod
    def of(cls, column: Column, stated: Stated = (None, None), continuous: bool = False) -> "Support":
        """A `stated` end replaces what the data suggests. `continuous` asks for a family even for few values."""
        distinct, repeats = np.unique(column.present() + 0.0, return_counts=True)
        _require_inside(column.name, distinct, stated)
        if column.labels or (_is_finite(distinct, repeats) and not (continuous and len(distinct) >= LEAST_DISTINCT)):
            return cls(distinct, True)
        points = _piles(distinct, repeats)
        limits, caps = [], []
        for given, end, outward in zip(stated, distinct[[0, -1]].tolist(), (-1, 1), strict=True):
            if given is None and end in points and end != 0:
                caps.append(given := end)
            limits.append(given if given is not None else 0.0 if outward * end <= 0 else outward * math.inf)
        return cls(points, False, (limits[0], limits[1]), tuple(caps))

    def bins(self, values: np.ndarray) -> np.ndarray:
        """Each value's index in `points`, or their number for any other value."""
        return np.where(np.isin(values, self.points), np.searchsorted(self.points, values), len(self.points))


def without_stray_sign(column: Column, stated: Stated) -> tuple[Column, str | None]:
    """A few rows just past 0 are taken for a sensor's noise, unless a limit allows them. Also says what was done."""
    values = column.present()
    for sign, word, limit in ((1, "negative", stated[0]), (-1, "positive", stated[1])):
        stray = values[sign * values < 0]
        if column.labels or limit not in (None, 0) or not 0 < len(stray) <= STRAY_ROWS * len(values):
            continue
        if (furthest := np.abs(stray).max()) < STRAY_SIZE * sign * np.median(values):
            return replace(column, values=np.where(sign * column.values < 0, np.nan, column.values)), (
                f"{column.name!r} is {word} in only {len(stray):,} row(s), by at most {furthest:g}. That is taken for "
                f"noise around 0, so those cells are skipped and the fit is never {word}. If it can be, a failure "
                "that needs it gets probability 0: fit again with "
                f"--within {column.name}={'-inf:' if sign > 0 else ':inf'}"
            )
    return column, None


def _require_inside(name: str, distinct: np.ndarray, stated: Stated) -> None:
    for limit, end, outward in zip(stated, distinct[[0, -1]], (-1, 1), strict=True):
        if limit is not None and outward * end > outward * limit:
            raise ConfigError(
                f"The column {name!r} has the value {end:.12g}, beyond the limit of {limit:.12g} that --within states. "
                "Widen the limit, or correct the data."
            )


def _is_finite(distinct: np.ndarray, repeats: np.ndarray) -> bool:
    if len(distinct) <= FEW_VALUES:
        return True
    gaps = np.diff(distinct)
    return len(distinct) <= SETTINGS and repeats.min() >= SETTING_ROWS and gaps.max() > 1.5 * gaps.min()


def _piles(distinct: np.ndarray, repeats: np.ndarray) -> np.ndarray:
    """The values that far more rows hit than hit their neighbours. Rows are the evidence, whatever their weights."""
    window = np.r_[np.ones(NEIGHBOURS), 0, np.ones(NEIGHBOURS)]
    around, neighbours = (np.convolve(each, window)[NEIGHBOURS:-NEIGHBOURS] for each in (repeats, repeats > 0))
    usual = np.maximum(around / neighbours, np.maximum(np.r_[0, repeats[:-1]], np.r_[repeats[1:], 0]))
    found = np.flatnonzero(repeats >= PILE * usual)
    # Zero and the ends are the usual places. Any other value is one of many that chance could have favoured.
    likely = (distinct[found] == 0) | (found == 0) | (found == len(distinct) - 1)
    clear = stats.poisson.sf(repeats[found] - 1, usual[found]) < SIGNIFICANCE / np.where(likely, 1, len(distinct))
    found = found[clear & (likely | (clear.sum() <= MOST_MASSES))]
    return distinct[found] if len(distinct) - len(found) >= LEAST_DISTINCT else distinct[:0]
