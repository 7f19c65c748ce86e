"""A continuous SciPy distribution with fixed parameters."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from ..._errors import ConfigError
from .curves import Curves
from .law import DEEPEST, PROBES, ROUNDING_STEPS, TOLERANCE, Law, Masses, quiet

Curve = Callable[[np.ndarray], np.ndarray]

LAST_POSITION = 700.0  # its exponential is near the largest float


def _or_nan(curve: Curve, values: np.ndarray) -> np.ndarray:
    """`curve(values)`, with NaN for each value at which SciPy raises."""
    try:
        return np.array(curve(values), dtype=float)
    except (ArithmeticError, ValueError, RuntimeError):
        if len(values) <= 1:
            return np.full(len(values), np.nan)
        return np.concatenate([_or_nan(curve, half) for half in np.array_split(values, 2)])


@dataclass
class Tail:
    """The upper tail of a distribution. A lower tail is the upper tail of the mirror image."""

    mass: Curve  # value -> probability beyond it
    quantile: Curve | None  # SciPy's inverse of `mass`, if it has one of its own
    median: float
    spread: float
    end: float

    @cached_property
    def _trusted_depth(self) -> float:
        """How far SciPy's own inverse survives the round trip."""
        return -1.0 if self.quantile is None else self._depth_reached(self._by_scipy, -1.0)

    @cached_property
    def exact_depth(self) -> float:
        """How far, in deviations, either SciPy's inverse or root-finding is exact."""
        with quiet():
            return self._depth_reached(self._by_root_finding, self._trusted_depth)

    def value_at(self, depth: np.ndarray) -> np.ndarray:
        """The value `depth` >= 0 deviations out; past `exact_depth`, the last exact value."""
        with quiet():
            depth = np.minimum(depth, max(self.exact_depth, 0))
            values = np.full(len(depth), np.nan)
            if (trusted := depth <= self._trusted_depth).any():
                values[trusted] = self._by_scipy(depth[trusted])
            if (rest := ~np.isfinite(values)).any():
                values[rest] = self._by_root_finding(depth[rest])
        # The end of a support has no probability, so rounding must not give it any.
        return np.minimum(values, np.nextafter(self.end, self.median))

    def _depth_reached(self, inverse: Curve, reached: float) -> float:
        """The last probe past `reached` up to which `inverse` is exact. It stops early, as SciPy can be slow."""
        for probes in np.array_split(PROBES[reached < PROBES], 3):
            if len(probes) == 0:
                break
            values, wanted = inverse(probes), ndtr(-probes)
            slack = ROUNDING_STEPS * np.spacing(np.abs(values))
            short, past = _or_nan(self.mass, values - slack), _or_nan(self.mass, values + slack)
            exact = (short >= wanted * (1 - TOLERANCE)) & (past <= wanted * (1 + TOLERANCE))
            # A mass that collapses to 0 short of the end of the support is rounding, not the tail.
            exact &= (past > 0) | (values + 2 * slack >= self.end)
            reached = float(probes[np.logical_and.accumulate(exact)].max(initial=reached))
            if not exact.all():
                break
        return reached

    def _by_scipy(self, depth: np.ndarray) -> np.ndarray:
        assert self.quantile is not None
        return _or_nan(self.quantile, ndtr(-depth))

    def _by_root_finding(self, depth: np.ndarray) -> np.ndarray:
        from scipy.optimize.elementwise import find_root

        positions, depths = self._milestones
        after = np.clip(np.searchsorted(depths, depth), 1, len(depths) - 1)
        bracket = positions[after - 1], positions[after]
        found = find_root(
            lambda position, wanted: self._depth_of(position) - wanted,
            bracket,
            args=(depth,),
            tolerances={"fatol": 1e-9},
        ).x
        return self._value_of(np.where(np.isfinite(found), found, bracket[0]))

    @cached_property
    def _milestones(self) -> tuple[np.ndarray, np.ndarray]:
        """Rising positions and their depths, which bracket every root."""
        positions, depths = [-0.01], [-1.0]
        while depths[-1] < DEEPEST and positions[-1] < LAST_POSITION:
            positions.append(min(1.15 * positions[-1] + 0.1, LAST_POSITION))
            depths.append(max(float(self._depth_of(np.array(positions[-1:]))[0]), depths[-1]))
        return np.array(positions), np.array(depths)

    def _value_of(self, position: np.ndarray) -> np.ndarray:
        """A position is 0 at the median and a logarithm further out, so depth is smooth in it for any tail."""
        if np.isfinite(self.end):
            return self.end - (self.end - self.median) * np.exp(-position)
        return np.minimum(self.median + self.spread * np.expm1(position), 1e308)

    def _depth_of(self, position: np.ndarray) -> np.ndarray:
        masses = _or_nan(self.mass, np.atleast_1d(self._value_of(position)))
        return -ndtri(np.fmax(masses, 1e-320)).reshape(np.shape(position))


