"""The candidate families, and how a search moves their parameters.

No candidate's support ends where the data does, since that would give every failure beyond it probability 0.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import stats

from .._scenario.declarations import parameter_names
from .cells import QUARTILES, Cells
from .law import Limits

MOST_VALUES = 2000  # given to SciPy's own fitting, for a family that is not a candidate
NORMAL_RANGE = 1.349  # between the quartiles, in deviations
FURTHEST = 12.0  # that a search moves the logarithm of a scale, or a median past the data in interquartile ranges


@dataclass(frozen=True)
class Candidate:
    """`shapes` gives each one's least, first and greatest value.

    With a `sign`, the support ends at 0, and `shape_for` guesses the shape from the deviation of the logarithm.
    """

    shapes: dict[str, tuple[float, float, float]] = field(default_factory=dict)
    sign: int = 0
    shape_for: Callable[[float], float] | None = None
    mixes: bool = False


# SciPy follows the tails of each to 30 deviations or more, which rules out fisk and skewnorm.
CANDIDATES = {
    "norm": Candidate(mixes=True),
    "logistic": Candidate(),
    "laplace": Candidate(),
    "gumbel_r": Candidate(),
    "gumbel_l": Candidate(),
    "t": Candidate({"df": (1, 8, 200)}),
    "johnsonsu": Candidate({"a": (-8, 0.1, 8), "b": (0.4, 2, 30)}),
    "expon": Candidate(sign=1),
    "lognorm": Candidate({"s": (1e-3, 0.5, 10)}, 1, lambda spread: spread, mixes=True),
    "gamma": Candidate({"a": (0.05, 4, 1e4)}, 1, lambda spread: spread**-2 + 0.3, mixes=True),
    "weibull_min": Candidate({"c": (0.1, 2, 200)}, 1, lambda spread: 1.17 / spread),
    "weibull_max": Candidate({"c": (0.1, 2, 200)}, -1, lambda spread: 1.17 / spread, mixes=True),
}


class ByQuartiles:
    """Moves a candidate's median and spread, not loc and scale, so that a shape does not drag them along."""

    def __init__(self, family: str, cells: Cells) -> None:
        self.family, self._candidate = family, CANDIDATES[family]
        low, self._median, high = cells.quantiles(QUARTILES)
        self._range = high - low
        ranges = np.array(list(self._candidate.shapes.values())).reshape(-1, 3)
        self._logged = ranges[:, 0] > 0
        least, self._first, most = np.where(self._logged[:, None], np.log(np.abs(ranges)), ranges).T
        ends = [] if self._candidate.sign else [(np.array([cells.least, cells.most]) - self._median) / self._range]
        self.least = np.r_[least, [end[0] - FURTHEST for end in ends], -FURTHEST]
        self.most = np.r_[most, [end[1] + FURTHEST for end in ends], FURTHEST]

    def start(self, quartiles: np.ndarray) -> np.ndarray:
        """A position whose law has about these quartiles."""
        low, median, high = quartiles
        if not self._candidate.sign:
            return np.r_[self._first, (median - self._median) / self._range, np.log((high - low) / self._range)]
        guess = self._candidate.shape_for
        shapes = [np.log(guess(np.abs(np.log(high / low)) / NORMAL_RANGE))] if guess else []
        return np.r_[shapes, np.log(median / self._median)]

    def parameters(self, position: np.ndarray) -> dict[str, Any]:
        """For positions (..., p), each parameter as (..., 1)."""
        free = [position[..., [index]] for index in range(position.shape[-1])]
        named = zip(self._candidate.shapes, self._logged, free, strict=False)
        shapes = {name: np.exp(value) if logged else value for name, logged, value in named}
        first, middle, third = np.split(getattr(stats, self.family).ppf(QUARTILES, **shapes), 3, axis=-1)
        if self._candidate.sign:
            return shapes | {"scale": self._median / middle * np.exp(free[-1])}
        scale = self._range / (third - first) * np.exp(free[-1])
        return shapes | {"loc": self._median + self._range * free[-2] - scale * middle, "scale": scale}


class Anchored:
    """Moves any family's parameters from `anchor`, except those that would move an end of its truncated support."""

    def __init__(self, family: str, anchor: dict[str, float], limits: Limits) -> None:
        self.family, self._anchor = family, anchor
        self._units = {name: anchor["scale"] if name == "loc" else abs(value) or 1.0 for name, value in anchor.items()}

        def support(**parameters: float) -> list[float]:
            return np.clip(getattr(stats, family).support(**parameters), *limits).tolist()

        self.free = [
            name
            for name, value in anchor.items()
            if support(**anchor | {name: value + 0.01 * self._units[name]}) == support(**anchor)
        ]
        self._logged = [name for name in self.free if np.isnan(support(**anchor | {name: -anchor[name]})[0])]
        self.least, self.most = np.full(len(self.free), -FURTHEST), np.full(len(self.free), FURTHEST)

    def start(self, quartiles: np.ndarray) -> np.ndarray:
        return np.zeros(len(self.free))

    def parameters(self, position: np.ndarray) -> dict[str, Any]:
        """For positions (..., p), each parameter as (..., 1)."""
        moved = {name: np.full((*position.shape[:-1], 1), value) for name, value in self._anchor.items()}
        for index, name in enumerate(self.free):
            move = position[..., [index]]
            moved[name] = moved[name] * np.exp(move) if name in self._logged else moved[name] + self._units[name] * move
        return moved


Placement = ByQuartiles | Anchored


def candidates(cells: Cells, limits: Limits) -> list[Placement]:
    """Those whose support, once truncated, is the whole of `limits`."""
    suited = {0: True, 1: limits[0] >= 0, -1: limits[1] <= 0}
    placed: list[Placement] = [ByQuartiles(name, cells) for name, each in CANDIDATES.items() if suited[each.sign]]
    return placed + [_spanning(name, limits) for name in ("uniform", "beta") if np.isfinite(limits).all()]


def forced(family: str, cells: Cells, limits: Limits, values: np.ndarray, weights: np.ndarray) -> Placement:
    """Any family that the user names. One that cannot cover the data from 0 is shifted."""
    if (candidate := CANDIDATES.get(family)) and min(candidate.sign * cells.least, candidate.sign * cells.most) >= 0:
        return ByQuartiles(family, cells)
    if family in ("uniform", "beta") and np.isfinite(limits).all():
        return _spanning(family, limits)
    if family == "uniform":
        gap = (cells.most - cells.least) / (len(values) - 1)  # the unbiased ends are one mean gap beyond the data
        return _spanning(family, (cells.least - gap, cells.most + gap))
    if len(values) > MOST_VALUES or np.ptp(weights):
        values = np.quantile(values, np.linspace(0, 1, MOST_VALUES), weights=weights, method="inverted_cdf")
        values[[0, -1]] = cells.least, cells.most
    distribution = getattr(stats, family)
    return Anchored(
        family, dict(zip(parameter_names(distribution), map(float, distribution.fit(values)), strict=True)), limits
    )


def _spanning(family: str, limits: Limits) -> Anchored:
    low, high = limits
    scale = high - low if low + (high - low) >= high else math.nextafter(high - low, math.inf)
    return Anchored(
        family, ({"a": 1.0, "b": 1.0} if family == "beta" else {}) | {"loc": low, "scale": scale}, (-math.inf, math.inf)
    )
