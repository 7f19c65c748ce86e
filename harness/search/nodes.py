"""What the branch and bound passes to the code that bounds its nodes."""

from typing import NamedTuple, Protocol

import numpy as np

EMPTY, FAILS = -2, -1  # in place of a split: nothing within the radius; the nearest point is in the set


class Cuts(NamedTuple):
    """The search keeps to `normals` @ y >= `offsets`. Each normal has length 1."""

    normals: np.ndarray
    offsets: np.ndarray


class Batch(NamedTuple):
    """Nodes, a row each: the points of one `target` output whose quantities lie between `low` and `high`.

    Within the radius, a node lies beyond the plane through `nearest`, which is `distance` from the origin. It is
    to be divided where the quantity `split` equals `at`.
    """

    target: np.ndarray
    low: np.ndarray
    high: np.ndarray
    nearest: np.ndarray
    distance: np.ndarray
    split: np.ndarray
    at: np.ndarray

    def rows(self, chosen: np.ndarray | slice) -> "Batch":
        return Batch(*(each[chosen] for each in self))


class Nodes(Protocol):
    dimension: int
    targets: int
    ranges: tuple[np.ndarray, np.ndarray]  # of the root

    def bound(self, batch: Batch, cuts: Cuts, radius: float) -> None:
        """Tighten each node in place, and fill in its distance and split."""
