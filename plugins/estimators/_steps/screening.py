"""Stage 2 on the real simulator: importance sampling that simulates only the draws in doubt.

A round draws many candidates from a mixture on the learned failure set, and counts each as the
classifier predicts. It then simulates a random few, mostly near the learned boundary, and adds each
mistake divided by its chance of being simulated. That is unbiased whatever the classifier learned.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from harness.geometry.steps import Steps
from harness.hookspecs import FailureSample, Samples
from harness.learning.choice import MANY_INPUTS
from harness.learning.proposal import fit_proposal
from harness.learning.surrogate import Model, Surrogate, within
from harness.statistics.even import even_draws
from harness.statistics.means import Mean
from harness.statistics.mixture import Proposal
from harness.statistics.weights import inclusion_chances, systematic_sample

from .unseen import checking_calls, unseen_share

# Fixed beforehand, which keeps the sum unbiased. The first two only show the classifier its mistakes.
ROUND_WEIGHTS = np.array([0.0, 0.0, 0.16, 0.24, 0.28, 0.32])
DOUBTS, TRAINING_STEPS = (0.02, 0.2, 0.8), (150, 350, 700)  # a classifier that erred more trains longer
CANDIDATES_PER_CALL = 25
LEAST_CANDIDATES = 10_000
REPLICATES, EVEN_PER_CANDIDATE = 4, 0.6  # independent sets of even draws for the learned set's probability, and their size
MOST_VALUES = 10_000_000  # numbers in one round's candidates
PLAIN_SHARE = 0.2  # of the calls, made whatever the classifier says
FIRST_DOUBT = 0.5  # the share of the probability taken to be misclassified, until a round measures it
LEAST_DOUBT = 0.01
FALLOFF = 1.25  # the power at which attention fades with the probability between a draw and the boundary
NEGLIGIBLE_WEIGHT = 0.1  # relative to the estimate: a failure this well covered cannot hide much
MOST_STRAYS = 5
STRAY_HITS = 3.0  # the 95% bound on the expected hits of a region that the plain draws never hit


@dataclass(frozen=True)
class Round:
    estimate: Mean
    outer: Mean  # the probability of the learned set, widened to hold the failures that matter
    plain_terms: np.ndarray  # weight times real failure, for independent draws from the proposal
    term_sizes: np.ndarray  # what each candidate that counts added to the estimate, or took from it
    doubt: float
    real: float  # the probabilities of the real failures and of the faults, from the simulated draws alone
    faulty: float
    failures: FailureSample  # the simulated ones, whose weights add up to about the probability
    unseen: float = 0.0  # how much the classifier misses among widened draws, as a share of what it knows


@dataclass(frozen=True)
class Space:
    """Standard coordinates: how to `simulate` points there, and which are valid if `where` rules some out."""

    simulate: Callable[[np.ndarray], Samples]
    is_valid: Callable[[np.ndarray], np.ndarray] | None = None
    steps: Steps | None = None


def screened_rounds(
    space: Space, samples: Samples, surrogate: Surrogate, calls: int, rng: np.random.Generator
) -> tuple[list[Round], Samples]:
    """Spend `calls` in rounds, retraining between them. `surrogate` has learned from a failure in `samples`."""
    rounds: list[Round] = []
    checking = checking_calls(calls) if samples.points.shape[1] >= MANY_INPUTS else 0
    calls -= checking
    for rounds_left in range(len(ROUND_WEIGHTS), 0, -1):
        doubt = rounds[-1].doubt if rounds else FIRST_DOUBT
        if rounds:
            surrogate.learn(samples.points, samples.margins, int(np.interp(doubt, DOUBTS, TRAINING_STEPS)), samples.parts)
        counts = bool(ROUND_WEIGHTS[len(rounds)])
        outcome, simulated = screen(space, surrogate.classifier, samples, calls // rounds_left, doubt, counts, rng)
        rounds.append(outcome)
        samples, calls = samples + simulated.simulated(), calls - len(simulated)
    if checking:
        dimension = samples.points.shape[1]
        unseen, checked = unseen_share(space.simulate, space.is_valid, surrogate.classifier, dimension, checking, rng)
        rounds[-1], samples = replace(rounds[-1], unseen=unseen), samples + checked.simulated()
    return rounds, samples


def screen(
    space: Space, model: Model, known: Samples, calls: int, doubt: float, counts: bool, rng: np.random.Generator
) -> tuple[Round, Samples]:
    """One round, and the points that it asked for. One that `counts` integrates the learned set with care."""
    proposal = fit_proposal(within(model, space.is_valid), known.points[known.failed], rng, space.steps)
    wanted = max(CANDIDATES_PER_CALL * calls, LEAST_CANDIDATES)
    count = max(min(wanted, MOST_VALUES // known.points.shape[1]), 2 * calls)
    candidates = proposal.draw(count, rng)
    weights, scores = np.exp(-proposal.log_ratio(candidates)), model.score(candidates)
    if space.is_valid:
        weights *= space.is_valid(candidates)
    predicted = scores > 0

    plain = rng.choice(count, math.ceil(PLAIN_SHARE * calls), replace=False)
    aimed_chances = inclusion_chances(_priorities(weights, scores, doubt), calls - len(plain))
    order = np.argsort(scores, kind="stable")  # so that the sample is spread evenly across the scores
    chosen = np.union1d(plain, order[systematic_sample(aimed_chances[order], rng)])
    chances = aimed_chances[chosen] + len(plain) / count * (1 - aimed_chances[chosen])

    simulated = space.simulate(candidates[chosen])
    mistakes = weights[chosen] * (simulated.failed - predicted[chosen].astype(float)) / chances
    terms = weights * predicted
    terms[chosen] += mistakes
    estimate = Mean.of(terms)
    if counts:
        learned = _learned_mass(proposal, within(model, space.is_valid), int(EVEN_PER_CANDIDATE * count), rng)
        corrections = np.zeros(count)
        corrections[chosen] = mistakes
        # Few mistakes may be seen, so their variance allows for one more among the draws nearest to the boundary.
        nearest = np.argsort(np.abs(scores[chosen]), kind="stable")[: len(chosen) // 10 + 1]
        correction, another = Mean.of(corrections), float((weights[chosen] / chances)[nearest].mean()) / count
        estimate = Mean(learned.value + correction.value, math.hypot(learned.error, correction.error, another), count)

    failures = np.vstack([known.points[known.failed], simulated.points[simulated.failed]])
    failure_weights = np.exp(-proposal.log_ratio(failures))
    matter = failure_weights >= NEGLIGIBLE_WEIGHT * estimate.value
    misclassified = np.abs(mistakes).sum() / count
    outcome = Round(
        estimate=estimate,
        outer=_outer(weights, scores, STRAY_HITS * failure_weights[matter] / len(plain), model.score(failures[matter])),
        plain_terms=(weights[chosen] * simulated.really_failed)[np.searchsorted(chosen, plain)],
        real=float((weights[chosen] / chances)[simulated.really_failed].sum()) / count,
        faulty=float((weights[chosen] / chances)[simulated.faulty].sum()) / count,
        failures=FailureSample(
            simulated.points[simulated.failed], (weights[chosen] / chances)[simulated.failed] / count
        ),
        term_sizes=np.abs(terms[terms != 0]) / count,
        doubt=max(misclassified / estimate.value, LEAST_DOUBT) if misclassified < estimate.value else 1.0,
    )
    return outcome, simulated


def _learned_mass(proposal: Proposal, model: Model, count: int, rng: np.random.Generator) -> Mean:
    def mass(points: np.ndarray) -> float:
        return float(np.exp(-proposal.log_ratio(points[model.score(points) > 0])).sum()) / len(points)

    return Mean.of(np.array([mass(even_draws(proposal, count, rng)) for _ in range(REPLICATES)]))


def _outer(weights: np.ndarray, scores: np.ndarray, allowances: np.ndarray, failure_scores: np.ndarray) -> Mean:
    """Lower the threshold until the set holds every failure, but for a few strays that cost less alone.

    One stray with a very low score would bring in most of the space. Left out, it adds its allowance: the
    probability that a region as thinly covered could have and still escape the plain draws.
    """
    order = np.argsort(failure_scores, kind="stable")
    thresholds = np.minimum(np.append(failure_scores[order], 0), 0)[: MOST_STRAYS + 1]
    sets = [Mean.of(weights * (scores >= threshold)) for threshold in thresholds]
    totals = [replace(each, value=each.value + allowances[order[:strays]].sum()) for strays, each in enumerate(sets)]
    return min(totals, key=lambda total: total.value)


def _priorities(weights: np.ndarray, scores: np.ndarray, doubt: float) -> np.ndarray:
    """Weight times doubt, where doubt fades with the probability between a draw and the boundary.

    Measuring that distance in probability needs no calibrated classifier, and gives a tail heavy
    enough to catch a confident mistake.
    """
    predicted = scores > 0
    total = weights[predicted].sum()
    if total < 1e-300:
        return np.ones(len(weights))
    shares, between = weights / total, np.empty(len(weights))
    for side in (np.flatnonzero(predicted), np.flatnonzero(~predicted)):
        outward = side[np.argsort(np.abs(scores[side]), kind="stable")]
        between[outward] = np.cumsum(shares[outward]) + doubt
    return np.maximum(shares / between * between ** (1 - FALLOFF), 1e-100)
