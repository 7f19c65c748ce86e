"""Finds every failure mode that it can, then samples along the likely part of their boundary."""

from dataclasses import dataclass

import numpy as np

from harness import Scenario
from harness.hookspecs import Evaluator, Samples
from harness.learning.choice import planes_of, surrogate_for
from harness.learning.particles import climb, settle, starts_among
from harness.learning.proposal import HEDGE
from harness.learning.surrogate import Surrogate, within

from .._kinds import kinds_of
from .._widening import widen

WIDE_SHARE = 0.3
ROUNDS = 7
TRAINING_STEPS = 200
CLIMBER_SHARE = 0.2
HOTTEST = 1.3  # the widest spread of the particles; wider ones trace more of the boundary
MOVES = 80
SHRINK = 0.3  # a few particles move this share of the way to the median, in case the model is too timid
JITTER = 0.4  # most deviations of the noise, which put some particles on the safe side of the predicted boundary


@dataclass(frozen=True)
class Boundary:
    """Widens the inputs until failures appear, then refines a learned boundary in rounds.

    Widening sees failures in every direction and ignores misleading margins. Climbing the learned
    margin finds the narrow failure sets that widening misses. The other calls go to particles that have
    settled from the known failures onto the likely part of the boundary.
    """

    def explore(self, evaluator: Evaluator, calls: int, rng: np.random.Generator) -> Samples:
        scenario, earlier = evaluator.scenario, len(evaluator.earlier)
        samples = evaluator.earlier + widen(evaluator, max(int(WIDE_SHARE * calls) - earlier // 2, calls // 10), rng)
        surrogate = surrogate_for(kinds_of(scenario), scenario.transform.steps(), rng)
        for rounds_left in range(ROUNDS, 0, -1):
            count = (earlier + calls - len(samples)) // rounds_left
            surrogate.learn(samples.points, samples.margins, TRAINING_STEPS, samples.parts)
            points = _next_points(scenario, surrogate, samples, count, rng)
            samples += evaluator.evaluate(points[scenario.is_valid(points)])
        return samples[earlier:]


def _next_points(
    scenario: Scenario, surrogate: Surrogate, samples: Samples, count: int, rng: np.random.Generator
) -> np.ndarray:
    if (planes := planes_of(surrogate.slope)) is not None:  # its design points are known, so nothing need climb
        return planes.shifts(HEDGE, float(planes.distances.min()) + 0.5).draw(count, rng)
    dimension, is_valid = samples.points.shape[1], scenario.is_valid if scenario.restricted else None
    climbers = int(CLIMBER_SHARE * count) if samples.failed.any() else count
    starts = scenario.transform.steps().varied(rng.standard_normal((climbers, dimension)), rng)
    lowest = np.argsort(samples.margins, kind="stable")[: 0 if samples.failed.any() else climbers // 2]
    starts[: len(lowest)] = samples.points[lowest]
    points = climb(within(surrogate.slope, is_valid), starts)
    if count > climbers:
        failures = starts_among(samples.points[samples.failed], count - climbers, rng)
        spreads = HOTTEST ** (rng.random(len(failures)) ** 2)
        settled = settle(within(surrogate.classifier, is_valid), failures, spreads, MOVES, rng)
        points = np.vstack([points, settled * (1 - SHRINK * rng.random((len(settled), 1)) ** 3)])
    return points + JITTER * rng.random((count, 1)) * rng.standard_normal(points.shape)
