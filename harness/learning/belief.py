"""What Gaussian processes believe of the failure set, and weighted draws that follow that belief."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np
from scipy.special import logsumexp, ndtr

from ..geometry.dominating import dominating_among
from ..statistics.fitting import fit_mixture
from ..statistics.mixture import Gaussian, Mixture, Proposal, Shifts
from ..statistics.weights import effective_size, relative, systematic_sample
from .process_surrogate import ProcessSurrogate

SURE = 2.5  # deviations of a prediction, past which its chance of being wrong is taken as 0
MOST_DOUBT = 3.0  # times the probability of the predicted set
SHARPENINGS = 1.15 ** np.arange(14)  # up to 6
DRAWS, FITTED_DRAWS = 2500, 1000  # in one step of following the belief
MOST_STEPS, FINAL_STEPS = 3, 6  # between batches, and for the proposal that an estimate uses
FEWER, TOLERATED_VARIANCE = (
    (1, 2, 4),
    1.3,
)  # components, and the factor on the weights' second moment that they may cost
SPREADS = (0.75, 1.0, 2.0, 3.5)  # of the components that reach wherever the belief may have moved
MOST_RAYS, MOST_SHIFTS = 40, 8
ALONG_A_RAY = np.linspace(0.1, 1, 14)
MOST_COMPONENTS, MOST_INPUTS_FOR_COMPONENTS = 8, 20  # with more inputs, the draws can support only two
LEAST_EFFECTIVE = 30  # draws, beyond the number of inputs, for a fit; the weights are tempered until there are as many
HEDGE = 0.7  # a power on the components' shares, so that an underrated mode still gets draws


@dataclass(frozen=True)
class Belief:
    """A point fails if it is valid and any of the `surrogates` says so. They take points as they are `seen`."""

    surrogates: Sequence[ProcessSurrogate]
    seen: Callable[[np.ndarray], np.ndarray]
    is_valid: Callable[[np.ndarray], np.ndarray] | None

    def safety(self, points: np.ndarray) -> np.ndarray:
        """For standard points, (n, d), the deviations by which each is predicted safe; infinite if it is invalid."""
        safety = self._safeties(points).min(axis=0)
        return np.where(self.is_valid(points), safety, np.inf) if self.is_valid else safety

    def correlations(self, points: np.ndarray) -> np.ndarray:
        """Of the errors, (n, n). A point's error is that of the surrogate which is nearest to calling it a failure."""
        owners, correlations = self._safeties(points).argmin(axis=0), np.zeros((len(points), len(points)))
        for owner in np.unique(owners):
            rows = np.flatnonzero(owners == owner)
            correlations[np.ix_(rows, rows)] = self.surrogates[owner].correlations(self.seen(points[rows]))
        return correlations

    def _safeties(self, points: np.ndarray) -> np.ndarray:
        seen = self.seen(points)
        return np.array([each.safety(seen) for each in self.surrogates])


def failure_chances(safety: np.ndarray) -> np.ndarray:
    return ((ndtr(-safety) - ndtr(-SURE)) / (1 - 2 * ndtr(-SURE))).clip(0, 1)


@dataclass(frozen=True)
class Candidates:
    """Draws, (n, d), whose weights sum to an integral over the inputs, and their `safety`, (n,).

    A doubt of 1% about the bulk would outweigh a rare failure set, and take every call. So the safety has been
    multiplied by the least `sharpening` that keeps the doubt in proportion to the predicted set.
    """

    points: np.ndarray
    log_weights: np.ndarray
    safety: np.ndarray
    sharpening: float

    @classmethod
    def of(cls, belief: Belief, proposal: Proposal, points: np.ndarray) -> "Candidates":
        """For `points` from the `proposal`."""
        log_weights, safety = -proposal.log_ratio(points) - np.log(len(points)), belief.safety(points)
        weights, suspects = np.exp(log_weights[safety < SURE]), safety[safety < SURE]
        allowed = MOST_DOUBT * weights[suspects <= 0].sum()
        enough = (each for each in SHARPENINGS if weights @ failure_chances(each * suspects) <= allowed)
        sharpening = float(next(enough, SHARPENINGS[-1]))
        return cls(points, log_weights, sharpening * safety, sharpening)

    @property
    def probability(self) -> float:
        """Of failure, by the belief alone."""
        return float(np.exp(self.log_weights) @ failure_chances(self.safety))

    @property
    def doubt(self) -> float:
        """The relative error that would be left by correcting the probability with one well-placed call."""
        chances = failure_chances(self.safety)
        return float(np.exp(self.log_weights) @ np.sqrt(chances * (1 - chances))) / (self.probability or 1)


