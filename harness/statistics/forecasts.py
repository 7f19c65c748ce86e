"""An upper bound on a failure probability that gains from forecasts of each draw, and holds however bad they are."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

STRATA = 4096  # of equal mass; about one for each draw, so that the one that a boundary cuts costs little
MIDDLES = ndtri((np.arange(STRATA) + 0.5) / STRATA)
STAKES = np.geomspace(0.005, 0.95, 40)  # below 1, so that an unforeseen failure never takes the whole wealth


def stratum_of(scores: np.ndarray) -> np.ndarray:
    """Indices into `MIDDLES`, which are equally likely for standard normal scores."""
    return np.minimum((ndtr(scores) * STRATA).astype(int), STRATA - 1)


@dataclass(frozen=True)
class Bet:
    """On a round of independent draws. The forecasts, in [0, 1], and the stake, in (0, 1), are fixed before it.

    `errors` are each draw's outcome, 1 for a failure, less its forecast. `mean_forecast` is the exact expectation.
    """

    errors: np.ndarray
    mean_forecast: float
    stake: float


def forecast_upper(bets: Sequence[Bet], alpha: float) -> float:
    """Wrong with probability at most `alpha`. A round's forecasts and stake may depend on the rounds before it.

    At the true p, each (1 - stake * error) * exp(stake * (p - mean_forecast)) has expectation at most 1 given the
    past, so by Markov's inequality their product is seldom above 1 / alpha. This solves that for p.
    """
    staked = sum(bet.stake * len(bet.errors) for bet in bets)
    total = sum((bet.stake * bet.mean_forecast - np.log1p(-bet.stake * bet.errors)).sum() for bet in bets)
    return min(max(float(total - math.log(alpha)) / staked, 0.0), 1.0)


def best_stake(forecasts: np.ndarray, draws: int, alpha: float) -> tuple[float, float]:
    """The stake if each stratum fails as often as forecast, and how far above the probability to expect the bound."""
    stakes = STAKES[:, None]
    growth = forecasts * np.log1p(-stakes * (1 - forecasts)) + (1 - forecasts) * np.log1p(stakes * forecasts)
    surprise = -np.log1p(-STAKES) - STAKES  # allows for one unforeseen failure among all the draws
    excess = ((surprise - math.log(alpha)) / draws - growth.mean(axis=1)) / STAKES
    return float(STAKES[excess.argmin()]), float(excess.min())
