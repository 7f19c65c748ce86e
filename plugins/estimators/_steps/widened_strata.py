"""Bounds the share of widened draws that fail, by strata along a learned axis. The fits affect only its tightness."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit

from harness.statistics.binomial import exact_upper
from harness.statistics.forecasts import MIDDLES, STAKES, Bet, best_stake, forecast_upper, stratum_of

FOLDS = 4  # of the pilot, so that an axis is judged on draws that it was not fitted to
ROUND_ENDS = (0.15, 0.45, 1.0)  # shares of the counted draws; the axis is fitted again after each round
LEAST_FAILURES = 10  # of the pilot; fewer cannot show that strata would pay
CLEAR_GAIN = 0.9  # of Clopper-Pearson's excess; the pilot's prediction is noisy, so a near tie goes to the count
BOLDNESS = 1.5  # of the stake; forecasts rest on wider draws and older axes, so they overstate the errors
MOST_FITTED = 10_000  # the latest points, which keeps the time of a fit in bounds
FITTING_STEPS = 60
RIDGE = 0.003  # keeps the slope finite where a plane separates the outcomes
STRAY = 1e-4  # the least chance of failing anywhere, so that a second mode does not drag the axis


@dataclass(frozen=True)
class Outcomes:
    """Points in standard coordinates, (n, d), and which count as failures, (n,)."""

    points: np.ndarray
    failed: np.ndarray

    def __getitem__(self, rows: slice | np.ndarray) -> "Outcomes":
        return Outcomes(self.points[rows], self.failed[rows])

    def __add__(self, other: "Outcomes") -> "Outcomes":
        return Outcomes(np.vstack([self.points, other.points]), np.concatenate([self.failed, other.failed]))

    def along(self, axis: np.ndarray) -> "Outcomes":
        return Outcomes(self.points @ axis[:, None], self.failed)


@dataclass(frozen=True)
class Strata:
    """What the calls before the counted draws show. `unseen` is the pilot, along axes fitted without each draw."""

    earlier: Outcomes
    axis: np.ndarray
    unseen: Outcomes

    @classmethod
    def learned(cls, known: Outcomes, pilot: Outcomes) -> "Strata | None":
        if pilot.failed.sum() < LEAST_FAILURES:
            return None
        axis, folds = _axis(known + pilot), np.arange(len(pilot.failed)) % FOLDS
        first, *others = (pilot[folds == k].along(_axis(known + pilot[folds != k], axis)) for k in range(FOLDS))
        return cls(known + pilot, axis, sum(others, first))

    def failing_share(self, widening: float) -> float:
        """As forecast. Near the pilot's own widening, that is less noisy than its count."""
        return float(_forecasts(self.unseen, widening).mean())

    def pay(self, widening: float, draws: int, alpha: float) -> bool:
        """Whether to expect a tighter bound than Clopper-Pearson's."""
        forecasts = _forecasts(self.unseen, widening)
        failures = round(forecasts.mean() * draws)
        by_count = exact_upper(failures, draws, alpha) - failures / draws
        return best_stake(forecasts, draws, alpha)[1] < CLEAR_GAIN * by_count

    def upper(self, counted: Outcomes, widening: float, alpha: float) -> float:
        """Nothing that a round's bet uses may depend on that round's draws, or on later ones."""
        axis, unseen, draws, bets = self.axis, self.unseen, len(counted.failed), []
        for start, end in pairwise([0, *(round(each * draws) for each in ROUND_ENDS)]):
            axis = _axis(self.earlier + counted[:start], axis) if start else axis
            forecasts, fresh = _forecasts(unseen, widening), counted[start:end].along(axis)
            stake = min(BOLDNESS * best_stake(forecasts, draws, alpha)[0], float(STAKES.max()))
            errors = fresh.failed - forecasts[stratum_of(fresh.points[:, 0] / widening)]
            bets.append(Bet(errors, float(forecasts.mean()), stake))
            unseen += fresh
        return forecast_upper(bets, alpha)


def _forecasts(along_axis: Outcomes, widening: float) -> np.ndarray:
    """The chance of failing in each stratum."""
    return -np.expm1(-_hazards(_logits(_fitted_slab(along_axis), widening * MIDDLES[:, None])))


def _axis(outcomes: Outcomes, like: np.ndarray | None = None) -> np.ndarray:
    """The unit normal of the slab that best holds the safe points, (d,), on the side of `like`."""
    normal = _fitted_slab(outcomes[-MOST_FITTED:])[:-2]
    if not 0 < (length := np.linalg.norm(normal)) < np.inf:
        return np.eye(1, len(normal))[0]
    return normal / (length if like is None or normal @ like >= 0 else -length)


def _fitted_slab(outcomes: Outcomes) -> np.ndarray:
    """Logistic regression with two parallel faces: their normal, (d,), followed by the offset of each.

    It uses outcomes and not margins, so it matters not how the margin varies with distance. A half-space is a slab
    whose second face is far off.
    """
    points, failed = outcomes.points, outcomes.failed
    if not failed.any():
        return np.append(np.zeros(points.shape[1]), [-np.log(STRAY)] * 2)

    def loss(slab: np.ndarray) -> tuple[float, np.ndarray]:
        normal, logits = slab[:-2], _logits(slab, points)
        hazards = _hazards(logits)
        chances = -np.expm1(-hazards)
        slopes = np.where(failed, 1 - 1 / chances, 1.0) * expit(logits)
        value = np.where(failed, -np.log(chances), hazards).sum() + RIDGE * normal @ normal / 2
        return value, np.append((slopes[0] - slopes[1]) @ points + RIDGE * normal, -slopes.sum(axis=1))

    # The failures on the side of the nearest one give a start, as those of opposite faces would cancel.
    failures = points[failed]
    nearest = failures[np.linalg.norm(failures, axis=1).argmin()]
    centre = np.sign(failures @ nearest) @ failures
    normal = centre / (np.linalg.norm(centre) or 1.0)
    start = np.append(normal, [np.median(np.abs(failures @ normal))] * 2)
    return minimize(loss, start, jac=True, method="L-BFGS-B", options={"maxiter": FITTING_STEPS}).x


def _logits(slab: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Of failing at each face, (2, n)."""
    return np.outer([1, -1], points @ slab[:-2]) - slab[-2:, None]


def _hazards(logits: np.ndarray) -> np.ndarray:
    """Minus the logarithm of the chance of being safe, (n,)."""
    return np.logaddexp(0, logits).sum(axis=0) + STRAY
