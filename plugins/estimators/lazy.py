"""The lazy learner: the probabilities of the two monotone hulls bound the failure probability.

The paper samples around each of a hull's dominating points, which run to thousands. Boxes have exact
probabilities, so sampling from them needs no solver and gives a finite-sample bound.
"""

from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np

from harness.geometry.boxes import Boxes
from harness.geometry.order import Order
from harness.hookspecs import Bound, Findings, Run, Samples
from harness.statistics.binomial import exact_upper
from harness.statistics.means import betting_lower

from ._steps.cleared_faults import covering_cleared_faults
from ._steps.stages import explore_and_probe, need_budget, refuted, require_monotone, withheld

SPLITS = 10_000
UPPER_DRAWS = 50_000
LOWER_DRAWS = 20_000
MOST_VALUES = 2_000_000  # numbers in one array of draws


@dataclass(frozen=True)
class _Lazy:
    side: ClassVar[Literal["lower", "upper"]]
    handles_faults = True

    def estimate(self, run: Run) -> Findings:
        require_monotone(run.scenario)
        need_budget(run)
        if (order := run.scenario.order) is None:
            return withheld(run.scenario)
        evidence = explore_and_probe(run)
        samples, assumptions = evidence.samples, evidence.assumptions
        bound = None
        if not refuted(assumptions, "monotone"):
            run.evaluator.announce("Stage 2: weighing the hull")
            weigh = lazy_upper if self.side == "upper" else lazy_lower
            bound = weigh(samples.without_faults(), order, 1 - run.confidence, run.rng)
        findings = Findings(
            status="complete" if samples.failed.any() else "no_failure_found",
            lower=bound if self.side == "lower" else None,
            upper=bound if self.side == "upper" else None,
            assumptions=assumptions,
            blind_spot=evidence.blind_spot,
        )
        return covering_cleared_faults(findings, samples, run.scenario)


class LazyUpperBound(_Lazy):
    side = "upper"


class LazyLowerBound(_Lazy):
    side = "lower"


def lazy_upper(samples: Samples, order: Order, alpha: float, rng: np.random.Generator) -> Bound:
    """Bound the probability outside the safe hull: cover it with boxes, then count draws from them."""
    from harness.geometry.band import Band  # imports Numba

    band = Band.between(order, samples.points, samples.failed, SPLITS)
    draws = min(UPPER_DRAWS, MOST_VALUES // len(order.signs))
    failing, undecided = band.decide(band.draw(draws, rng))
    share = exact_upper(failing + len(undecided), draws, alpha)
    return Bound(float(np.clip(band.mass * share, 1e-300, 1)), "certified", ("monotone",), "lazy_ub")


def lazy_lower(samples: Samples, order: Order, alpha: float, rng: np.random.Generator) -> Bound:
    """Bound the probability of the failing hull, a union of orthants, as Karp and Luby count a union."""
    from harness.geometry.hull import cover_counts, extreme_points

    mirrored = extreme_points(-order.keys(samples.points[samples.failed], -1))
    corners, strata = order.without_strata(-mirrored)
    orthants = order.within(Boxes(corners, np.full(corners.shape, np.inf)), strata)
    total, share = float(orthants.masses().sum()), 0.0
    if total > 0:
        draws = orthants.draw(min(LOWER_DRAWS, MOST_VALUES // len(order.signs)), rng) * order.flips
        is_valid = order.is_valid(draws) if order.is_valid else 1.0
        share = betting_lower(is_valid / np.maximum(cover_counts(mirrored, -order.keys(draws)), 1), alpha)
    return Bound(min(total * share, 1.0), "certified", ("monotone",), "lazy_lb")
