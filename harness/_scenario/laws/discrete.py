"""Laws that are point masses alone."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.special import ndtr, ndtri

from ...geometry.boxes import score_of
from ...geometry.steps import Step
from .curves import Curves
from .law import DEEPEST, Law, Masses, least_integer, reaches

MOST_LISTED = 200_000  # values of a SciPy law on each side of its median
NEGLIGIBLE = 1e-300
FARTHEST = 2**52  # steps from the median; floats skip whole numbers soon after
GENERIC_DEPTH = 7.0  # deviations to which a tail that is computed as 1 - cdf is exact
SAME = 1e-12  # relative
FLAT = 0.1  # no value of a selector is likelier than this
FEW_CHOICES, FEW_VALUES = 4, 8


class Constant(Law):
    coordinates, is_continuous = 0, False

    def __init__(self, value: np.ndarray | float) -> None:
        self.value, self.varies = np.where(np.isfinite(value), value, np.nan), np.ndim(value) > 0

    def to_physical(self, points: np.ndarray) -> np.ndarray:
        return np.broadcast_to(self.value, points.shape[1:]).copy()

    def masses(self, values: np.ndarray) -> Masses:
        same = np.isclose(values, self.value, SAME, 0)  # a computed one may round by the size of its batch
        return Masses(1.0 * (~same & (self.value < values)), 1.0 * same, 1.0 * (~same & (self.value > values)))

    def to_standard(self, values: np.ndarray) -> np.ndarray:
        return np.empty((0, *values.shape))

    def outcomes(self) -> np.ndarray:
        return self.value.reshape(1, -1)

    def exact_depths(self, rows: int) -> np.ndarray:
        return np.full(2, np.inf)


class Listed(Law):
    """Rising `values` with their `shares`. `left_out` is the probability beyond each end, which that end takes."""

    is_continuous = False

    def __init__(self, values: np.ndarray, shares: np.ndarray, left_out: Sequence[float] = (0.0, 0.0)) -> None:
        self.values, self.shares, self.left_out = values[shares > 0], shares[shares > 0], np.array(left_out)
        np.add.at(self.shares, [0, -1], self.left_out)
        self.shares /= self.shares.sum()
        self._below = np.append(0, np.cumsum(self.shares))
        self._from = np.append(np.cumsum(self.shares[::-1])[::-1], 0)
        self.cuts = np.maximum.accumulate(score_of(self._below[1:-1], self._from[1:-1]))  # where the value steps up
        self.is_flat = self.shares.max() < FLAT

    @classmethod
    def of(cls, curves: Curves) -> "Listed | None":
        """None if the law is too wide to list, and SciPy has a cdf to search instead."""
        curves, loc = curves.on_integers()
        (start, end), distribution = map(float, curves.support()), curves.distribution
        if (listed := getattr(curves.classic, "xk", None)) is not None:
            return cls(listed + 1.0 * loc, curves.classic.pk.astype(float))
        median, reach = float(curves.ppf(0.5)), 64
        while True:
            values = median + np.arange(max(start - median, -reach), min(end - median, reach) + 1)
            shares = distribution.pmf(values)
            goes_on = (values[[0, -1]] != (start, end)) & (shares[[0, -1]] > NEGLIGIBLE)
            if not goes_on.any() or reach == MOST_LISTED:
                break
            reach = min(8 * reach, MOST_LISTED)
        if goes_on.any() and curves.has_own("cdf"):
            return None
        outside = [curves.cdf(values[0] - 1), curves.sf(values[-1])] if goes_on.any() else [0.0, 0.0]
        ends = (values[[0, -1]] != (start, end)) * NEGLIGIBLE
        return cls(values + loc, shares, np.maximum(np.where(goes_on, np.maximum(outside, 1e-15), 0.0), ends).tolist())

    def to_physical(self, points: np.ndarray) -> np.ndarray:
        return np.where(np.isnan(points[0]), np.nan, self.values[np.searchsorted(self.cuts, points[0])])

    def masses(self, values: np.ndarray) -> Masses:
        first, after = (np.searchsorted(self.values, values, side) for side in ("left", "right"))
        at = np.where(after > first, self.shares[np.minimum(first, len(self.shares) - 1)], 0.0)
        return Masses(self._below[first], at, self._from[after])

    def outcomes(self) -> np.ndarray | None:
        return None if self.left_out.any() else self.values[:, None]

    def steps(self, columns: Sequence[int]) -> list[Step]:
        return [Step(columns[0], self.cuts)] * (0 < len(self.cuts) < FEW_VALUES)

    def exact_depths(self, rows: int) -> np.ndarray:
        return -ndtri(self.left_out)


class Lattice(Law):
    """A discrete SciPy law that is too wide to list, or whose parameters vary by row."""

    is_continuous = False

    def __init__(self, curves: Curves, varies: bool) -> None:
        curves, self._loc = curves.on_integers()
        self._curves, self.varies, self._median = curves, varies, np.asarray(curves.ppf(0.5), dtype=float)
        self._start, self._end = (np.asarray(each, dtype=float) for each in curves.support())
        self.is_flat = curves.family == "randint"

    def to_physical(self, points: np.ndarray) -> np.ndarray:
        scores = points[0].clip(*(self.exact_depths(1).clip(max=DEEPEST) * (-1, 1)))
        is_known = ~np.isnan(scores + self._median)

        def holds(steps: np.ndarray) -> np.ndarray:
            return reaches(self, self._median + steps + self._loc, scores)

        reach = np.ones(scores.shape, dtype=np.int64)
        while (short := is_known & (reach < FARTHEST) & np.where(scores > 0, ~holds(reach), holds(-reach))).any():
            reach[short] *= 4
        steps = least_integer(holds, np.where(scores > 0, 0, -reach), np.where(scores > 0, reach, 0))
        return np.where(is_known, self._median + steps, np.nan).clip(self._start, self._end) + self._loc

    def masses(self, values: np.ndarray) -> Masses:
        counts = values - self._loc
        slack = 4 * np.spacing(np.maximum(np.abs(values), np.abs(self._loc)))
        counts = np.where(np.abs(counts - np.round(counts)) <= slack, np.round(counts), counts)
        curves = self._curves
        return Masses(curves.cdf(np.ceil(counts) - 1), curves.distribution.pmf(counts), curves.sf(np.floor(counts)))

    def outcomes(self) -> np.ndarray | None:
        most = np.nan_to_num(self._end - self._start, posinf=np.inf).max()
        return self._start + np.arange(most + 1)[:, None] + self._loc if most <= 2 * MOST_LISTED else None

    def exact_depths(self, rows: int) -> np.ndarray:
        is_exact = self._curves.has_own("sf") or self._curves.family == "randint"
        return np.array([np.inf, np.inf if is_exact else GENERIC_DEPTH])


class Choice(Law):
    """One of `values`, by `shares`, (k,) or (k, rows), and a tree of two-way splits that each have a coordinate.

    Cutting one coordinate at thresholds would make a rare value a thin band, which no search finds. Here it is a tail.
    """

    is_ordered = is_continuous = False

    def __init__(self, values: Sequence[float], shares: np.ndarray) -> None:
        self.varies, self.coordinates = shares.ndim > 1, len(values) - 1
        self._values, self._shares = np.array(values, dtype=float), shares / shares.sum(axis=0)
        # Shares that vary cannot be sorted, as every row needs the same tree.
        rarest_first = range(len(values)) if self.varies else np.argsort(shares, kind="stable").tolist()
        self._splits = list(self._split(list(rarest_first)))

    def _split(self, among: list[int]) -> Iterator[tuple[list[int], list[int], np.ndarray]]:
        """Those above a cut, those below, and the cut. Many are halved, so that none lies behind a long chain."""
        if len(among) > 1:
            size = 1 if len(among) <= FEW_CHOICES else len(among) // 2
            upper, lower = (self._shares[each].sum(axis=0) for each in (among[:size], among[size:]))
            total = np.where(upper + lower == 0, 1.0, upper + lower)
            yield among[:size], among[size:], score_of(lower / total, upper / total)
            yield from self._split(among[:size])
            yield from self._split(among[size:])

    def to_physical(self, points: np.ndarray) -> np.ndarray:
        leader = np.full(points.shape[1:], self._splits[0][0][0] if self._splits else 0)  # the first of those left
        for scores, (upper, lower, cut) in zip(points, self._splits, strict=True):
            leader[(leader == upper[0]) & (scores <= cut)] = lower[0]
        return np.where(np.isnan(self._shares.sum(axis=0)), np.nan, self._values[leader])

    def masses(self, values: np.ndarray) -> Masses:
        parts = list(zip(self._values, self._shares, strict=True))
        below, at, above = (
            np.sum([share * compared(value, values) for value, share in parts], axis=0)
            for compared in (np.less, np.equal, np.greater)
        )
        return Masses(below, at, above)

    def cell(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The lower and upper corners, (coordinates, ...), of the box that gives each value."""
        corners = np.full((2, self.coordinates, *values.shape), np.inf)
        for at, (upper, lower, cut) in enumerate(self._splits):
            corners[0, at] = np.where(np.isin(values, self._values[upper]), cut, -np.inf)
            corners[1, at] = np.where(np.isin(values, self._values[lower]), cut, np.inf)
        return corners[0], corners[1]

    def to_standard(self, values: np.ndarray) -> np.ndarray:
        return np.where(self.masses(values).at > 0, middle_of(*self.cell(values)), np.nan)

    def outcomes(self) -> np.ndarray:
        return self._values[:, None]

    def steps(self, columns: Sequence[int]) -> list[Step]:
        steps, gates = [], dict[tuple[int, ...], tuple[int, int]]()
        for column, (upper, lower, cut) in zip(columns, self._splits, strict=True):
            steps.append(Step(column, np.array([cut]), gates.get((*upper, *lower))))
            gates |= {tuple(upper): (column, 1), tuple(lower): (column, 0)}
        return [] if self.varies else steps

    def exact_depths(self, rows: int) -> np.ndarray:
        return np.full(2, np.inf)


def middle_of(lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """The median of a standard normal between the two."""
    return score_of((ndtr(lower) + ndtr(upper)) / 2, (ndtr(-lower) + ndtr(-upper)) / 2)
