"""The monotone band: certified bounds from exact box probabilities and a binomial count.

Boxes cover all that the safe hull leaves out, so they hold every failure. Of a fixed number of draws from
them, the hulls decide many for free and the simulator decides the rest. The failures are a binomial count.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from harness.geometry.order import Order
from harness.hookspecs import Bound, Findings, Run, Samples
from harness.learning.particles import last_safe_along, unit_vectors
from harness.learning.surrogate import Model, Surrogate, within
from harness.statistics.binomial import exact_lower, exact_upper

from ._steps.audit import check_monotone
from ._steps.cleared_faults import cleared_faults, covering_cleared_faults
from ._steps.stages import explore_and_probe, need_budget, refuted, require_monotone, withheld

if TYPE_CHECKING:
    from harness.geometry.band import Band

EXPLORE_SHARE = 0.22
NARROWING_SHARE = 0.5  # of the band's calls; they grow the safe hull before the count
NARROWING_ROUNDS = 4
TRAINING_STEPS = 250
NARROWING_SPLITS, FINAL_SPLITS = 1200, 4000  # at most; a small budget has fewer points to split at
PILOT_DRAWS = 16_000
MOST_DRAWS = 300_000
MOST_VALUES = 4_000_000  # numbers in one array of draws
CHOICES_PER_CALL = 3
MOST_CHOICES = 2000
MOST_TARGETS = 8000
UNMOVED_SHARE = 0.1  # of the narrowing calls, made where they were drawn in case the surrogate is wrong
MANY_FAULTS = 0.2  # of the calls so far
STAND_OFF = 0.06  # the most deviations by which a point stays short of the predicted boundary


@dataclass(frozen=True)
class MonotoneBand:
    handles_faults = True

    def estimate(self, run: Run) -> Findings:
        require_monotone(run.scenario)
        need_budget(run)
        if (order := run.scenario.order) is None:
            return withheld(run.scenario)
        evidence = explore_and_probe(run, int(EXPLORE_SHARE * run.evaluator.budget))
        findings, samples = Findings(), evidence.samples
        if not (refuted(evidence.assumptions, "monotone") or run.evaluator.noisy):
            findings, samples = band_bounds(run, samples, evidence.surrogate, order)
        return replace(
            findings,
            status="complete" if samples.failed.any() else "no_failure_found",
            assumptions=check_monotone(run.scenario, samples),
            blind_spot=evidence.blind_spot,
        )


def band_bounds(
    run: Run,
    samples: Samples,
    surrogate: Surrogate,
    order: Order,
    lower_share: float = 1.0,
    upper_share: float = 1.0,
) -> tuple[Findings, Samples]:
    """Spend the rest of the budget. Returns both bounds, each at its share of the risk, and all samples so far."""
    from harness.geometry.band import Band  # imports Numba

    def band(splits: int) -> Band:
        known = samples.without_faults()
        return Band.between(order, known.points, known.failed, min(splits, 2 * len(samples)))

    evaluator, most_draws = run.evaluator, MOST_VALUES // len(order.signs)
    evaluator.announce("narrowing the undecided band")
    calls = int(NARROWING_SHARE * evaluator.remaining) // NARROWING_ROUNDS
    for _ in range(NARROWING_ROUNDS):
        surrogate.learn(samples.points, samples.margins, TRAINING_STEPS)
        targets = band(NARROWING_SPLITS).undecided_draws(min(max(PILOT_DRAWS, 5 * calls), most_draws), run.rng)
        targets = _short_of_faults(targets, samples, order)
        samples += evaluator.evaluate(_hull_growers(targets, surrogate.classifier, order, calls, run.rng))

    evaluator.announce("counting failures in the band")
    final = band(FINAL_SPLITS)
    draws = _affordable_draws(final, evaluator.remaining, most_draws, run.rng)
    decided_failing, undecided = final.decide(final.draw(draws, run.rng))
    simulated = evaluator.evaluate(_short_of_faults(undecided, samples, order)[: evaluator.remaining])
    failures, left_over = decided_failing + int(simulated.failed.sum()), len(undecided) - len(simulated)

    def bound(exact: Callable[[int, int, float], float], count: int, share: float, least: float) -> Bound:
        value = final.mass * exact(count, draws, share * (1 - run.confidence))
        return Bound(float(np.clip(value, least, 1)), "certified", ("monotone",), "monotone_band", share=share)

    counts = {
        "mass": final.mass,
        "draws": draws,
        "failures": failures,
        "simulated": len(simulated),
        "left_over": left_over,
    }
    findings = Findings(
        lower=bound(exact_lower, failures - int(simulated.faulty.sum()), lower_share, 0.0),
        upper=bound(exact_upper, failures + left_over, upper_share, 1e-300),
        diagnostics={"band": counts},
    )
    samples += simulated
    return covering_cleared_faults(findings, samples, run.scenario), samples


def _short_of_faults(points: np.ndarray, samples: Samples, order: Order) -> np.ndarray:
    """Where faults are many, drop the `points`, (n, d), beyond one: they would mostly be faults too.

    A draw that is not simulated counts as a fault would, so both bounds still hold.
    """
    from harness.geometry.hull import inside

    if samples.faulty.mean() < MANY_FAULTS:
        return points
    faults = samples.points[samples.faulty & ~cleared_faults(samples, order)]
    return points[~inside(-order.keys(faults), -order.keys(points))]


def _affordable_draws(band: "Band", calls: int, most_draws: int, rng: np.random.Generator) -> int:
    """As many as should leave no undecided draw unsimulated. It is fixed before any of them is seen."""
    pilot = min(PILOT_DRAWS, most_draws)
    undecided_share = exact_upper(len(band.undecided_draws(pilot, rng)), pilot, 0.02)
    affordable = (calls - 2.5 * math.sqrt(calls * (1 - undecided_share))) / undecided_share
    return max(min(int(affordable), MOST_DRAWS, most_draws), calls, 1)


def _hull_growers(targets: np.ndarray, model: Model, order: Order, calls: int, rng: np.random.Generator) -> np.ndarray:
    """Points just short of the predicted boundary that would put most of `targets` in the safe hull.

    `targets`, (n, d), are undecided draws.
    """
    from harness.geometry.hull import best_coverers

    unmoved, signs = int(UNMOVED_SHARE * calls), order.signs
    safe = targets[unmoved:][model.score(targets[unmoved:]) <= 0]
    if len(safe) == 0:
        return targets[:calls]
    wanted = min(calls - unmoved, len(safe))
    starts = safe[np.resize(np.arange(len(safe)), max(min(CHOICES_PER_CALL * wanted, MOST_CHOICES), wanted))]
    # An input that hardly matters can be raised a long way, and so covers more.
    slopes = np.abs(model.gradient(starts))
    rises = rng.gamma(4, size=starts.shape) / (slopes + 0.2 * slopes[:, signs != 0].mean(axis=1, keepdims=True) + 1e-12)
    raised = last_safe_along(within(model, order.is_valid, fail=True), starts, unit_vectors(rises * signs))
    raised = starts + signs * np.maximum((raised - starts) * signs - STAND_OFF * rng.random((len(raised), 1)), 0)
    raised = order.valid_among(raised)
    if len(raised) > wanted:
        raised = raised[best_coverers(order.keys(raised, +1), order.keys(safe[-MOST_TARGETS:]), wanted)]
    return np.vstack([targets[:unmoved], raised])
