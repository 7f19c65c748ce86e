"""The mean of independent terms: its standard error, and finite-sample bounds on it."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri, xlogy

# The shares of its wealth that a gambler may stake. Spreading over them needs no choice after the data.
STAKES = np.array([0.9, 0.5, 0.25, 0.12, 0.06, 0.03, 0.01])
CHECKPOINTS = 16  # of a running estimate


@dataclass(frozen=True)
class Mean:
    """The average of `count` terms, and its standard error."""

    value: float
    error: float
    count: int

    @classmethod
    def of(cls, terms: np.ndarray) -> "Mean":
        scale = float(np.abs(terms).max()) or 1.0  # the square of a tiny term would underflow
        deviation = float(np.std(terms / scale, ddof=1)) * scale
        return cls(float(terms.mean()), deviation / math.sqrt(len(terms)), len(terms))

    def bernstein_radius(self, largest: float, alpha: float) -> float:
        """How far the true mean of terms in [0, `largest`] can be from `value`, on one side.

        Maurer and Pontil, "Empirical Bernstein bounds and sample variance penalization", Theorem 4.
        """
        log_term = math.log(2 / alpha)
        return self.error * math.sqrt(2 * log_term) + 7 * largest * log_term / (3 * (self.count - 1))

    def normal_interval(self, alpha: float) -> tuple[float, float]:
        """Two-sided and approximate, for a mean that is a probability."""
        return self._within(-float(ndtri(alpha / 2)) * self.error)

    def intervals(self, largest: float, alpha: float) -> dict[str, tuple[float, float]]:
        """Theorems 4 and 5 of the probabilistic-efficiency paper, for terms in [0, `largest`]."""
        return {
            "bernstein": self._within(self.bernstein_radius(largest, alpha / 2)),
            "normal": self.normal_interval(alpha),
        }

    def _within(self, reach: float) -> tuple[float, float]:
        return min(max(self.value - reach, 0.0), 1.0), min(self.value + reach, 1.0)


def checkpoints(count: int) -> list[int]:
    """Evenly spaced numbers of terms, the last of which is `count`."""
    return sorted({math.ceil(count * step / CHECKPOINTS) for step in range(1, CHECKPOINTS + 1)} - {0})


def betting_lower(terms: np.ndarray, alpha: float, zeros: int = 0) -> float:
    """A lower bound on the mean shared by non-negative terms, however large a term can be.

    There are `zeros` more terms that are 0. Each term needs that mean given those before it. At the true mean m, the
    product of 1 - stake + stake * term / m has expectation 1, so it reaches 1 / alpha with probability at most alpha.
    It falls as m grows, which rules out every smaller m (Waudby-Smith and Ramdas, "Estimating means of bounded random
    variables by betting").
    """
    positive = terms[terms > 0]
    if len(positive) == 0:
        return 0.0
    average = float(terms.mean()) * (len(terms) / (len(terms) + zeros))
    losses = (len(terms) + zeros - len(positive)) * np.log1p(-STAKES)
    scaled = positive / average

    def ruled_out(share: float) -> bool:
        wealth = losses + np.log1p(np.outer(STAKES, scaled / share - 1)).sum(axis=1)
        return bool(np.logaddexp.reduce(wealth) >= math.log(len(STAKES) / alpha))

    low, high = -100.0, 0.0  # logs of a share of the average
    if not ruled_out(math.exp(low)):
        return 0.0
    for _ in range(24):
        middle = (low + high) / 2
        low, high = (middle, high) if ruled_out(math.exp(middle)) else (low, middle)
    return average * math.exp(low)


def bounded_upper(total: float, count: int, alpha: float) -> float:
    """An upper bound on the mean of `count` independent terms in [0, 1] that add up to `total`.

    Hoeffding, "Probability inequalities for sums of bounded random variables", Theorem 1.
    """
    average = low = min(total / count, 1.0)
    high = 1.0
    for _ in range(120):
        middle = (low + high) / 2
        if not low < middle < high:
            break
        divergence = xlogy(average, average / middle) + (1 - average) * (math.log1p(-average) - math.log1p(-middle))
        low, high = (low, middle) if count * divergence > -math.log(alpha) else (middle, high)
    return high
