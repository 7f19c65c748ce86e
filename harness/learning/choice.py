"""Picks and combines the kinds of surrogate, by the number of inputs and by their fit to points held back."""

from dataclasses import dataclass, replace

import numpy as np

from ..geometry.steps import Steps
from .heads import Heads
from .part_planes import PartPlanes
from .particles import depths
from .perceptron import Perceptron
from .planes import Planes
from .surrogate import Model, Surrogate, errors

MANY_INPUTS, MOST_INPUTS = 8, 300  # between which a union of planes is tried; its cost grows as their square
LEAST_POINTS, MOST_RETRIED = 100, 1500
# Planes cover many modes better, so they are kept below either misfit, if within so many times the network's.
FITS = ((0.3, 1.3), (0.7, 0.85))
BY_PARTS = 0.5  # of a misfit that may mean missed modes, where the parts show each one
GROWTH = 1.4  # of the samples, after which planes are tried again if nothing fitted
PLATEAU = 0.01  # the most of the safe margins' range that a fifth of them spans, if they are flat
STRAY_DEPTH, LEAST_STRAYS = 1.0, 4  # deviations outside the planes, and failures
MEMORY = 0.3  # the share of a rival's past mistakes that still counts after a training


def misfit(model: Model, points: np.ndarray, margins: np.ndarray) -> float:
    """1 less the squared rank correlation of score and danger."""
    from scipy.stats import rankdata

    ranks = np.array([rankdata(model.score(points)), rankdata(-margins)])
    return 1 - max(float(np.corrcoef(ranks)[0, 1]), 0.0) ** 2 if np.ptp(ranks, axis=1).all() else 1.0


def is_flat(margins: np.ndarray) -> bool:
    """Whether the margin says little until it is about to fail, as a flag does."""
    if len(safe := margins[np.isfinite(margins) & (margins > 0)]) < 10:
        return len(np.unique(margins)) < 10
    levels = np.quantile(safe, [0.05, 0.15, 0.25, 0.35, 0.45, 0.9])
    return bool((levels[2:5] - levels[:3]).min() <= PLATEAU * (levels[-1] - levels[0]))


@dataclass(frozen=True)
class Either:
    """Predicts a failure where either does."""

    planes: Planes
    other: Model

    def score(self, points: np.ndarray) -> np.ndarray:
        return np.maximum(self.planes.score(points), self.other.score(points))

    def gradient(self, points: np.ndarray) -> np.ndarray:
        is_first = self.planes.score(points) > self.other.score(points)
        return np.where(is_first[:, None], self.planes.gradient(points), self.other.gradient(points))


class Contest:
    """A union of planes if that fits, and otherwise the `general` surrogate. That joins in for any mode that they lack.

    `misfit` is that of the best, when they were judged.
    """

    classifier: Model
    slope: Model

    def __init__(self, general: Surrogate, kinds: np.ndarray, rng: np.random.Generator) -> None:
        self._general, self._kinds, self._rng = general, kinds, rng
        self._unions: list[Surrogate] | None = None
        self._misfits, self._seen, self.misfit = np.zeros(0), 0, 1.0
        self._least_misfit = 0.0  # of the planes
        self._judged = 0  # samples

    def learn(self, points: np.ndarray, margins: np.ndarray, steps: int, parts: np.ndarray | None = None) -> None:
        is_open = not self._unions and self.misfit > FITS[0][0] and GROWTH * self._judged < len(points) < MOST_RETRIED
        # A margin of exactly 0, as of a fault, tells only the outcome. A plane would take it for a boundary.
        rows = np.flatnonzero(margins)
        measured, new = (points[rows], margins[rows]), rows[rows >= self._seen]
        parts = None if parts is None else parts[rows]
        if self._unions is None or is_open:
            self._judge(*measured, steps, parts)
            steps //= 2
        elif len(self._unions) > 1 and len(new) > 10:
            now = [misfit(each.slope, points[new], margins[new]) for each in self._unions]
            self._misfits = MEMORY * self._misfits + now
        self._seen = len(points)
        for each in self._unions or ():
            each.learn(*measured, steps, parts)
        best = int(self._misfits.argmin()) if self._unions else 0
        planes = self._unions[best].classifier if self._unions else None
        if isinstance(planes, Planes):
            shows_all = parts is not None and isinstance((self._unions or [])[best], PartPlanes)
            planes = replace(planes, misfit=self._least_misfit * (BY_PARTS if shows_all else 1))
        if isinstance(planes, Planes) and not _lacks_a_mode(planes, points[margins <= 0], points[margins == 0]):
            self.classifier = self.slope = planes
            return
        self._general.learn(points, margins, steps)
        self.classifier, self.slope = self._general.classifier, self._general.slope
        if isinstance(planes, Planes):
            self.classifier = Either(planes, self.classifier)

    def _judge(self, points: np.ndarray, margins: np.ndarray, steps: int, parts: np.ndarray | None) -> None:
        self._unions, self._judged = [], len(points)
        if len(points) < LEAST_POINTS or is_flat(margins):
            return
        held = self._rng.random(len(points)) < 0.2
        unions: list[Surrogate] = [Heads(self._kinds, self._rng), PartPlanes()]
        misfits = []
        for each in (Perceptron(points.shape[1], self._rng), *unions):
            each.learn(points[~held], margins[~held], steps, None if parts is None else parts[~held])
            misfits.append(misfit(each.slope, points[held], margins[held]))
            if misfits[0] < 1e-4:  # a quadratic, most likely, which nothing can better
                break
        self.misfit, best = min(misfits), min(misfits[1:], default=1.0)
        if any(best <= min(most, factor * misfits[0]) for most, factor in FITS):
            self._unions, self._misfits = unions, np.array(misfits[1:])
            self._least_misfit = best


