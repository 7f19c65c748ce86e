"""The safety net for a margin that no surrogate fits: cross-entropy on the simulator, with a component for each input.

It suits a failure that one extreme input of many sets off, such as a glitch at some step of a series.
"""

import math

import numpy as np

from harness.hookspecs import FailureSample, Samples
from harness.statistics.means import Mean
from harness.statistics.mixture import Shifts, log_sum_exp
from harness.statistics.spikes import Spikes, axes
from harness.statistics.weights import relative

from .screening import Round, Space

FIRST_SIZES = (2.7, 4.3)  # deviations
ELITE_SHARE, LEAST_ELITES, MOST_ELITES = 0.1, 12, 50  # of a batch; the lowest so many of all calls set the level
MILD_SHARE = 0.08  # of all calls; these keep a mode in the mixture that the few lowest have lost
SHARES = (0.6, 0.37, 0.03)  # by the lowest calls, by the mild ones, and even
HEDGE = 0.8
UNCOVERED = 1e5  # times the estimate, the weight of a failure that the proposal all but never reaches
MOST_FITTED = 3000


class Ladder:
    """Each batch moves the `proposal` to a lower level of the margin, and at last to the failures."""

    def __init__(self, kinds: np.ndarray) -> None:
        centres = np.vstack([size * axes(len(kinds)) for size in FIRST_SIZES])
        self.proposal = Shifts(centres, np.full(len(centres), 1 / len(centres)))
        self._lowest = self._mild = Spikes.blank(kinds)
        self._batches: list[tuple[Shifts, int]] = []
        self._samples = Samples.empty(len(kinds))

    def climb(self, space: Space, calls: int, rng: np.random.Generator) -> tuple[Round, Samples]:
        """One batch of independent draws, as a round with no classifier."""
        drawn = space.simulate(self.proposal.draw(calls, rng))
        weights = np.exp(-self.proposal.log_ratio(drawn.points))
        self._batches.append((self.proposal, calls))
        self._samples += drawn
        self._refit(int(np.clip(ELITE_SHARE * calls, LEAST_ELITES, MOST_ELITES)))
        terms, real = weights * drawn.failed, weights * drawn.really_failed
        failures = FailureSample(drawn.points[drawn.failed], terms[drawn.failed] / calls)
        mean, sizes = Mean.of(terms), terms[terms > 0] / calls
        masses = float(real.mean()), float((terms - real).mean())
        return Round(mean, mean, real, sizes, 1.0, *masses, failures, "ladder"), drawn

    def unseen_share(self, failures: np.ndarray, estimate: float) -> float:
        """Grows with the weight of the worst covered of some `failures`, (n, d), which may be of another kind."""
        worst = -self.proposal.log_ratio(failures).min() if len(failures) else -np.inf
        return float(np.exp(min(worst - math.log(UNCOVERED * max(estimate, 1e-300)), 50)))

    def _refit(self, elites: int) -> None:
        ordered = np.sort(self._samples.margins)
        places = np.minimum([elites, elites + int(MILD_SHARE * len(ordered))], len(ordered) - 1)
        self._lowest, self._mild = (
            spikes.refitted(*self._below(max(level, 0.0)))
            for spikes, level in zip((self._lowest, self._mild), ordered[places].tolist(), strict=True)
        )
        even = np.full(len(self._lowest.shares), 1 / len(self._lowest.shares))
        shares = np.array(SHARES) @ [self._lowest.hedged(HEDGE), self._mild.hedged(HEDGE), even]
        self.proposal = Shifts(self._lowest.centres, shares / shares.sum())

    def _below(self, level: float) -> tuple[np.ndarray, np.ndarray]:
        """The points, weighted as if all batches were draws from one mixture, with Ionides' truncation."""
        points = self._samples.points[self._samples.margins <= level][-MOST_FITTED:]
        weights = relative(-log_sum_exp(np.array([each.log_ratio(points) + math.log(n) for each, n in self._batches])))
        return points, np.minimum(weights, np.sort(weights)[-int(len(weights) ** 0.5)])
