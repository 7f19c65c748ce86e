"""A fitted law, as the inputs file declares it: point masses, and a mixture of truncated families."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats

Limits = tuple[float, float]

SHARE_DIGITS = 5
HALVINGS = 50


def significant(value: float, digits: int) -> float:
    return float(f"{value:.{digits}g}") + 0.0


def plain(value: float) -> float:
    """A whole number is written without a point."""
    return int(value) if float(value).is_integer() and abs(value) < 1e15 else float(value)


@dataclass(frozen=True)
class Component:
    """A `scipy.stats` family. `weight` is its share of a curve, after truncation."""

    weight: float
    family: str
    parameters: dict[str, float]

    def call(self, method: str, *arguments: Any) -> Any:
        with np.errstate(all="ignore"):
            return getattr(getattr(stats, self.family), method)(*arguments, **self.parameters)

    def between(self, low: Any, high: Any) -> np.ndarray:
        """The mass before truncation, from the tail in which it is exact."""
        below = self.call("cdf", low)
        return np.where(below < 0.5, self.call("cdf", high) - below, self.call("sf", low) - self.call("sf", high))


@dataclass(frozen=True)
class Curve:
    """The continuous part of a law, with SciPy's method names. Each component is truncated to `limits`."""

    components: tuple[Component, ...]
    limits: Limits

    @property
    def name(self) -> str:
        count, family = len(self.components), self.components[0].family
        return family if count == 1 else f"a mixture of {count} {family}"

    def support(self) -> Limits:
        starts, ends = zip(*(each.call("support") for each in self.components), strict=True)
        return max(float(min(starts)), self.limits[0]), min(float(max(ends)), self.limits[1])

    def cdf(self, values: Any) -> np.ndarray:
        return self._between(self.limits[0], np.clip(values, *self.limits))

    def sf(self, values: Any) -> np.ndarray:
        return self._between(np.clip(values, *self.limits), self.limits[1])

    def ppf(self, chances: Any) -> np.ndarray:
        return self._inverse("cdf", "ppf", self.limits[0], np.asarray(chances))

    def isf(self, chances: Any) -> np.ndarray:
        return self._inverse("sf", "isf", self.limits[1], np.asarray(chances))

    def declarations(self) -> list[dict[str, Any]]:
        """One for each component, without its weight."""
        declared = []
        for each in self.components:
            start, end = each.call("support")
            cut = {"within": list(map(plain, self.limits))} if start < self.limits[0] or self.limits[1] < end else {}
            declared.append({"distribution": each.family, **each.parameters, **cut})
        return declared

    def _between(self, low: Any, high: Any) -> np.ndarray:
        return np.sum(
            [each.weight * each.between(low, high) / each.between(*self.limits) for each in self.components], 0
        )

    def _inverse(self, tail: str, inverse: str, end: float, chances: np.ndarray) -> np.ndarray:
        """A mixture's quantile lies between those of its components."""
        own = [
            each.call(inverse, each.call(tail, end) + chances * each.between(*self.limits)) for each in self.components
        ]
        low, high = np.min(own, axis=0), np.max(own, axis=0)
        for _ in range(HALVINGS if len(own) > 1 else 0):
            middle = (low + high) / 2
            short = (getattr(self, tail)(middle) < chances) == (tail == "cdf")
            low, high = np.where(short, middle, low), np.where(short, high, middle)
        return np.clip(high, *self.limits)


@dataclass(frozen=True)
class Law:
    """`masses` has the share of each label or exact value, and `curve` has the share that they leave."""

    masses: dict[Any, float]
    curve: Curve | None

    def declaration(self) -> Any:
        shares = {key: significant(share, SHARE_DIGITS) for key, share in self.masses.items()}
        if self.curve is None:
            if isinstance(first := next(iter(shares)), str):
                return {"categories": shares}
            return plain(first) if len(shares) == 1 else {"values": {plain(key): shares[key] for key in shares}}
        declared, rest = self.curve.declarations(), 1 - sum(self.masses.values())
        if not shares and len(declared) == 1:
            return declared[0]
        points = [{"weight": share, "value": plain(value)} for value, share in shares.items()]
        weights = [significant(rest * each.weight, SHARE_DIGITS) for each in self.curve.components]
        return {
            "mixture": points + [{"weight": weight, **each} for weight, each in zip(weights, declared, strict=True)]
        }
