"""How a monotone declaration reads in standard coordinates."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np

from .boxes import Boxes

END = 40.0  # deviations; no probability lies beyond, in floating point


@dataclass(frozen=True)
class Order:
    """Within a stratum, a valid point fails if a failure lies at or below it in every coordinate times its sign.

    Args:
        signs: (d,), and 0 for the coordinates that choose the stratum, which is a combination of categories.
        strata: A box for each, in those coordinates alone.
        stratum_of: Maps points, (n, d), to their strata, (n,).
        cuts: For the coordinate of a discrete input, the rising levels at which alone its value changes.
        is_valid: Maps points to whether they may be simulated, if some may not.
    """

    signs: np.ndarray
    strata: Boxes = field(default_factory=lambda: Boxes(np.empty((1, 0)), np.empty((1, 0))))
    stratum_of: Callable[[np.ndarray], np.ndarray] = lambda points: np.zeros(len(points), dtype=int)
    cuts: Mapping[int, np.ndarray] = field(default_factory=dict)
    is_valid: Callable[[np.ndarray], np.ndarray] | None = None

    @property
    def flips(self) -> np.ndarray:
        """Factors, (d,), between standard coordinates and oriented ones, in which larger is more dangerous."""
        return np.where(self.signs == 0, 1.0, self.signs)

    def keys(self, points: np.ndarray, moved: int = 0) -> np.ndarray:
        """Rows that compare, column by column, as the standard `points` do in this order.

        With `moved` +1 or -1, each first goes as far up or down as leaves its inputs the same, so its hull is larger.
        """
        points = points.copy()
        for column, cuts in self.cuts.items() if moved else ():
            cell, is_up = np.searchsorted(cuts, points[:, column]), moved * self.signs[column] > 0
            points[:, column] = np.append(cuts, END)[cell] if is_up else np.append(-END, np.nextafter(cuts, END))[cell]
        keys = (points * self.signs)[:, self.signs != 0]
        if self.signs.all():
            return keys
        stratum = self.stratum_of(points)  # at once at least and at most another's, only if it is the same
        return np.column_stack([keys, stratum, -stratum])

    def without_strata(self, keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The columns of `keys` that have a direction, and each row's stratum."""
        count = np.count_nonzero(self.signs)
        return keys[:, :count], np.zeros(len(keys), dtype=int) if self.signs.all() else keys[:, count].astype(int)

    def within(self, boxes: Boxes, strata: np.ndarray) -> Boxes:
        """Boxes in all the oriented coordinates, for `boxes` in those with a direction, each in its stratum."""
        lower, upper = np.empty((2, len(strata), len(self.signs)))
        lower[:, self.signs != 0], upper[:, self.signs != 0] = boxes.lower, boxes.upper
        lower[:, self.signs == 0], upper[:, self.signs == 0] = self.strata.lower[strata], self.strata.upper[strata]
        return Boxes(lower, upper)

    def valid_among(self, points: np.ndarray) -> np.ndarray:
        return points if self.is_valid is None else points[self.is_valid(points)]