def _lacks_a_mode(planes: Planes, failures: np.ndarray, unmeasured: np.ndarray) -> bool:
    """Whether some failures lie well outside them: ones as likely as their own, or any that gave them no slope."""
    dimension = failures.shape[1]
    likely = failures[np.square(failures).sum(axis=1) < planes.distances.min() ** 2 + dimension + 3 * dimension**0.5]
    return bool(
        (depths(planes, likely) > STRAY_DEPTH).sum() >= LEAST_STRAYS or (depths(planes, unmeasured) > STRAY_DEPTH).any()
    )


class Rivals:
    """One surrogate with hints and one without. It trusts whichever got fewer of the newest samples wrong."""

    classifier: Model
    slope: Model

    def __init__(self, dimension: int, rng: np.random.Generator, hints: tuple[np.ndarray, np.ndarray]) -> None:
        self._rivals = [Perceptron(dimension, rng, hints), Perceptron(dimension, rng)]
        self._wrong, self._seen = np.zeros(2), 0

    def learn(self, points: np.ndarray, margins: np.ndarray, steps: int, parts: np.ndarray | None = None) -> None:
        if self._seen:
            new = points[self._seen :], margins[self._seen :]
            self._wrong = MEMORY * self._wrong + [errors(each.classifier, *new) for each in self._rivals]
        self._seen = len(points)
        for each in self._rivals:
            each.learn(points, margins, steps)
        best = self._rivals[int(self._wrong.argmin())]
        self.classifier, self.slope = best.classifier, best.slope


@dataclass(frozen=True)
class Snapped:
    model: Model
    steps: Steps

    def score(self, points: np.ndarray) -> np.ndarray:
        return self.model.score(self.steps.snapped(points))

    def gradient(self, points: np.ndarray) -> np.ndarray:
        gradient = self.model.gradient(self.steps.snapped(points))
        gradient[:, self.steps.columns] = 0
        return gradient


class Stepped:
    """Shows a surrogate each step's cell in place of its coordinate, so that it need not learn where the cuts are."""

    classifier: Model
    slope: Model

    def __init__(self, surrogate: Surrogate, steps: Steps) -> None:
        self._surrogate, self._steps = surrogate, steps

    @property
    def misfit(self) -> float:
        return getattr(self._surrogate, "misfit", 0.0)

    def learn(self, points: np.ndarray, margins: np.ndarray, steps: int, parts: np.ndarray | None = None) -> None:
        self._surrogate.learn(self._steps.snapped(points), margins, steps, parts)
        self.classifier = Snapped(self._surrogate.classifier, self._steps)
        self.slope = Snapped(self._surrogate.slope, self._steps)


def surrogate_for(
    kinds: np.ndarray, steps: Steps, rng: np.random.Generator, hints: tuple[np.ndarray, np.ndarray] | None = None
) -> Surrogate:
    """`kinds`, (d,), numbers the coordinates so that those of one law are alike."""
    dimension = len(kinds)
    surrogate: Surrogate = (
        Rivals(dimension, rng, (steps.snapped(hints[0]), hints[1])) if hints else Perceptron(dimension, rng)
    )
    if MANY_INPUTS <= dimension <= MOST_INPUTS:
        surrogate = Contest(surrogate, kinds, rng)
    return Stepped(surrogate, steps) if steps else surrogate


def planes_of(model: Model) -> Planes | None:
    """Those that a model rests on, if any."""
    while not isinstance(model, Planes | Either) and hasattr(model, "model"):
        model = model.model
    return model.planes if isinstance(model, Either) else model if isinstance(model, Planes) else None
