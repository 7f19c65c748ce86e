"""A family or a mixture of one, fitted to counts by maximum likelihood and ranked by Schwarz's criterion (BIC)."""

import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import stats
from scipy.special import softmax

from .cells import QUARTILES, Cells, residuals
from .families import CANDIDATES, FURTHEST, Anchored, Placement, candidates
from .law import Component, Curve, Limits, significant
from .search import LONGEST_STEP, NUDGE, minimise

MOST_STEPS = 60
DIGITS = 6
LEAST_INSIDE = 1e-3  # of a family's mass; truncated harder, it only imitates a simpler one
LEAST_PENALTY = 3.0  # for a parameter: the logarithm of 20 rows
CLOSE = 6.0  # a smaller gap in BIC is not strong evidence against a model
COMPONENT_ROWS = 5  # a smaller component describes single rows
COARSE_CELLS = 20
# Mixtures start from the data cut at these levels, and from a narrow component inside a wide one.
CUTS: dict[int, list[tuple[float, ...]]] = {
    2: [(0.05,), (0.25,), (0.5,), (0.75,), (0.95,)],
    3: [(0.33, 0.67), (0.05, 0.5), (0.5, 0.95), (0.15, 0.85), (0.15, 0.4), (0.6, 0.85)],
}
NESTED = np.array([[0.35, 0.5, 0.65], [0.1, 0.5, 0.9], [0.02, 0.5, 0.98]])


@contextmanager
def quiet() -> Iterator[None]:
    """A poor candidate overflows, and then loses."""
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        yield


@dataclass(frozen=True)
class Model:
    """`size` components of one family. A position holds each one's own, and then all but the last one's log-odds."""

    placement: Placement
    size: int
    cells: Cells
    limits: Limits

    def starts(self) -> np.ndarray:
        if self.size == 1:
            return self.placement.start(self.cells.quantiles(QUARTILES))[None]
        ends = [np.array([0, *cuts, 1]) for cuts in CUTS[self.size]]
        layouts = [([low + (high - low) * QUARTILES for low, high in pairwise(each)], np.diff(each)) for each in ends]
        layouts.append((list(NESTED[: self.size]), 0.4 ** np.arange(self.size)))
        return np.array(
            [
                np.r_[
                    *(self.placement.start(self.cells.quantiles(each)) for each in levels),
                    np.log(shares[:-1] / shares[-1]),
                ]
                for levels, shares in layouts
            ]
        )

    def fit(self, counts: np.ndarray, starts: np.ndarray, steps: int) -> tuple[np.ndarray, np.ndarray]:
        """For each row of `counts`, (b, k + 1), and of `starts`, (b, p): the best position, and its deviance."""
        odds = np.full(self.size - 1, FURTHEST)
        least, most = (
            np.r_[np.tile(self.placement.least, self.size), -odds],
            np.r_[np.tile(self.placement.most, self.size), odds],
        )
        with quiet():
            positions, deviances = minimise(
                lambda at, which: residuals(counts[which, None], self.chances(at)) / self.cells.typical_weights**0.5,
                starts,
                least,
                most,
                steps,
            )
        return positions, deviances

    def stepped(self, counts: np.ndarray, position: np.ndarray) -> np.ndarray:
        """As `fit` from the best `position`, by one step of Fisher's scoring, whose cost all rows of `counts` share."""
        with quiet():
            here, *nudged = self.chances(position + np.vstack([np.zeros(len(position)), NUDGE * np.eye(len(position))]))
        errors = np.sqrt(np.maximum(here, self.cells.counts / self.cells.rows / 10) * self.cells.typical_weights)
        slopes = np.nan_to_num((np.reshape(nudged, (-1, len(here))) - here) / NUDGE / errors)
        moves = ((counts - self.cells.counts) / self.cells.rows / errors) @ np.linalg.pinv(slopes, rcond=1e-6)
        return position + moves / np.maximum(np.abs(moves).max(axis=1, keepdims=True, initial=0) / LONGEST_STEP, 1)

    def chances(self, positions: np.ndarray) -> np.ndarray:
        """Of each cell, (..., k + 1), at positions (..., p)."""
        return self.parts(positions).sum(axis=-2)

    def parts(self, positions: np.ndarray) -> np.ndarray:
        """Each component's part, (..., size, k + 1), of those chances."""
        weights, parameters = self._unpack(positions)
        edges = np.r_[self.limits[0], self.cells.edges, self.limits[1]]
        masses = _masses(getattr(stats, self.placement.family), parameters, edges)
        inside = masses.sum(axis=-1, keepdims=True)
        return weights[..., None] * masses / np.where(inside > LEAST_INSIDE, inside, np.nan)

    def curves(self, positions: np.ndarray, digits: int) -> list[Curve]:
        """One for each of `positions`, (b, p). It gets more `digits` where it is far from 0 for its spread."""
        weights, parameters = self._unpack(positions)
        first = [
            Component(1, self.placement.family, {name: each[0, index, 0] for name, each in parameters.items()})
            for index in range(self.size)
        ]
        low, medians, high = np.transpose([each.call("ppf", QUARTILES) for each in first])
        ratios = np.nan_to_num(np.abs(medians) / np.maximum(high - low, 1e-200))
        moving = self.placement.free if isinstance(self.placement, Anchored) else parameters

        def component(at: tuple[int, int]) -> Component:
            kept = digits + int(math.log10(np.clip(ratios[at[1]], 1, 1e12)))
            exact = {name: float(values[at][0]) for name, values in parameters.items()}
            # Rounding a parameter that holds an end of the support could push that end past the data.
            rounded = {name: significant(exact[name], kept) for name in moving}
            return Component(float(weights[at]), self.placement.family, exact | rounded)

        return [
            Curve(tuple(component((row, int(index))) for index in np.argsort(medians)), self.limits)
            for row in range(len(positions))
        ]

    def _unpack(self, positions: np.ndarray) -> tuple[np.ndarray, dict[str, Any]]:
        """The weights, (..., size), and each parameter, (..., size, 1)."""
        batch, own = positions.shape[:-1], len(self.placement.least)
        odds = np.concatenate([positions[..., own * self.size :], np.zeros((*batch, 1))], axis=-1)
        placed = positions[..., : own * self.size].reshape(*batch, self.size, own)
        return softmax(odds, axis=-1), self.placement.parameters(placed)