class Follower:
    """Keeps a `proposal` close to the inputs' density times the chance of failure, by population Monte Carlo."""

    proposal: Mixture

    def __init__(self, rng: np.random.Generator) -> None:
        self._rng = rng
        self._fitted: Mixture | None = None

    def follow(self, belief: Belief, leads: np.ndarray, is_final: bool) -> Candidates:
        """`leads`, (n, d), are points that failed or came nearest to it. Each of their modes gets draws."""
        dimension = leads.shape[1]
        wide = Mixture([Gaussian.round(np.zeros(dimension), each**2) for each in SPREADS], _even(len(SPREADS)))
        guards = Mixture([wide, self._shifts(belief, leads)], _even(2))
        for _ in range(FINAL_STEPS if is_final else MOST_STEPS):
            proposal = Mixture([guards, self._fitted or guards], np.array([1 / 3, 2 / 3]))
            candidates = Candidates.of(belief, proposal, proposal.draw(DRAWS * (1 + is_final), self._rng))
            if self._refit(candidates, is_final):
                break
        self.proposal = Mixture([guards, self._fitted or guards], np.array([0.1, 0.9]))
        return candidates

    def _shifts(self, belief: Belief, leads: np.ndarray) -> Shifts:
        """Where the rays from the median to the leads first meet the predicted set."""
        rays = self._rng.permutation(leads)[:MOST_RAYS, None] * ALONG_A_RAY[:, None]
        inside = belief.safety(rays.reshape(-1, leads.shape[1])).reshape(len(rays), -1) < 0.5
        inside[:, -1] = True
        centres = dominating_among(rays[np.arange(len(rays)), inside.argmax(axis=1)], MOST_SHIFTS, depth=0.5)
        return Shifts(centres, _even(len(centres)))

    def _refit(self, candidates: Candidates, is_final: bool) -> bool:
        """Returns whether the weights were even enough to need no tempering."""
        dimension, chances = candidates.points.shape[1], failure_chances(candidates.safety)
        rows = np.argsort(candidates.safety, kind="stable")[: max(np.count_nonzero(chances), LEAST_EFFECTIVE)]
        logs, power = candidates.log_weights[rows] + np.log(np.maximum(chances[rows], 1e-9)), 1.0
        while (size := effective_size(relative(power * logs))) < min(LEAST_EFFECTIVE + dimension, len(rows) / 3):
            power *= 0.8
        copies = FITTED_DRAWS * np.exp(power * logs - logsumexp(power * logs))
        kept, counts = np.unique(systematic_sample(copies, self._rng), return_counts=True)
        most = MOST_COMPONENTS if dimension <= MOST_INPUTS_FOR_COMPONENTS else 2
        count = int(np.clip(size / (3 * dimension + 6), 1, most))
        points, weights = candidates.points[rows[kept]], counts.astype(float)
        options = [_defended(fit_mixture(points, weights, count, self._rng, rounds=2))]
        if is_final:  # even draws gain the most from the fewest components that fit
            options[:0] = [_defended(fit_mixture(points, weights, few, self._rng)) for few in FEWER if few < count]
        moments = np.array([logsumexp(-each.log_ratio(points), b=weights) for each in options])
        self._fitted = options[int(np.argmax(moments <= moments[-1] + np.log(TOLERATED_VARIANCE)))]
        return power == 1


def _defended(mixture: Mixture) -> Mixture:
    """A fitted component is narrower than the tail that it stands for, so a unit one at its mean bounds the weights."""
    fitted, shares = cast(list[Gaussian], mixture.components), mixture.shares**HEDGE / (mixture.shares**HEDGE).sum()
    parts = [each.broadened(1.3, 0.05) for each in fitted] + [Gaussian.round(each.mean) for each in fitted]
    return Mixture(parts, np.append(0.7 * shares, 0.3 * shares))


def _even(count: int) -> np.ndarray:
    return np.full(count, 1 / count)