class Marginal(Law):
    """It checks the parameters at once, and the far tails when they are first needed."""

    def __init__(self, name: str, curves: Curves) -> None:
        sf: Curve
        isf: Curve
        cdf, sf, ppf, isf = curves.cdf, curves.sf, curves.ppf, curves.isf
        low, median, high = _quartiles(name, ppf)
        start, end = map(float, curves.support())
        if curves.family == "uniform":  # SciPy's measures from the lower end, and loses an upper end at 0
            sf, isf = (lambda value: (end - value) / (end - start)), (lambda mass: end - mass * (end - start))
        self._curves, self.is_flat = curves, curves.family == "uniform"
        self._normal = (median, float(curves.distribution.std())) if curves.family == "norm" else None
        self.upper = Tail(sf, isf if curves.has_own("ppf") else None, median, high - low, end)
        mirrored = (lambda mass: -ppf(mass)) if curves.has_own("ppf") else None
        self.lower = Tail(lambda value: cdf(-value), mirrored, -median, high - low, -start)

    def to_physical(self, points: np.ndarray) -> np.ndarray:
        if self._normal is not None:
            return self._normal[0] + self._normal[1] * points[0]
        values, above, below = np.full(points.shape[1:], np.nan), points[0] > 0, points[0] <= 0
        values[above] = self.upper.value_at(points[0][above])
        values[below] = -self.lower.value_at(-points[0][below])
        return values

    def masses(self, values: np.ndarray) -> Masses:
        if self._normal is not None:
            (scores,) = self.to_standard(values)
            return Masses(ndtr(scores), np.zeros(values.shape), ndtr(-scores))
        flat = values.ravel()
        below, above = _or_nan(self.lower.mass, -flat), _or_nan(self.upper.mass, flat).clip(0, 1)
        return Masses(below.reshape(values.shape), np.zeros(values.shape), above.reshape(values.shape))

    def log_density(self, values: np.ndarray) -> np.ndarray:
        return _or_nan(self._curves.log_density, values.ravel()).reshape(values.shape)

    def to_standard(self, values: np.ndarray) -> np.ndarray:
        if self._normal is not None:
            return (values[None] - self._normal[0]) / self._normal[1]
        return super().to_standard(values)

    def exact_depths(self, rows: int) -> np.ndarray:
        if self._normal is not None:
            return np.full(2, np.inf)
        return np.maximum([self.lower.exact_depth, self.upper.exact_depth], 0.0)


def _quartiles(name: str, ppf: Callable[[float], Any]) -> tuple[float, float, float]:
    try:
        with quiet():
            quartiles = np.array([ppf(level) for level in (0.25, 0.5, 0.75)], dtype=float)
    except (TypeError, ValueError):
        quartiles = np.full(3, np.nan)
    if quartiles.shape != (3,):
        raise ConfigError(f"Input {name!r} has array parameters. Declare one input for each value.")
    if not (np.isfinite(quartiles).all() and quartiles[0] < quartiles[2]):
        raise ConfigError(
            f"Input {name!r} has invalid parameters. Check that its scale is positive and that "
            "its shape parameters are finite and in range."
        )
    return float(quartiles[0]), float(quartiles[1]), float(quartiles[2])
