"""Picks and combines the kinds of surrogate, by the number of inputs and by their fit to points held back."""

from dataclasses import dataclass

import numpy as np

from ..geometry.steps import Steps
from .heads import Heads
from .part_planes import PartPlanes
from .particles import depths
from .perceptron import Perceptron
from .planes import Planes
from .surrogate import Model, Surrogate, errors

MANY_INPUTS, MOST_INPUTS = 8, 300  # between which a union of planes is tried; its cost grows as their square
LEAST_POINTS = 100
GOOD_FIT = 0.45  # the most of the variance in rank that planes may leave unexplained
PREFERENCE = 1.3  # times the network's misfit, within which planes are kept, as they cover many modes better
STRAY_DEPTH, LEAST_STRAYS = 1.0, 4  # deviations outside the planes, and failures
MEMORY = 0.3  # the share of a rival's past mistakes that still counts after a training


def misfit(model: Model, points: np.ndarray, margins: np.ndarray) -> float:
    """1 less the squared rank correlation of score and danger."""
    from scipy.stats import rankdata

    ranks = np.array([rankdata(model.score(points)), rankdata(-margins)])
    return 1 - max(float(np.corrcoef(ranks)[0, 1]), 0.0) ** 2 if np.ptp(ranks, axis=1).all() else 1.0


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

    def learn(self, points: np.ndarray, margins: np.ndarray, steps: int, parts: np.ndarray | None = None) -> None:
        if self._unions is None:
            self._judge(points, margins, steps, parts)
            steps //= 2
        elif len(self._unions) > 1 and len(points) > self._seen + 10:
            now = [misfit(each.slope, points[self._seen :], margins[self._seen :]) for each in self._unions]
            self._misfits = MEMORY * self._misfits + now
        self._seen = len(points)
        for each in self._unions or ():
            each.learn(points, margins, steps, parts)
        planes = self._unions[int(self._misfits.argmin())].classifier if self._unions else None
        if isinstance(planes, Planes) and not _lacks_a_mode(planes, points[margins <= 0]):
            self.classifier = self.slope = planes
            return
        self._general.learn(points, margins, steps)
        self.classifier, self.slope = self._general.classifier, self._general.slope
        if isinstance(planes, Planes):
            self.classifier = Either(planes, self.classifier)

    def _judge(self, points: np.ndarray, margins: np.ndarray, steps: int, parts: np.ndarray | None) -> None:
        self._unions = []
        if len(points) < LEAST_POINTS or len(np.unique(margins)) < LEAST_POINTS // 2:
            return
        held = self._rng.random(len(points)) < 0.2
        unions: list[Surrogate] = [Heads(self._kinds, self._rng), *[PartPlanes()] * (parts is not None)]
        misfits = []
        for each in (Perceptron(points.shape[1], self._rng), *unions):
            each.learn(points[~held], margins[~held], steps, None if parts is None else parts[~held])
            misfits.append(misfit(each.slope, points[held], margins[held]))
            if misfits[0] < 1e-4:  # a quadratic, most likely, which nothing can better
                break
        self.misfit, limit = min(misfits), min(GOOD_FIT, PREFERENCE * misfits[0])
        if min(misfits[1:], default=1.0) <= limit:
            self._unions, self._misfits = unions, np.array(misfits[1:])
        self.misfits = misfits


def _lacks_a_mode(planes: Planes, failures: np.ndarray) -> bool:
    """Whether some failures that are about as likely as the planes' own lie well outside them."""
    dimension = failures.shape[1]
    likely = failures[np.square(failures).sum(axis=1) < planes.distances.min() ** 2 + dimension + 3 * dimension**0.5]
    return bool((depths(planes, likely) > STRAY_DEPTH).sum() >= LEAST_STRAYS)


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
    surrogate: Surrogate = Rivals(dimension, rng, (steps.snapped(hints[0]), hints[1])) if hints else Perceptron(dimension, rng)
    if MANY_INPUTS <= dimension <= MOST_INPUTS:
        surrogate = Contest(surrogate, kinds, rng)
    return Stepped(surrogate, steps) if steps else surrogate


def planes_of(model: Model) -> Planes | None:
    """Those that a model rests on, if any."""
    while not isinstance(model, Planes | Either) and hasattr(model, "model"):
        model = model.model
    return model.planes if isinstance(model, Either) else model if isinstance(model, Planes) else None
