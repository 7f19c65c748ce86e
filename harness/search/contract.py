"""What a search for nearest points offers, whichever solver runs it."""

import math
import time
from dataclasses import dataclass
from typing import Protocol, runtime_checkable

import numpy as np

from .regions import Region


@dataclass(frozen=True)
class Effort:
    """A method's limits on finding one point: a `time.monotonic` deadline, and a general solver's nodes."""

    deadline: float = math.inf
    max_nodes: int | None = None

    def seconds_left(self) -> float:
        return self.deadline - time.monotonic()


class Search(Protocol):
    """Finds the nearest point of a region, in the region's own coordinates, as parts of it are cut off."""

    reach: float  # proven: no point that is left lies nearer

    def nearest(self, radius: float, effort: Effort) -> np.ndarray | None:
        """The best point found within `radius`. It is the nearest if it lies at `reach`.

        With None, the region is used up if `reach` >= `radius`, and otherwise a limit cut the search short.
        """

    def cut(self, normal: np.ndarray, offset: float) -> None:
        """Keep only the points with `normal` . y <= `offset`. `normal` has length 1."""

    def reject(self) -> None:
        """Drop the last point's cell of a forest: a tie that the real model decides is safe."""


@runtime_checkable
class SearchingSolver(Protocol):
    """A solver with a search of its own. Any other is given one program for each point."""

    def search(self, region: Region) -> Search:
        """Begin a search of `region`."""
