"""A proposal for inputs with steps: for each combination of cells, its exact law there and a mixture for the rest."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..geometry.steps import Steps
from ..statistics.mixture import Mixture

MOST_STRATA = 48
HEDGE = 0.7  # a power on the shares, so that a stratum whose weight was underrated still gets draws
NEVER = -1e4  # the log ratio outside every stratum


@dataclass(frozen=True)
class Stratified:
    """`cells`, (k, m), have `shares`, (k,), and `mixtures` over the `free` coordinates, if there are any.

    `covered` is the share of the fitted weight that lay in them.
    """

    steps: Steps
    free: np.ndarray
    cells: np.ndarray
    shares: np.ndarray
    mixtures: list[Mixture]
    covered: float

    @classmethod
    def fit(
        cls, steps: Steps, points: np.ndarray, weights: np.ndarray, fit: Callable[[np.ndarray, np.ndarray], Mixture]
    ) -> "Stratified":
        cells, strata = np.unique(steps.cells(points), axis=0, return_inverse=True)
        masses, free = np.bincount(strata, weights), np.setdiff1d(np.arange(points.shape[1]), steps.columns)
        kept = np.argsort(-masses, kind="stable")[:MOST_STRATA]
        mixtures = [fit(points[strata == each][:, free], weights[strata == each]) for each in kept if len(free)]
        shares = masses[kept] ** HEDGE
        return cls(steps, free, cells[kept], shares / shares.sum(), mixtures, float(masses[kept].sum() / masses.sum()))

    def mapped(self, change: Callable[[Mixture], Mixture]) -> "Stratified":
        return replace(self, mixtures=[change(each) for each in self.mixtures])

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        strata, points = (
            rng.choice(len(self.cells), count, p=self.shares),
            np.empty((count, len(self.free) + len(self.steps.columns))),
        )
        if count:
            points[:, self.steps.columns] = self.steps.boxes(self.cells[strata]).draw_each(rng)
        for stratum, mixture in enumerate(self.mixtures):
            points[np.ix_(strata == stratum, self.free)] = mixture.draw(int((strata == stratum).sum()), rng)
        return points

    def log_ratio(self, points: np.ndarray) -> np.ndarray:
        cells, ratios = self.steps.cells(points), np.full(len(points), NEVER)
        odds = np.log(self.shares) - np.log(np.maximum(self.steps.boxes(self.cells).masses(), 1e-320))
        for stratum, own in enumerate(self.cells):
            if (rows := (cells == own).all(axis=1)).any():
                ratios[rows] = odds[stratum]
                ratios[rows] += self.mixtures[stratum].log_ratio(points[rows][:, self.free]) if self.mixtures else 0
        return ratios
