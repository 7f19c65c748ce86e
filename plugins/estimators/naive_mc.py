"""Naive Monte Carlo: draw from the input distribution and count."""

import math
from dataclasses import dataclass

from harness.hookspecs import Bound, Estimate, Findings, Run
from harness.statistics.binomial import exact_interval, exact_lower, exact_upper

BATCH_VALUES = 1_000_000  # numbers in one batch, which bounds the memory
PROGRESS_STEPS = 20  # a small budget still comes in this many batches


@dataclass(frozen=True)
class NaiveMonteCarlo:
    def estimate(self, run: Run) -> Findings:
        return count_failures(run, 1 - run.confidence)


def count_failures(run: Run, alpha: float) -> Findings:
    """Spend what is left of the budget on independent draws. Each bound is wrong at most `alpha` of the time."""
    evaluator, dimension = run.evaluator, run.scenario.dimension
    evaluator.announce("drawing from the input distribution")
    runs, failures = evaluator.remaining, 0
    batch = min(BATCH_VALUES // dimension, max(runs // PROGRESS_STEPS, 100))
    while evaluator.remaining:
        points = run.rng.standard_normal((min(batch, evaluator.remaining), dimension))
        failures += int(evaluator.evaluate(points).failed.sum())

    share = failures / runs
    # With every run alike the plug-in error is 0, which would claim a certainty that is not there.
    smoothed = share if 0 < failures < runs else (failures + 0.5) / (runs + 1)
    error = math.sqrt(smoothed * (1 - smoothed) / runs)
    return Findings(
        status="complete" if failures else "no_failure_found",
        estimate=Estimate(share, error, exact_interval(failures, runs, 1 - run.confidence)),
        lower=Bound(exact_lower(failures, runs, alpha), "certified", (), "clopper_pearson"),
        upper=Bound(exact_upper(failures, runs, alpha), "certified", (), "clopper_pearson"),
    )
