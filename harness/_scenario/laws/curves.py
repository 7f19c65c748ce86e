"""One face for SciPy's classic and newer distributions, and the continuous ones whose parameters vary by row."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import ndtr

from .law import DEEPEST, TOLERANCE, Law, Masses, bisected


@dataclass(frozen=True)
class Curves:
    """`classic` is the family of a distribution of the classic interface."""

    distribution: Any
    is_discrete: bool
    classic: Any = None

    @classmethod
    def of(cls, distribution: Any) -> "Curves | None":
        """None for anything but a SciPy distribution with its parameters set."""
        from scipy import stats

        family = getattr(distribution, "dist", distribution)
        if isinstance(family, stats.rv_continuous | stats.rv_discrete):
            is_set = family is not distribution or family.numargs == 0
            return cls(distribution, isinstance(family, stats.rv_discrete), family) if is_set else None
        # SciPy does not export the base classes of its newer interface, so they are known by name.
        ancestors = {kind.__name__ for kind in type(distribution).__mro__}
        if ancestors & {"ContinuousDistribution", "DiscreteDistribution", "Mixture"} and hasattr(distribution, "iccdf"):
            return cls(distribution, "DiscreteDistribution" in ancestors)
        return None

    @property
    def family(self) -> str | None:
        """SciPy's name, for one of its own classic families."""
        from scipy import stats

        name = getattr(self.classic, "name", None)
        return name if name and type(getattr(stats, name, None)) is type(self.classic) else None

    def on_integers(self) -> tuple["Curves", Any]:
        """A discrete law without its `loc`, and that. SciPy gives 4.1 no mass at loc=0.1, as 4.1 - 0.1 is not 4."""
        frozen = self.distribution
        if self.classic is None or self.classic is frozen:
            return self, 0.0
        shapes, given = frozen.args[: self.classic.numargs], dict(frozen.kwds)
        loc = frozen.args[self.classic.numargs] if len(frozen.args) > len(shapes) else given.pop("loc", 0.0)
        return (replace(self, distribution=self.classic(*shapes, **given)) if np.any(loc) else self), loc

    def has_own(self, curve: str) -> bool:
        """SciPy's generic curves solve or sum for one value at a time, or take a tail as 1 - cdf."""
        from scipy import stats

        base = stats.rv_discrete if self.is_discrete else stats.rv_continuous
        return self.classic is None or getattr(type(self.classic), f"_{curve}") is not getattr(base, f"_{curve}")

    def support(self) -> tuple[Any, Any]:
        return self.distribution.support()

    def cdf(self, values: Any) -> Any:
        return self.distribution.cdf(values)

    def sf(self, values: Any) -> Any:
        return self.distribution.sf(values) if self.classic else self.distribution.ccdf(values)

    def ppf(self, masses: Any) -> Any:
        return self.distribution.ppf(masses) if self.classic else self.distribution.icdf(masses)

    def isf(self, masses: Any) -> Any:
        return self.distribution.isf(masses) if self.classic else self.distribution.iccdf(masses)

    def log_density(self, values: Any) -> Any:
        return self.distribution.logpdf(values)


class Varying(Law):
    """SciPy's quantile where that survives the round trip, and bisection elsewhere."""

    varies = True

    def __init__(self, curves: Curves) -> None:
        self._curves = curves

    def to_physical(self, points: np.ndarray) -> np.ndarray:
        curves, scores = self._curves, points[0].clip(-DEEPEST, DEEPEST)
        tails, above = ndtr(-np.abs(scores)), scores > 0
        values = np.full(scores.shape, np.nan)
        if curves.has_own("ppf"):
            values = np.where(above, curves.isf(tails), curves.ppf(tails))
            if curves.family == "norm":
                return values
            reached = np.where(above, curves.sf(values), curves.cdf(values))
            values[~(np.abs(reached - tails) <= TOLERANCE * tails)] = np.nan
        start, end = curves.support()
        # The end of a support has no probability, so rounding must not give it any.
        return bisected(self, scores, values).clip(np.nextafter(start, end), np.nextafter(end, start))

    def masses(self, values: np.ndarray) -> Masses:
        below = self._curves.cdf(values)
        return Masses(below, np.zeros(below.shape), self._curves.sf(values))

    def log_density(self, values: np.ndarray) -> np.ndarray:
        return np.asarray(self._curves.log_density(values))


class Normal(Law):
    """With no call to `scipy.stats`, whose overhead would tell in a mixture."""

    def __init__(self, mean: np.ndarray | float, deviation: float) -> None:
        self._mean, self._deviation, self.varies = mean, deviation, np.ndim(mean) > 0

    def to_physical(self, points: np.ndarray) -> np.ndarray:
        return self._mean + self._deviation * points[0]

    def masses(self, values: np.ndarray) -> Masses:
        scores = (values - self._mean) / self._deviation
        return Masses(ndtr(scores), np.zeros(scores.shape), ndtr(-scores))

    def log_density(self, values: np.ndarray) -> np.ndarray:
        return -np.square((values - self._mean) / self._deviation) / 2 - np.log(self._deviation * np.sqrt(2 * np.pi))
