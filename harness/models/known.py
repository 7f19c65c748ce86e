"""All that `white_box` knows of a scenario: a model's structure, and the Gaussian noise on its inputs."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from .forest import Forest
from .graph import ReluGraph


@dataclass(frozen=True)
class Component:
    """The Gaussian `mean` + `factor` z. `factor` is (d,) for independent inputs, or else (d, d)."""

    mean: np.ndarray
    factor: np.ndarray
    share: float = 1.0

    def to_physical(self, points: np.ndarray) -> np.ndarray:
        return self.mean + (points * self.factor if self.factor.ndim == 1 else points @ self.factor.T)

    def deviations(self) -> np.ndarray:
        return self.factor if self.factor.ndim == 1 else np.linalg.norm(self.factor, axis=1)


class Mixture:
    """Gaussian noise. With several `components`, one more standard coordinate, the last, chooses among them."""

    def __init__(self, components: tuple[Component, ...]) -> None:
        self.components = components

    def component_edges(self) -> np.ndarray:
        """Component k is chosen when the last coordinate lies between edges k and k + 1."""
        shares = np.array([component.share for component in self.components])
        below, above = np.cumsum(shares)[:-1], np.cumsum(shares[::-1])[-2::-1]
        return np.concatenate([[-np.inf], np.where(below < above, ndtri(below), -ndtri(above)), [np.inf]])

    def chosen(self, points: np.ndarray) -> np.ndarray:
        """The component of each point in standard coordinates, (n,)."""
        return np.searchsorted(self.component_edges()[1:-1], points[:, -1])

    def to_physical(self, points: np.ndarray) -> np.ndarray:
        """The model's inputs for points in standard coordinates, and for a mixture a last column: the component."""
        if len(self.components) == 1:
            return self.components[0].to_physical(points)
        values = np.empty(points.shape)
        values[:, -1] = chosen = self.chosen(points)
        for index, component in enumerate(self.components):
            values[chosen == index, :-1] = component.to_physical(points[chosen == index, :-1])
        return values


@dataclass(frozen=True)
class KnownModel(Mixture):
    """An input fails when it lies in `box` and any output of `scores` is >= 0.

    The real model rounds, so its scores may differ from these by `tolerance`, and within that it alone decides.
    """

    scores: ReluGraph | Forest
    components: tuple[Component, ...]
    box: tuple[np.ndarray, np.ndarray] | None = None
    tolerance: float = 0.0

    def in_box(self, values: np.ndarray) -> np.ndarray:
        """Which rows of physical `values` lie in the box."""
        if self.box is None:
            return np.ones(len(values), dtype=bool)
        values = values[:, : self.scores.inputs]
        return np.asarray(((values >= self.box[0]) & (values <= self.box[1])).all(axis=1))

    def top_score(self, values: np.ndarray) -> np.ndarray:
        """The highest score at each row of physical `values`, or minus infinity outside the box."""
        return np.where(self.in_box(values), self.scores(values[:, : self.scores.inputs]).max(axis=1), -np.inf)
