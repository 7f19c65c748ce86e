"""Adaptive multilevel splitting's levels (Au and Beck's subset simulation)."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from harness import ConfigError
from harness.hookspecs import Evaluator, Samples

TARGET_ACCEPTANCE = 0.4
FIRST_STEP = 0.8
LEAST_WIDTH = 0.1
PRIOR_SEEDS = 5  # the pull of each coordinate's width toward their mean, for when seeds are few


@dataclass(frozen=True)
class Level:
    """A population that follows the input distribution restricted to margins below the last threshold."""

    particles: Samples
    ancestors: np.ndarray  # the first-level particle that each descends from
    simulated: Samples  # the calls that it took, rejected moves too
    surviving: np.ndarray  # which particles pass the next threshold; none, if the margins are all tied
    last: bool  # the survivors are the failures


def check_share(kind: str, survivor_share: float) -> None:
    if not 0.01 <= survivor_share <= 0.9:
        raise ConfigError(f"Option {kind}.survivor_share is {survivor_share:g}. Give 0.01 to 0.9.")


def levels(
    evaluator: Evaluator, count: int, calls: int, survivor_share: float, rng: np.random.Generator
) -> Iterator[Level]:
    """Populations of `count` particles, until failures are common, the margins stall or `calls` runs out."""
    last_call = evaluator.calls + calls
    particles = simulated = evaluator.evaluate(rng.standard_normal((count, evaluator.scenario.dimension)))
    ancestors, step = np.arange(count), FIRST_STEP
    while True:
        threshold = _threshold(particles.margins, survivor_share)
        surviving = particles.margins < threshold
        last = bool(particles.failed.any()) and not (surviving & ~particles.failed).any()
        yield Level(particles, ancestors, simulated, particles.failed if last else surviving, last)
        moves = min(count - int(surviving.sum()), last_call - evaluator.calls)
        if last or not surviving.any() or moves <= 0:
            return
        particles, parents, simulated, step = _regrow(evaluator, particles[surviving], threshold, moves, step, rng)
        ancestors = ancestors[surviving][parents]


def _threshold(margins: np.ndarray, survivor_share: float) -> float:
    """Survivors lie strictly below it, so that tied particles share one audit_outcome and shares are real counts."""
    ordered = np.sort(margins)
    threshold = ordered[min(math.ceil(survivor_share * len(ordered)), len(ordered) - 1)]
    above_least = ordered[ordered > ordered[0]]
    return float(above_least[0] if threshold == ordered[0] > 0 and len(above_least) else threshold)


def _regrow(
    evaluator: Evaluator, seeds: Samples, threshold: float, moves: int, step: float, rng: np.random.Generator
) -> tuple[Samples, np.ndarray, Samples, float]:
    """Grow a Crank-Nicolson chain from each seed. Returns the states, their seeds, the calls and the step."""
    parents = rng.permutation(len(seeds))  # a random few chains are one move longer
    states, lineage, calls = [seeds[parents]], [parents], []
    # Papaioannou and others: a coordinate that the threshold has narrowed takes shorter steps.
    widths = np.sqrt(
        (len(seeds) * seeds.points.var(axis=0) + PRIOR_SEEDS * seeds.points.var(axis=0).mean())
        / (len(seeds) + PRIOR_SEEDS)
    )
    widths = np.clip(widths, LEAST_WIDTH, 1)
    while moves > 0:
        steps = np.minimum(step * widths, 1)
        current = states[-1][:moves]
        noise = rng.standard_normal(current.points.shape)
        tried = evaluator.evaluate(np.sqrt(1 - steps**2) * current.points + steps * noise)
        accepted = tried.margins < threshold
        states.append((current + tried)[np.arange(len(tried)) + len(tried) * accepted])
        lineage.append(parents[:moves])
        calls.append(tried)
        step = min(step * math.exp((accepted.mean() - TARGET_ACCEPTANCE) / math.sqrt(len(calls))), 1 / LEAST_WIDTH)
        moves -= len(tried)
    return Samples.joined(states), np.concatenate(lineage), Samples.joined(calls), step
