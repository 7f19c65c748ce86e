"""Learns the failure set from simulated points, so that searching it costs no calls."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.special import expit

from ..geometry.steps import Steps
from .backprop import train
from .network import Network
from .surface import Surface, typical_margin

HIDDEN = (80, 40, 40)
BATCH = 256
RATE = 0.025
INPUT_SCALE = 6.0  # deviations that the network sees as one unit
LOGIT_SCALE = 10.0  # lets the label's output become sharp within a short training
MARGIN_WEIGHT = 5.0  # of the margin's loss; about on a par with the scaled logit's
HUBER_WIDTH = 0.1
LARGEST_MARGIN = 1e6  # in typical margins
REACH = 1.3  # times the distance of the nearest failures; points further out carry little probability
RARER_LABEL_SHARE = 0.1  # the least share of a batch that either label fills
HINT_ODDS = 2.0  # the most hints in a batch for each simulated point, so that they cannot drown a new failure mode
MEMORY = 0.3  # the share of a rival's past mistakes that still counts after a training
LABEL, MARGIN = 0, 1  # the network's outputs


class Model(Protocol):
    """Scores points in standard coordinates, (n, d): above 0 predicts a failure."""

    def score(self, points: np.ndarray) -> np.ndarray: ...

    def gradient(self, points: np.ndarray) -> np.ndarray: ...


@dataclass(frozen=True)
class _Head:
    network: Network
    output: int

    def score(self, points: np.ndarray) -> np.ndarray:
        return self.network(points / INPUT_SCALE)[:, self.output]

    def gradient(self, points: np.ndarray) -> np.ndarray:
        return self.network.gradient(points / INPUT_SCALE, self.output) / INPUT_SCALE


@dataclass(frozen=True)
class Within:
    """A model that has learned from valid points alone. It predicts the others to be safe, or else to `fail`."""

    model: Model
    is_valid: Callable[[np.ndarray], np.ndarray]
    fail: bool = False

    def score(self, points: np.ndarray) -> np.ndarray:
        scores = self.model.score(points)
        if len(rows := np.flatnonzero((scores > 0) != self.fail)):
            scores[rows[~self.is_valid(points[rows].astype(float))]] = LARGEST_MARGIN * (1 if self.fail else -1)
        return scores

    def gradient(self, points: np.ndarray) -> np.ndarray:
        return self.model.gradient(points)


def within(model: Model, is_valid: Callable[[np.ndarray], np.ndarray] | None, fail: bool = False) -> Model:
    """The model itself, if every point is valid."""
    return Within(model, is_valid, fail) if is_valid else model


class Surrogate:
    """A ReLU classifier that also learns the margin, and a response surface to rival it.

    Labels alone waste what a smooth margin tells; margins alone are misled by plateaus and decoys.
    After `learn`, `classifier` is the model to trust about failures, and `slope` the one to follow
    toward them.
    """

    classifier: Model
    slope: Model

    def __init__(
        self, dimension: int, rng: np.random.Generator, hints: tuple[np.ndarray, np.ndarray] | None = None
    ) -> None:
        """`hints` are points, (n, d), and the margins to expect there. Only the network learns them."""
        self._rng, self._hints = rng, hints or (np.empty((0, dimension)), np.empty(0))
        self._network = Network.random([dimension, *HIDDEN, 2], rng)
        self._surface: Surface | None = None
        self._seen = 0

    def learn(self, points: np.ndarray, margins: np.ndarray, steps: int) -> None:
        """Train on all samples so far: those of the last call to `learn` first, then the new ones."""
        hinted, margins = np.split(_in_typical_units(np.append(self._hints[1], margins)), [len(self._hints[1])])
        new = np.arange(self._seen, len(points))
        if self._seen == 0:  # hold a fifth back, to judge the two models on
            old, new = np.split(self._rng.permutation(new), [len(points) * 4 // 5])
            self._fit(points[old], margins[old], hinted, steps)
            steps //= 2
        self._seen = len(points)
        lead = self._surface_lead(points[new], margins[new])
        self._fit(points, margins, hinted, steps)
        self.classifier, self.slope = _Head(self._network, LABEL), _Head(self._network, MARGIN)
        if self._surface is not None and lead >= 0:
            self.slope = self._surface
            # A failure mode that only the network has learned outweighs a sharper boundary elsewhere.
            if _errors(self._surface, points, margins) <= _errors(self.classifier, points, margins) + lead:
                self.classifier = self._surface

    def _surface_lead(self, points: np.ndarray, margins: np.ndarray) -> int:
        """How many fewer unseen labels the surface gets wrong than the network; margins break a tie."""
        if self._surface is None or len(points) == 0:
            return -1
        lead = _errors(_Head(self._network, LABEL), points, margins) - _errors(self._surface, points, margins)
        predictions = np.arcsinh(self._surface.score(points)), _Head(self._network, MARGIN).score(points)
        surface_miss, network_miss = np.abs(np.array(predictions) + np.arcsinh(margins)).mean(axis=1)
        return lead or -int(surface_miss > network_miss)

    def _fit(self, points: np.ndarray, margins: np.ndarray, hinted: np.ndarray, steps: int) -> None:
        self._surface = Surface.fit(points, margins)
        points, margins = np.vstack([self._hints[0], points]), np.append(hinted, margins)
        failed, norms = margins <= 0, np.linalg.norm(points, axis=1)
        label_shares = np.where(failed, failed.mean(), 1 - failed.mean())
        reach = REACH * np.quantile(norms[failed], 0.05) if failed.any() else np.median(norms)
        odds = np.maximum(1, RARER_LABEL_SHARE / label_shares) / np.maximum(norms, max(reach, 1)) ** 3
        if count := len(hinted):
            odds[:count] *= min(HINT_ODDS * odds[count:].sum() / odds[:count].sum(), 1)
        batches = self._rng.choice(len(points), (steps, BATCH), p=odds / odds.sum())
        targets = np.column_stack([failed, -np.arcsinh(margins)])
        self._network = train(self._network, points / INPUT_SCALE, targets, batches, loss_slopes, RATE)


class Rivals(Surrogate):
    """One surrogate with hints and one without. It trusts whichever got fewer of the newest samples wrong."""

    def __init__(self, dimension: int, rng: np.random.Generator, hints: tuple[np.ndarray, np.ndarray]) -> None:
        self._rivals = [Surrogate(dimension, rng, hints), Surrogate(dimension, rng)]
        self._wrong, self._seen = np.zeros(2), 0

    def learn(self, points: np.ndarray, margins: np.ndarray, steps: int) -> None:
        if self._seen:
            new = points[self._seen :], margins[self._seen :]
            self._wrong = MEMORY * self._wrong + [_errors(each.classifier, *new) for each in self._rivals]
        self._seen = len(points)
        for each in self._rivals:
            each.learn(points, margins, steps)
        best = self._rivals[int(self._wrong.argmin())]
        self.classifier, self.slope = best.classifier, best.slope


@dataclass(frozen=True)
class _Snapped:
    model: Model
    steps: Steps

    def score(self, points: np.ndarray) -> np.ndarray:
        return self.model.score(self.steps.snapped(points))

    def gradient(self, points: np.ndarray) -> np.ndarray:
        gradient = self.model.gradient(self.steps.snapped(points))
        gradient[:, self.steps.columns] = 0
        return gradient


class Stepped(Surrogate):
    """Shows a surrogate each step's cell in place of its coordinate, so that it need not learn where the cuts are."""

    def __init__(self, surrogate: Surrogate, steps: Steps) -> None:
        self._surrogate, self._steps = surrogate, steps

    def learn(self, points: np.ndarray, margins: np.ndarray, steps: int) -> None:
        self._surrogate.learn(self._steps.snapped(points), margins, steps)
        self.classifier = _Snapped(self._surrogate.classifier, self._steps)
        self.slope = _Snapped(self._surrogate.slope, self._steps)


