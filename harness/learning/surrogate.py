"""What every surrogate offers. It learns the failure set from simulated points, so that searching it costs no calls."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from .surface import typical_margin

LARGEST_MARGIN = 1e6  # in typical margins


class Model(Protocol):
    """Scores points in standard coordinates, (n, d): above 0 predicts a failure."""

    def score(self, points: np.ndarray) -> np.ndarray: ...

    def gradient(self, points: np.ndarray) -> np.ndarray: ...


class Surrogate(Protocol):
    """After `learn`, `classifier` is the model to trust about failures, and `slope` the one to follow toward them."""

    classifier: Model
    slope: Model

    def learn(self, points: np.ndarray, margins: np.ndarray, steps: int, parts: np.ndarray | None = None) -> None:
        """Train for about `steps` on all samples so far: those of the last call first, then the new ones."""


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


def in_typical_units(margins: np.ndarray, unit: float | None = None) -> np.ndarray:
    finite = margins[np.isfinite(margins)]
    unit = unit or typical_margin(finite)
    largest = np.abs(finite).max(initial=unit)
    margins = np.clip(margins, -largest, largest)  # an infinity is no cliff worth learning
    with np.errstate(over="ignore"):
        scaled = np.clip(margins / unit, -LARGEST_MARGIN, LARGEST_MARGIN)
    return np.where(margins > 0, np.maximum(scaled, 1e-30), scaled)  # rounding must not change a label


def errors(model: Model, points: np.ndarray, margins: np.ndarray) -> int:
    return int(((model.score(points) > 0) != (margins <= 0)).sum())
