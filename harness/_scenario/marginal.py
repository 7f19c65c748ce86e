"""One input's map from a standard normal coordinate to physical units, exact far into both tails."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from .._errors import ConfigError

Curve = Callable[[np.ndarray], np.ndarray]

DEEPEST = 37.0  # deviations; the normal tail underflows just beyond
PROBES = np.arange(0.0, DEEPEST + 0.25, 0.5)
TOLERANCE = 1e-5  # relative error allowed in a tail probability
LAST_POSITION = 700.0  # its exponential is near the largest float
ROUNDING_STEPS = 8  # floats by which a quantile may be off: near the end of a support, no float is exact


@contextmanager
def _quiet() -> Iterator[None]:
    """SciPy warns freely in the far tails; the round trip judges its answers instead."""
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        yield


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
        with _quiet():
            return self._depth_reached(self._by_root_finding, self._trusted_depth)

    def value_at(self, depth: np.ndarray) -> np.ndarray:
        """The value `depth` >= 0 deviations out; past `exact_depth`, the last exact value."""
        with _quiet():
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


class Marginal:
    """A validated continuous `scipy.stats` distribution, of the classic or the newer interface."""

    def __init__(self, name: str, distribution: Any) -> None:
        from scipy import stats

        family = getattr(distribution, "dist", distribution)
        if isinstance(family, stats.rv_continuous) and (family is not distribution or family.numargs == 0):
            cdf, sf, ppf, isf = distribution.cdf, distribution.sf, distribution.ppf, distribution.isf
            # SciPy's generic inverse solves for one value at a time, far more slowly than `Tail`.
            has_inverse = type(family)._ppf is not stats.rv_continuous._ppf
        elif _is_continuous_variable(distribution):
            cdf, sf, ppf, isf = distribution.cdf, distribution.ccdf, distribution.icdf, distribution.iccdf
            has_inverse = True
        else:
            raise ConfigError(
                f"Input {name!r} is not a continuous scipy.stats distribution with its parameters set. "
                "Give one such as stats.norm(25, 2.5) or stats.lognorm(0.2, scale=60)."
            )
        low, median, high = _quartiles(name, ppf)
        start, end = map(float, distribution.support())
        if isinstance(family, type(stats.uniform)):  # SciPy's measures from the lower end, and loses an upper end at 0
            sf, isf = (lambda value: (end - value) / (end - start)), (lambda mass: end - mass * (end - start))
        self._normal = (median, float(distribution.std())) if isinstance(family, type(stats.norm)) else None
        self.upper = Tail(sf, isf if has_inverse else None, median, high - low, end)
        mirrored = (lambda mass: -ppf(mass)) if has_inverse else None
        self.lower = Tail(lambda value: cdf(-value), mirrored, -median, high - low, -start)

    def to_physical(self, standard: np.ndarray) -> np.ndarray:
        """Physical values, (n,), for standard normal coordinates, (n,)."""
        if self._normal is not None:
            return self._normal[0] + self._normal[1] * standard
        values = np.empty(len(standard))
        above = standard > 0
        values[above] = self.upper.value_at(standard[above])
        values[~above] = -self.lower.value_at(-standard[~above])
        return values

    def to_standard(self, values: np.ndarray) -> np.ndarray:
        """The inverse of `to_physical`. It is not finite outside the support."""
        if self._normal is not None:
            return (values - self._normal[0]) / self._normal[1]
        standard, above = np.empty(len(values)), values > self.upper.median
        with _quiet():
            standard[above] = -ndtri(_or_nan(self.upper.mass, values[above]))
            standard[~above] = ndtri(_or_nan(self.lower.mass, -values[~above]))
        return standard

    def exact_range(self) -> tuple[float, float]:
        """The standard coordinates between which `to_physical` is exact."""
        if self._normal is not None:
            return -np.inf, np.inf
        return -max(self.lower.exact_depth, 0.0), max(self.upper.exact_depth, 0.0)

    def inexact_tails(self) -> dict[str, float]:
        """The tails that SciPy cannot follow to the end, each with the last exact depth in deviations."""
        depths = zip(("lower", "upper"), map(abs, self.exact_range()), strict=True)
        return {side: depth for side, depth in depths if depth < DEEPEST}


def _is_continuous_variable(distribution: Any) -> bool:
    """SciPy does not export the base classes of its newer interface, so they are known by name."""
    ancestors = {kind.__name__ for kind in type(distribution).__mro__}
    return bool(ancestors & {"ContinuousDistribution", "Mixture"}) and hasattr(distribution, "iccdf")


def _quartiles(name: str, ppf: Callable[[float], Any]) -> tuple[float, float, float]:
    try:
        with _quiet():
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
