"""The lazy learner: the probabilities of the two monotone hulls bound the failure probability.

The paper samples around each of a hull's dominating points, which run to thousands. Boxes have exact
probabilities, so sampling from them needs no solver and gives a finite-sample bound.
"""

from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np

from harness import ConfigError
from harness.geometry.boxes import Boxes
from harness.hookspecs import Bound, Findings, Run, Samples
from harness.statistics.binomial import exact_upper
from harness.statistics.means import betting_lower

from ._stages import CORRELATED, LEAST_BUDGET, check_monotone, directions, explore, usable_directions

SPLITS = 10_000
UPPER_DRAWS = 50_000
LOWER_DRAWS = 20_000
MOST_VALUES = 2_000_000  # numbers in one array of draws


@dataclass(frozen=True)
class _Lazy:
    side: ClassVar[Literal["lower", "upper"]]

    def estimate(self, run: Run) -> Findings:
        if run.scenario.monotone is None:
            raise ConfigError(
                f"The lazy learner needs a monotone declaration, and {run.scenario.name!r} has none. "
                "Declare one if it is true, or use estimator=deep_prae."
            )
        if directions(run.scenario) is None:
            raise ConfigError(f"{CORRELATED} Use estimator=deep_prae.")
        run.need_budget(LEAST_BUDGET)
        samples = explore(run, run.evaluator.budget)
        assumptions = check_monotone(run.scenario, samples)
        bound = None
        if (signs := usable_directions(run.scenario, assumptions)) is not None:
            run.evaluator.announce("Stage 2: weighing the hull")
            weigh = lazy_upper if self.side == "upper" else lazy_lower
            bound = weigh(samples, signs, 1 - run.confidence, run.rng)
        return Findings(
            status="complete" if samples.failed.any() else "no_failure_found",
            lower=bound if self.side == "lower" else None,
            upper=bound if self.side == "upper" else None,
            assumptions=assumptions,
        )


class LazyUpperBound(_Lazy):
    side = "upper"


class LazyLowerBound(_Lazy):
    side = "lower"


def lazy_upper(samples: Samples, signs: np.ndarray, alpha: float, rng: np.random.Generator) -> Bound:
    """Bound the probability outside the safe hull: cover it with boxes, then count draws from them."""
    from harness.geometry.cover import cover_outside
    from harness.geometry.hull import extreme_points, inside

    hull = extreme_points(samples.points[~samples.failed] * signs)
    boxes = cover_outside(hull, SPLITS).boxes
    mass, share = float(boxes.masses().sum()), 1.0
    if mass > 0:
        draws = min(UPPER_DRAWS, MOST_VALUES // len(signs))
        share = exact_upper(int((~inside(hull, boxes.draw(draws, rng))).sum()), draws, alpha)
    return Bound(float(np.clip(mass * share, 1e-300, 1)), "certified", ("monotone",), "lazy_ub")


def lazy_lower(samples: Samples, signs: np.ndarray, alpha: float, rng: np.random.Generator) -> Bound:
    """Bound the probability of the failing hull, a union of orthants, as Karp and Luby count a union."""
    from harness.geometry.hull import cover_counts, extreme_points

    mirrored = extreme_points(-samples.points[samples.failed] * signs)
    orthants = Boxes.below(mirrored)
    total, share = float(orthants.masses().sum()), 0.0
    if total > 0:
        draws = orthants.draw(min(LOWER_DRAWS, MOST_VALUES // len(signs)), rng)
        share = betting_lower(1 / cover_counts(mirrored, draws), alpha)
    return Bound(min(total * share, 1.0), "certified", ("monotone",), "lazy_lb")
