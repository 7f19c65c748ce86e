"""Standard coordinates that act only through the interval that they lie in, as those of discrete inputs do."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri

from .boxes import Boxes

IDLE = -1
APART = 1.5  # deviations that set a cell off from the median's, so that a network soon tells them apart


@dataclass(frozen=True)
class Step:
    """Rising `cuts` divide the coordinate `column` into cells, which are numbered from 0.

    With a `gate`, it matters only while that earlier column lies in that cell.
    """

    column: int
    cuts: np.ndarray
    gate: tuple[int, int] | None = None

    @cached_property
    def edges(self) -> np.ndarray:
        return np.concatenate([[-np.inf], self.cuts, [np.inf]])

    @cached_property
    def levels(self) -> np.ndarray:
        """A number for each cell, which is 0 for the median's, and then 0 for `IDLE`."""
        side = np.sign(np.arange(len(self.cuts) + 1) - np.searchsorted(self.cuts, 0))
        outward = np.where(side < 0, -1, 1) * np.array([self.edges[:-1], self.edges[1:]])
        middles = -ndtri(ndtr(-outward).mean(axis=0))
        return np.append(side * (middles.clip(0, 40) + APART), 0)


@dataclass(frozen=True)
class Steps:
    """It is false if there are none."""

    steps: Sequence[Step] = ()

    def __bool__(self) -> bool:
        return bool(self.steps)

    @cached_property
    def columns(self) -> list[int]:
        return [step.column for step in self.steps]

    def cells(self, points: np.ndarray) -> np.ndarray:
        """For standard points, (n, d), the cell of each step or `IDLE`, (n, m)."""
        found: dict[int, np.ndarray] = {}
        for step in self.steps:
            cell = np.searchsorted(step.cuts, points[:, step.column])
            found[step.column] = np.where(found[step.gate[0]] == step.gate[1], cell, IDLE) if step.gate else cell
        return np.array(list(found.values()), dtype=int).reshape(len(found), len(points)).T

    def boxes(self, cells: np.ndarray) -> Boxes:
        """In the steps' columns alone."""
        pairs = list(zip(self.steps, cells.T, strict=True))
        lower = np.column_stack([np.where(cell == IDLE, -np.inf, step.edges[cell]) for step, cell in pairs])
        return Boxes(
            lower, np.column_stack([np.where(cell == IDLE, np.inf, step.edges[cell + 1]) for step, cell in pairs])
        )

    def snapped(self, points: np.ndarray) -> np.ndarray:
        """With one number for all that gives the same inputs."""
        points, cells = points.copy(), self.cells(points)
        for step, cell in zip(self.steps, cells.T, strict=True):
            points[:, step.column] = step.levels[cell]
        return points

    def varied(self, points: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """With the steps drawn as usual, but for one or two that are put in a cell chosen evenly, however rare."""
        if not self.steps:
            return points
        cells, places = (
            np.full((len(points), len(self.steps)), IDLE),
            {at: place for place, at in enumerate(self.columns)},
        )
        for row, count in enumerate(rng.integers(1, 3, len(points))):
            for place in rng.integers(len(self.steps), size=count):
                cells[row, place], gate = rng.integers(len(self.steps[place].cuts) + 1), self.steps[place].gate
                while gate:
                    cells[row, places[gate[0]]], gate = gate[1], self.steps[places[gate[0]]].gate
        points = points.copy()
        points[:, self.columns] = self.boxes(cells).draw_each(rng).clip(-40, 40)
        return points