def _masses(family: Any, parameters: dict[str, np.ndarray], edges: np.ndarray) -> np.ndarray:
    points, *spread = np.broadcast_arrays(edges, *parameters.values())

    def tail(method: str, where: np.ndarray) -> np.ndarray:  # some families take only flat arrays
        return getattr(family, method)(
            points[where], **{name: each[where] for name, each in zip(parameters, spread, strict=True)}
        )

    below = tail("cdf", np.ones(points.shape, dtype=bool)).reshape(points.shape)
    above, far = 1 - below, (below > 1 - 1e-5) & np.isfinite(edges)  # there the subtraction loses too many digits
    if far.any():
        above[far] = tail("sf", far)
    return np.where(below[..., :-1] < 0.5, np.diff(below), -np.diff(above))


@dataclass(frozen=True)
class Fitted:
    """A model at its best `position`. A lower `criterion` is better."""

    model: Model
    position: np.ndarray
    deviance: float

    @property
    def criterion(self) -> float:
        return self.deviance + self.penalty

    @property
    def penalty(self) -> float:
        return len(self.position) * max(math.log(self.model.cells.rows), LEAST_PENALTY)

    @cached_property
    def curve(self) -> Curve:
        return self.model.curves(self.position[None], DIGITS)[0]


def best_fit(model: Model) -> Fitted | None:
    """From the best of the model's starts, if any leads to a fit."""
    cells = model.cells
    with quiet():
        starts = np.nan_to_num(model.starts())
    positions, deviances = model.fit(np.tile(cells.counts, (len(starts), 1)), starts, MOST_STEPS)
    for index in np.argsort(deviances)[: np.isfinite(deviances).sum()]:
        with quiet():
            parts = model.parts(positions[index])
            rows = np.nan_to_num(parts / parts.sum(axis=0)) @ cells.repeats
        if model.size == 1 or rows.min() >= COMPONENT_ROWS:
            return Fitted(model, positions[index], float(deviances[index]))
    return None


def ranked_fits(cells: Cells, limits: Limits) -> list[Fitted]:
    """Every candidate that suits the limits, and their mixtures while those could help; best first."""
    placements = candidates(cells, limits)
    mixing = [each for each in placements if each.family in CANDIDATES and CANDIDATES[each.family].mixes]
    fits: list[Fitted] = []
    for size in (1, *CUTS):
        if fits and not _leaves_room(fits[0], size):
            continue
        found = [best_fit(Model(each, size, cells, limits)) for each in (placements if size == 1 else mixing)]
        fits = sorted([*fits, *filter(None, found)], key=lambda fit: fit.criterion)
    return fits


def _leaves_room(best: Fitted, size: int) -> bool:
    """Whether even a perfect fit of coarse cells would bring a mixture of this size close to the best."""
    cells, parameters = best.model.cells, 3 * size - 1
    if len(cells.edges) <= parameters or cells.rows < 2 * size * COMPONENT_ROWS:
        return False
    starts = np.unique(np.linspace(0, len(cells.counts), COARSE_CELLS, endpoint=False).astype(int))
    with quiet():
        counts, chances = (np.add.reduceat(each, starts) for each in (cells.counts, best.model.chances(best.position)))
    deviance = np.square(residuals(counts, chances)) @ np.maximum.reduceat(1 / cells.typical_weights, starts)
    return bool(deviance > (parameters - len(best.position)) * math.log(cells.rows) - CLOSE)
