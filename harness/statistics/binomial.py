"""Confidence bounds for a probability, from a count of failures in independent runs.

Theorems are those of Bai and Lam, "On the error of naive rare-event Monte Carlo estimator". Each
function gives (lower, upper), and each end alone is meant to be wrong with probability `alpha`.
"""

import math
from collections.abc import Callable

from scipy.special import betainccinv, betaincinv, ndtr, ndtri

Ends = tuple[float, float]

BERRY_ESSEEN = 0.4748  # Shevtsova's constant
STOPPED_BERRY_ESSEEN = 16 * BERRY_ESSEEN  # Theorem 7


def exact_upper(failures: int, runs: int, alpha: float) -> float:
    """The Clopper-Pearson upper bound, wrong with probability at most `alpha`."""
    return 1.0 if failures == runs else float(betainccinv(failures + 1, runs - failures, alpha))


def exact_lower(failures: int, runs: int, alpha: float) -> float:
    """The Clopper-Pearson lower bound, wrong with probability at most `alpha`."""
    return 0.0 if failures == 0 else float(betaincinv(failures, runs - failures + 1, alpha))


def exact(failures: int, runs: int, alpha: float) -> Ends:
    return exact_lower(failures, runs, alpha), exact_upper(failures, runs, alpha)


def clt(failures: int, runs: int, alpha: float) -> Ends:
    """The normal approximation. Not valid: it fails when failures are few."""
    share = failures / runs
    return _around(share, -ndtri(alpha) * math.sqrt(share * (1 - share) / runs))


def wilson(failures: int, runs: int, alpha: float) -> Ends:
    """Wilson's score bounds. Close to their confidence, but not always above it."""
    z = -ndtri(alpha)
    reach = z * math.sqrt(failures * (runs - failures) / runs + z**2 / 4)
    return _around((failures + z**2 / 2) / (runs + z**2), reach / (runs + z**2))


def chernoff(failures: int, runs: int, alpha: float) -> Ends:
    """Valid. Theorem 1, and below it the inverse of P(count >= (1 + t) mean) <= exp(-t^2 mean / (2 + t))."""
    log_term = -math.log(alpha)
    lower = failures + log_term / 2 - math.sqrt(2 * failures * log_term + log_term**2 / 4)
    upper = failures + log_term + math.sqrt(2 * failures * log_term + log_term**2)
    return max(lower, 0.0) / runs, min(upper / runs, 1.0)


def berry_esseen(failures: int, runs: int, alpha: float) -> Ends:
    """Valid: the ends of the region of Theorem 3, which always reaches 0. It gives 1 past one half."""
    from scipy.optimize import brentq

    def excess(p: float) -> float:
        deviation = math.sqrt(runs * p * (1 - p))
        return float(ndtr((failures - runs * p) / deviation)) + BERRY_ESSEEN / deviation - alpha

    return 0.0, 1.0 if excess(0.5) >= 0 else float(brentq(excess, 0.1 / runs, 0.5, xtol=1e-300))


def stopped_berry_esseen(failures: int, runs: int, alpha: float) -> Ends:
    """Valid when `runs` were needed to see `failures`: Theorem 7. It gives 1 where that says nothing."""
    upper = 0.5
    for _ in range(20):  # each step stays above the top of the region, and nears it
        spare = alpha - STOPPED_BERRY_ESSEEN / ((1 - upper) ** 1.5 * math.sqrt(failures))
        if spare <= 0:
            return 0.0, 1.0
        z = float(ndtri(spare))
        root = math.sqrt(4 * z**2 * runs * failures * (runs - failures) + z**4 * failures**2)
        upper = ((2 * runs - z**2) * failures + root) / (2 * runs**2)  # equation 8
        if upper >= 0.5:
            return 0.0, 1.0
    return 0.0, upper


METHODS: dict[str, Callable[[int, int, float], Ends]] = {
    "clt": clt,
    "wilson": wilson,
    "chernoff": chernoff,
    "berry_esseen": berry_esseen,
    "exact": exact,
}


def all_bounds(failures: int, runs: int, alpha: float, stopped: bool = False) -> dict[str, Ends]:
    """Each method's ends. `stopped` says that the runs ended at this many failures, as planned.

    A stopped count is negative binomial. Needing `runs` or more means fewer than `failures` in the runs
    before the last, so a binomial upper bound on those is valid; the lower bound is unchanged.
    """
    ends = {name: method(failures, runs, alpha) for name, method in METHODS.items()}
    if stopped:
        for name in ("chernoff", "exact"):
            ends[name] = ends[name][0], METHODS[name](failures - 1, runs - 1, alpha)[1] if runs > 1 else 1.0
        ends["berry_esseen"] = stopped_berry_esseen(failures, runs, alpha)
    return ends


def _around(centre: float, reach: float) -> Ends:
    return max(float(centre - reach), 0.0), min(float(centre + reach), 1.0)
