"""The surrogate for a failure set of any shape: a small network, or a quadratic surface where that does better."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from .backprop import train
from .network import Network
from .surface import Surface
from .surrogate import Model, errors, in_typical_units

HIDDEN = (80, 40, 40)
BATCH = 256
RATE = 0.025
INPUT_SCALE = 6.0  # deviations that the network sees as one unit
LOGIT_SCALE = 10.0  # lets the label's output become sharp within a short training
MARGIN_WEIGHT = 5.0  # of the margin's loss; about on a par with the scaled logit's
HUBER_WIDTH = 0.1
REACH = 1.3  # times the distance of the nearest failures; points further out carry little probability
RARER_LABEL_SHARE = 0.1  # the least share of a batch that either label fills
HINT_ODDS = 2.0  # the most hints in a batch for each simulated point, so that they cannot drown a new failure mode
LABEL, MARGIN = 0, 1  # the network's outputs


@dataclass(frozen=True)
class _Head:
    network: Network
    output: int

    def score(self, points: np.ndarray) -> np.ndarray:
        return self.network(points / INPUT_SCALE)[:, self.output]

    def gradient(self, points: np.ndarray) -> np.ndarray:
        return self.network.gradient(points / INPUT_SCALE, self.output) / INPUT_SCALE


class Perceptron:
    """A ReLU classifier that also learns the margin, and a response surface to rival it.

    Labels alone waste what a smooth margin tells; margins alone are misled by plateaus and decoys.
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

    def learn(self, points: np.ndarray, margins: np.ndarray, steps: int, parts: np.ndarray | None = None) -> None:
        hinted, margins = np.split(in_typical_units(np.append(self._hints[1], margins)), [len(self._hints[1])])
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
            if errors(self._surface, points, margins) <= errors(self.classifier, points, margins) + lead:
                self.classifier = self._surface

    def _surface_lead(self, points: np.ndarray, margins: np.ndarray) -> int:
        """How many fewer unseen labels the surface gets wrong than the network; margins break a tie."""
        if self._surface is None or len(points) == 0:
            return -1
        lead = errors(_Head(self._network, LABEL), points, margins) - errors(self._surface, points, margins)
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


def loss_slopes(outputs: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """Derivatives of the cross-entropy of the label plus the Huber loss of the margin."""
    slopes = np.empty_like(outputs)
    logits = np.clip(LOGIT_SCALE * outputs[:, LABEL], -20, 20)  # beyond, the slopes become denormal and slow
    slopes[:, LABEL] = LOGIT_SCALE * (expit(logits) - targets[:, LABEL])
    slopes[:, MARGIN] = MARGIN_WEIGHT * np.clip((outputs[:, MARGIN] - targets[:, MARGIN]) / HUBER_WIDTH, -1, 1)
    return slopes
