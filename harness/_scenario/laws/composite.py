"""Laws made of others."""

from collections import defaultdict
from collections.abc import Sequence
from functools import reduce

import numpy as np
from scipy.special import ndtr, ndtri

from ...geometry.boxes import score_of
from ...geometry.steps import Step
from .discrete import Choice, Listed
from .law import DEEPEST, Law, Masses, bisected, on_rows

MOST_STEPS = 30  # of the root finder; bisection takes over where they are too few
PRECISION = 1e-10  # deviations


class Restricted(Law):
    """An ordered law, given that it lies from `low` to `high`. It is undefined where that has no `mass`."""

    def __init__(self, base: Law, low: np.ndarray, high: np.ndarray, rows: int) -> None:
        self.varies = base.varies or low.ndim > 0 or high.ndim > 0
        self._base, self.coordinates = base, base.coordinates
        self.is_continuous, self.is_flat = base.is_continuous, base.is_flat
        self._low, self._high = (np.broadcast_to(each, rows if self.varies else 1) for each in (low, high))
        first, last = self._first, self._last = base.masses(self._low), base.masses(self._high)
        self.mass = np.where(self._low <= self._high, _between(first, last) + first.at + last.at, 0.0)
        self.mass = np.where(self._low == self._high, first.at, self.mass)
        self._defined = np.where(self.mass > 0, self.mass, np.nan)

    def to_physical(self, points: np.ndarray) -> np.ndarray:
        scores = points[0] if self.coordinates else np.zeros(points.shape[1:])
        below, above = (
            self._first.below + self._defined * ndtr(scores),
            self._last.above + self._defined * ndtr(-scores),
        )
        scores = score_of(below, above).clip(-DEEPEST, DEEPEST)
        values = np.where(np.isnan(scores), np.nan, self._base.to_physical(scores[None][: self.coordinates]))
        if self.is_continuous:  # an end has no probability, so rounding must not give it any
            return values.clip(np.nextafter(self._low, self._high), np.nextafter(self._high, self._low))
        # Rounding can put a far score just outside, so the nearest value inside is taken.
        for outside, end in ((values < self._low, -1), (values > self._high, 1)):
            if outside.any():
                inner = self._first.below if end < 0 else self._last.above
                nudged = inner + 1e-9 * np.minimum(self._defined, inner)
                nearest = self._base.to_physical(np.broadcast_to(-end * ndtri(nudged), scores.shape)[None])
                values = np.where(outside, nearest, values)
        return values

    def masses(self, values: np.ndarray) -> Masses:
        own, inside = self._base.masses(values), (values >= self._low) & (values <= self._high)
        below = (_between(self._first, own) + self._first.at) * (values > self._low)
        above = (_between(own, self._last) + self._last.at) * (values < self._high)
        below, above = np.where(values > self._high, self.mass, below), np.where(values < self._low, self.mass, above)
        return Masses(*(np.minimum(each / self._defined, 1) for each in (below, own.at * inside, above)))

    def log_density(self, values: np.ndarray) -> np.ndarray:
        inside = (values >= self._low) & (values <= self._high)
        return np.where(inside, self._base.log_density(values), -np.inf) - np.log(self._defined)

    def to_standard(self, values: np.ndarray) -> np.ndarray:
        return super().to_standard(values)[: self.coordinates]

    def outcomes(self) -> np.ndarray | None:
        if isinstance(base := self._base, Listed):
            is_cut_off = [(self._low > base.values[0]).all(), (self._high < base.values[-1]).all()]
            if (is_cut_off | (base.left_out == 0)).all():
                return base.values[(base.values >= self._low.min()) & (base.values <= self._high.max()), None]
        return self._base.outcomes()

    def exact_depths(self, rows: int) -> np.ndarray:
        depths, cut_off = self._base.exact_depths(rows), np.array([self._first.below, self._last.above])
        held = np.where(depths < DEEPEST, ndtr(-depths), 0.0)[:, None]
        return -ndtri(np.nan_to_num((held - cut_off) / self._defined).max(axis=1).clip(0, 0.5))


def _between(first: Masses, last: Masses) -> np.ndarray:
    """The probability strictly between two values, from the nearer tail."""
    in_upper_tail = first.above < 0.5
    return np.where(in_upper_tail, first.above - last.above - last.at, last.below - first.below - first.at).clip(0)


