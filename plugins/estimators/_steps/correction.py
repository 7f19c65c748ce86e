"""Stage 2 with few calls: the integral of a frozen belief, corrected by calls whose chances are known."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from harness.hookspecs import Bound, Estimate, FailureSample, Run, Samples
from harness.learning.belief import Belief, Candidates, failure_chances
from harness.statistics.even import even_draws
from harness.statistics.means import Mean, betting_lower
from harness.statistics.mixture import Proposal
from harness.statistics.weights import effective_size, inclusion_chances, systematic_sample

REPLICATES = 8  # of the even draws, whose scatter is the error of the integral
LEAST_CANDIDATES, MOST_PREDICTIONS, MOST_VALUES = 2**15, 2**18, 4_000_000  # the last in one array
CANDIDATE_FACTOR = 20.0  # over the calls' squared relative error, which leaves the integral a third of that error
WIDENING = 2.5  # of the belief's deviations, for the calls that allow for its being too sure
# Of the calls: where the belief is in doubt, where it would be if widened, among its failures, among its safe points,
# and anywhere, so that every chance is above 0.
SHARES = np.array([0.52, 0.28, 0.08, 0.119, 0.001])
BOLDNESS = 1.7  # of the guesses; it costs little if the belief's doubt is justified, and saves much if it is not
USUAL_WEIGHTS = 5.0  # the cap on a weight's pull, in large weights of the predicted set; the bulk would take every call
BLOCK = 200  # fresh candidates for each call of the lower bound


@dataclass(frozen=True)
class Correction:
    """The `calls`, (m,), stand for the `candidates` with these `weights`, and had these `guesses` of the outcome."""

    candidates: Candidates
    predicted: Mean
    calls: Samples
    weights: np.ndarray
    guesses: np.ndarray
    sampling_error: float

    @classmethod
    def of(cls, run: Run, belief: Belief, proposal: Proposal, pilot: Candidates, calls: int) -> "Correction":
        """The `pilot` shows how large an error the calls will leave, and so how fine an integral is worth its time."""
        most = min(MOST_PREDICTIONS // len(belief.surrogates), MOST_VALUES // run.scenario.dimension)
        wanted = CANDIDATE_FACTOR * calls / max(pilot.doubt, 1e-6) ** 2
        size = int(min(max(wanted, LEAST_CANDIDATES), most)) // REPLICATES
        points = np.vstack([even_draws(proposal, size, run.rng) for _ in range(REPLICATES)])
        candidates = Candidates.of(belief, proposal, points)
        weights, chances = np.exp(candidates.log_weights), failure_chances(candidates.safety)
        guesses = failure_chances(BOLDNESS * candidates.safety)
        predicted = Mean.of(REPLICATES * (weights * guesses).reshape(REPLICATES, size).sum(axis=1))

        # In order of safety, a systematic sample has its share of each level of doubt.
        rows = np.flatnonzero(np.isfinite(candidates.safety))
        rows = rows[np.lexsort([run.rng.random(len(rows)), np.floor(2 * candidates.safety[rows].clip(-4, 4))])]
        weights, chances, guesses = weights[rows], chances[rows], guesses[rows]
        inclusion = inclusion_chances(_priorities(weights, candidates.safety[rows]), calls)
        chosen = systematic_sample(inclusion, run.rng) if len(rows) else rows
        simulated = run.evaluator.evaluate(points[rows[chosen]])

        # A few calls often meet no mistake at all, so the error is at least what the belief itself expects.
        scales = weights * np.sqrt(1 - inclusion) / inclusion
        seen = math.hypot(*(scales[chosen] * (simulated.failed - guesses[chosen])))
        expected = math.hypot(*(scales * np.sqrt(inclusion * (chances * (1 - chances) + np.square(chances - guesses)))))
        return cls(
            candidates, predicted, simulated, (weights / inclusion)[chosen], guesses[chosen], max(seen, expected)
        )

    @property
    def value(self) -> float:
        """Unbiased, and so not always a probability."""
        return self.predicted.value + float(self.weights @ (self.calls.failed - self.guesses))

    def estimate(self, confidence: float) -> Estimate:
        """For a positive `value`. The interval reaches further up than down, as an error is skewed that way."""
        value, error = self.value, math.hypot(self.sampling_error, self.predicted.error)
        reach = float(stdtrit(REPLICATES - 1, (1 + confidence) / 2)) * error
        # A mistake of a sure belief is usually absent from so few calls. One of a middling weight is allowed for.
        reach += float(np.median(self.weights)) if len(self.weights) else 0.0
        top = max(value + reach, value * math.exp(min(reach / value, 5)))
        if (sharpening := self.candidates.sharpening) > 1:  # the doubt that was set aside may be justified
            doubted = np.exp(self.candidates.log_weights) @ failure_chances(self.candidates.safety / sharpening)
            top = max(top, float(doubted))
        return Estimate(min(value, 1.0), error, (min(max(value - reach, 0.0), 1.0), min(top, 1.0)))


def _priorities(weights: np.ndarray, safety: np.ndarray) -> np.ndarray:
    chances, widened = failure_chances(safety), failure_chances(safety / WIDENING)
    capped = np.minimum(weights, USUAL_WEIGHTS * np.quantile(weights[chances > 0], 0.95)) if chances.any() else weights
    aims = [
        weights * np.sqrt(chances * (1 - chances)),
        capped * np.sqrt(widened * (1 - widened)),
        weights * chances,
        capped * (safety > 0),
        np.ones(len(weights)),
    ]
    return SHARES @ np.array([aim / (aim.sum() or 1) for aim in aims])


@dataclass(frozen=True)
class SpotCheck:
    """Independent `calls`, (m,), in the predicted set. Weight times failure has a mean of at most the truth."""

    calls: Samples
    weights: np.ndarray

    @classmethod
    def of(cls, run: Run, belief: Belief, proposal: Proposal, calls: int) -> "SpotCheck":
        """Each is picked from a fresh block of independent draws, in proportion to weight times chance."""
        points, weights = np.empty((calls, run.scenario.dimension)), np.zeros(calls)
        for call in range(calls):
            block = proposal.draw(BLOCK, run.rng)
            chances = failure_chances(belief.safety(block))
            chances[chances < 0.5] = 0  # the bound gains more from sure failures than from covering the doubtful
            masses = np.exp(-proposal.log_ratio(block)) * chances
            pick = run.rng.choice(BLOCK, p=masses / masses.sum()) if masses.any() else 0
            points[call], weights[call] = block[pick], masses.mean() / (chances[pick] or 1)
        return cls(run.evaluator.evaluate(points), weights)

    def lower_bound(self, confidence: float) -> Bound:
        lowest = betting_lower(self.weights * self.calls.really_failed, 1 - confidence)
        return Bound(min(lowest, 1.0), "certified", (), "importance_sampling", side="lower")


def weighted_failures(*parts: Correction | SpotCheck) -> tuple[FailureSample, np.ndarray]:
    """Each part counts by its effective number of failures. Also returns which of them were faults, (n,)."""
    calls, shares = Samples.joined([part.calls for part in parts]), []
    for part in parts:
        weights = part.weights * part.calls.failed
        shares.append(effective_size(weights) * weights / (weights.sum() or 1))
    kept = (weights := np.concatenate(shares)) > 0
    return FailureSample(calls.points[kept], weights[kept]), calls.faulty[kept]
