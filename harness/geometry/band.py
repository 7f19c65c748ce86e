"""What two monotone hulls leave undecided. Larger coordinates are more dangerous."""

from dataclasses import dataclass

import numpy as np

from .boxes import Boxes
from .cover import cover_outside
from .hull import extreme_points, inside


@dataclass(frozen=True)
class Band:
    """`boxes` are disjoint, have the probability `mass`, and hold all that is outside the hull of `safe`."""

    safe: np.ndarray
    mirrored_failures: np.ndarray
    boxes: Boxes
    mass: float

    @classmethod
    def between(cls, points: np.ndarray, failed: np.ndarray, splits: int) -> "Band":
        safe = extreme_points(points[~failed])
        boxes = cover_outside(safe, splits).boxes
        return cls(safe, extreme_points(-points[failed]), boxes, float(boxes.masses().sum()))

    def decide(self, points: np.ndarray) -> tuple[int, np.ndarray]:
        """How many of `points`, (n, d), lie in the failing hull, and those that lie in neither."""
        points = points[~inside(self.safe, points)]
        failing = inside(self.mirrored_failures, -points)
        return int(failing.sum()), points[~failing]

    def undecided_draws(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Those of `count` draws from the boxes that neither hull decides."""
        return self.decide(self.boxes.draw(count, rng))[1]