def surrogate_for(
    dimension: int, steps: Steps, rng: np.random.Generator, hints: tuple[np.ndarray, np.ndarray] | None = None
) -> Surrogate:
    surrogate = Rivals(dimension, rng, (steps.snapped(hints[0]), hints[1])) if hints else Surrogate(dimension, rng)
    return Stepped(surrogate, steps) if steps else surrogate


def loss_slopes(outputs: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """Derivatives of the cross-entropy of the label plus the Huber loss of the margin."""
    slopes = np.empty_like(outputs)
    logits = np.clip(LOGIT_SCALE * outputs[:, LABEL], -20, 20)  # beyond, the slopes become denormal and slow
    slopes[:, LABEL] = LOGIT_SCALE * (expit(logits) - targets[:, LABEL])
    slopes[:, MARGIN] = MARGIN_WEIGHT * np.clip((outputs[:, MARGIN] - targets[:, MARGIN]) / HUBER_WIDTH, -1, 1)
    return slopes


def _in_typical_units(margins: np.ndarray) -> np.ndarray:
    finite = margins[np.isfinite(margins)]
    unit = typical_margin(finite)
    largest = np.abs(finite).max(initial=unit)
    margins = np.clip(margins, -largest, largest)  # an infinity is no cliff worth learning
    with np.errstate(over="ignore"):
        scaled = np.clip(margins / unit, -LARGEST_MARGIN, LARGEST_MARGIN)
    return np.where(margins > 0, np.maximum(scaled, 1e-30), scaled)  # rounding must not change a label


def _errors(model: Model, points: np.ndarray, margins: np.ndarray) -> int:
    return int(((model.score(points) > 0) != (margins <= 0)).sum())
