"""What two monotone hulls leave undecided."""

from dataclasses import dataclass

import numpy as np

from .boxes import Boxes
from .cover import cover_outside
from .hull import extreme_points, inside
from .order import Order


@dataclass(frozen=True)
class Band:
    """`boxes` are disjoint, have the probability `mass`, and hold all that is outside the hull of `safe`.

    The boxes are in oriented coordinates, and the hulls in the order's keys. Its methods take standard coordinates.
    """

    order: Order
    safe: np.ndarray
    mirrored_failures: np.ndarray
    boxes: Boxes
    mass: float

    @classmethod
    def between(cls, order: Order, points: np.ndarray, failed: np.ndarray, splits: int) -> "Band":
        safe = extreme_points(order.keys(points[~failed], +1))
        hulls, strata = order.without_strata(safe)
        parts = []
        for stratum in range(len(order.strata.lower)):
            own = strata == stratum
            cover = cover_outside(hulls[own], int(splits * np.sqrt(own.sum() / max(len(own), 1)))).boxes
            parts.append(order.within(cover, np.full(len(cover.lower), stratum)))
        boxes = Boxes(np.vstack([each.lower for each in parts]), np.vstack([each.upper for each in parts]))
        return cls(order, safe, extreme_points(-order.keys(points[failed], -1)), boxes, float(boxes.masses().sum()))

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        return self.boxes.draw(count, rng) * self.order.flips

    def decide(self, points: np.ndarray) -> tuple[int, np.ndarray]:
        """How many of the valid `points`, (n, d), lie in the failing hull, and those that lie in neither."""
        points = self.order.valid_among(points[~inside(self.safe, self.order.keys(points))])
        failing = inside(self.mirrored_failures, -self.order.keys(points))
        return int(failing.sum()), points[~failing]

    def undecided_draws(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Those of `count` draws from the boxes that neither hull decides."""
        return self.decide(self.draw(count, rng))[1]
