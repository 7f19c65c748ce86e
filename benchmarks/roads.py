"""Accuracy and tightness with categories, conditions and constraints, and reweighting against fresh runs."""

import argparse
import math
import os
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import stats

import harness

from .problems import PROBLEMS
from .road_problems import conditional, monotone
from .runs import print_row

KINDS = {"four road types": (True, False, False), "a dropout": (False, True, False), "both, and where": (True,) * 3}
SHIFTED = ["RP22", "RP33", "four-branch", "R-S", "walk-max-10"]
SHIFT = 0.3  # deviations


def accuracy(budget: int, seed: int) -> tuple[float, bool, bool]:
    scenario, truth = conditional(seed)
    result = harness.run(scenario, budget=budget, seed=seed)
    if not result.estimate:
        return -1.0, False, False
    low, high = result.estimate.interval
    return result.estimate.value / truth - 1, low <= truth <= high, result.status == "complete"


def tightness(kind: str, budget: int, seed: int) -> tuple[float, float]:
    scenario, truth = monotone(seed, *KINDS[kind])
    result = harness.run(scenario, budget=budget, seed=seed)
    assert result.lower and result.upper and result.upper.grade == "certified"
    return result.lower.value / truth, result.upper.value / truth


def reweighting(name: str, budget: int, seed: int) -> tuple[float, float, float]:
    """The factor that the shift makes, the reweighted relative error, and the gap to a fresh run in their errors."""
    scenario = PROBLEMS[name].scenario()
    chosen = list(scenario.inputs)[seed % scenario.dimension]
    mean, deviation = scenario.inputs[chosen].mean(), scenario.inputs[chosen].std()
    change = {chosen: stats.norm(mean + (-1) ** (seed // 2) * SHIFT * deviation, deviation)}
    result = harness.run(scenario, budget=budget, seed=seed)
    fresh = harness.run(replace(scenario, inputs=scenario.inputs | change), budget=budget, seed=seed + 1000).estimate
    moved = result.reweight(change)
    assert fresh and result.estimate
    gap = (moved.value - fresh.value) / math.hypot(moved.std_error, fresh.std_error)
    return moved.value / result.estimate.value, moved.std_error / moved.value, gap


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["accuracy", "tightness", "reweighting"])
    parser.add_argument("--runs", type=int, help="by default 100 in all, 10 of each kind, or 4 of each problem")
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--budget", type=int, default=10_000)
    parser.add_argument("--jobs", type=int, default=os.cpu_count(), help="runs at a time")
    arguments = parser.parse_args()
    runs = arguments.runs or {"accuracy": 100, "tightness": 10, "reweighting": 4}[arguments.what]
    seeds, budget = range(arguments.first_seed, arguments.first_seed + runs), arguments.budget
    with ProcessPoolExecutor(arguments.jobs) as pool:
        if arguments.what == "accuracy":
            errors, covered, complete = np.array(list(pool.map(partial(accuracy, budget), seeds))).T
            print_row("runs", "rel. RMSE", "worst", "its seed", "coverage", "complete")
            worst = int(np.abs(errors).argmax())
            print_row(
                str(runs),
                np.sqrt(np.mean(errors**2)),
                errors[worst],
                str(seeds[worst]),
                covered.mean(),
                complete.mean(),
            )
        elif arguments.what == "tightness":
            print_row("with", "lower", "upper", "worst upper", "wrong lower", "wrong upper")
            for kind in KINDS:
                lower, upper = np.array(list(pool.map(partial(tightness, kind, budget), seeds))).T
                print_row(kind, np.median(lower), np.median(upper), upper.max(), (lower > 1).sum(), (upper < 1).sum())
        else:
            print_row("problem", "least factor", "greatest", "rel. error", "worst gap")
            for name in SHIFTED:
                factors, errors, gaps = np.array(list(pool.map(partial(reweighting, name, budget), seeds))).T
                print_row(name, factors.min(), factors.max(), errors.max(), np.abs(gaps).max())


if __name__ == "__main__":
    main()