class Several(Law):
    """`laws` in `shares`, (k,) or (k, rows)."""

    def __init__(self, laws: Sequence[Law], shares: np.ndarray) -> None:
        self.laws, self.shares = laws, shares / shares.sum(axis=0)
        self.varies = shares.ndim > 1 or any(law.varies for law in laws)
        self.coordinates = max(law.coordinates for law in laws)
        self.is_continuous, self.is_flat = all(law.is_continuous for law in laws), any(law.is_flat for law in laws)

    def masses(self, values: np.ndarray) -> Masses:
        parts = [np.where(share == 0, 0.0, share * np.array(law.masses(values))) for law, share in self._parts()]
        return Masses(*np.sum(parts, axis=0))

    def log_density(self, values: np.ndarray) -> np.ndarray:
        return reduce(np.logaddexp, self._log_densities(values))

    def outcomes(self) -> np.ndarray | None:
        parts = [each for law in self.laws if (each := law.outcomes()) is not None]
        if len(parts) < len(self.laws):
            return None
        rows = max(each.shape[1] for each in parts)
        return np.vstack([np.broadcast_to(each, (len(each), rows)) for each in parts])

    def exact_depths(self, rows: int) -> np.ndarray:
        return np.min([law.exact_depths(rows) for law in self.laws], axis=0)

    def _parts(self) -> list[tuple[Law, np.ndarray]]:
        return list(zip(self.laws, self.shares, strict=True))

    def _log_densities(self, values: np.ndarray) -> list[np.ndarray]:
        return [np.where(share == 0, -np.inf, np.log(share) + law.log_density(values)) for law, share in self._parts()]

    def _of_chosen(self, chosen: np.ndarray, points: np.ndarray) -> np.ndarray:
        values = np.full(points.shape[1:], np.nan)
        for index, law in enumerate(self.laws):
            if (rows := np.broadcast_to(chosen == index, values.shape)).any():
                values[rows] = on_rows(law, law.to_physical, points[: law.coordinates], rows)
        return values

    def _points_of_chosen(self, chosen: np.ndarray, values: np.ndarray) -> np.ndarray:
        points = np.zeros((max(law.coordinates for law in self.laws), *values.shape))
        for index, law in enumerate(self.laws):
            if (rows := np.broadcast_to(chosen == index, values.shape)).any():
                points[: law.coordinates, rows] = on_rows(law, law.to_standard, values, rows)
        return points


class Switch(Several):
    """Each row has the law that `chosen`, (rows,), gives it."""

    def __init__(self, laws: Sequence[Law], chosen: np.ndarray) -> None:
        super().__init__(laws, 1.0 * (np.arange(len(laws))[:, None] == chosen))
        self.chosen, self.is_ordered = chosen, all(law.is_ordered for law in laws)

    def to_physical(self, points: np.ndarray) -> np.ndarray:
        return self._of_chosen(self.chosen, points)

    def to_standard(self, values: np.ndarray) -> np.ndarray:
        return self._points_of_chosen(self.chosen, values)

    def steps(self, columns: Sequence[int]) -> list[Step]:
        """Those that are steps in every case that uses them, with the cuts of all."""
        cuts, smooth = defaultdict[int, list[float]](list), set[int]()
        for law in self.laws:
            steps = law.steps(used := columns[: law.coordinates])
            smooth |= set(used) - {step.column for step in steps}
            for step in steps:
                cuts[step.column] += step.cuts.tolist()
        return [Step(column, np.unique(each)) for column, each in cuts.items() if column not in smooth]


class Selected(Several):
    """A mixture whose component is chosen by coordinates of its own, which come last. So a rare one is a tail."""

    def __init__(self, laws: Sequence[Law], shares: np.ndarray) -> None:
        super().__init__(laws, shares)
        self._choice, self._shared = Choice(range(len(laws)), shares), self.coordinates
        self.coordinates += self._choice.coordinates
        self.is_ordered = self.is_continuous = False

    def to_physical(self, points: np.ndarray) -> np.ndarray:
        return self._of_chosen(self._choice.to_physical(points[self._shared :]), points)

    def to_standard(self, values: np.ndarray) -> np.ndarray:
        atoms = np.nan_to_num([share * law.masses(values).at for law, share in self._parts()])
        chosen = np.where(atoms.any(axis=0), atoms.argmax(axis=0), np.argmax(self._log_densities(values), axis=0))
        return np.concatenate([self._points_of_chosen(chosen, values), self._choice.to_standard(chosen.astype(float))])

    def steps(self, columns: Sequence[int]) -> list[Step]:
        return self._choice.steps(columns[self._shared :])


class Pooled(Several):
    """A mixture of ordered laws as one quantile function, which a direction or a correlation needs."""

    def __init__(self, laws: Sequence[Law], shares: np.ndarray) -> None:
        super().__init__(laws, shares)
        self.coordinates = 1

    def to_physical(self, points: np.ndarray) -> np.ndarray:
        scores = points[0].clip(-DEEPEST, DEEPEST)
        own = np.array([law.to_physical(scores[None][: law.coordinates]) for law in self.laws])
        is_used = np.array([np.broadcast_to(share != 0, scores.shape) for share in self.shares])
        # The mixture's quantile lies between those of its components.
        low, high = np.where(is_used, own, np.inf).min(axis=0), np.where(is_used, own, -np.inf).max(axis=0)
        scores = np.where(np.isnan(low + self.shares.sum(axis=0)), np.nan, scores)
        values = np.where((low == high) & ~np.isnan(scores), low, np.nan)
        for law, atoms in zip(self.laws, own, strict=True):
            if not law.is_continuous:
                masses = self.masses(atoms)
                values = np.where((masses.scores(0.0) < scores) & (scores <= masses.scores(1.0)), atoms, values)
        if (rest := np.isnan(values) & ~np.isnan(scores)).any():
            values[rest] = self._roots(scores, low, high, rest)
        return bisected(self, scores, values)

    def _roots(self, scores: np.ndarray, low: np.ndarray, high: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        from scipy.optimize.elementwise import find_root

        trial = low.copy()

        def miss(values: np.ndarray, places: np.ndarray) -> np.ndarray:
            if not self.varies:
                return self.masses(values).scores().clip(-40, 40) - scores.flat[places]
            trial.flat[places] = values
            return self.masses(trial).scores().flat[places].clip(-40, 40) - scores.flat[places]

        limits = {"tolerances": {"fatol": PRECISION}, "maxiter": MOST_STEPS}
        found = find_root(miss, (low[wanted], high[wanted]), args=(np.flatnonzero(wanted),), **limits)
        return np.where(np.abs(found.f_x) <= PRECISION, found.x, np.nan)
