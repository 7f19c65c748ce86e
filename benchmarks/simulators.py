"""The default estimator against naive Monte Carlo on real simulators, at gaps short enough for both.

Run from the project's root: python -m benchmarks.simulators
"""

import argparse
import math
from pathlib import Path
from typing import Any

import yaml

import harness
from harness.scenarios import command  # type: ignore[import-not-found]  # mypy knows it as `scenarios`

from .runs import print_row

SUMO = Path("examples/sumo/scenario/sumo_braking.yaml")


def sumo_braking(median_gap: float) -> harness.Scenario:
    options = yaml.safe_load(SUMO.read_text(encoding="utf-8"))
    del options["defaults"]
    options["inputs"]["gap"]["scale"] = median_gap
    return command(**options)


def compare(name: str, scenario: Any, naive_calls: int, seeds: int, workers: int) -> None:
    """The last column is the distance from the naive estimate, in standard errors of the difference."""
    naive = None
    runs = [("naive_mc", naive_calls, 0), *(("deep_prae", 1000, seed + 1) for seed in range(seeds))]
    for estimator, budget, seed in runs:
        result = harness.run(scenario, estimator=estimator, budget=budget, seed=seed, workers=workers)
        if (estimate := result.estimate) is None:
            print_row(name, estimator, str(result.calls), result.status)
            continue
        naive = naive or estimate
        distance = (estimate.value - naive.value) / math.hypot(estimate.std_error, naive.std_error)
        figures = estimate.value, estimate.std_error, result.timings["total"]
        print_row(name, estimator, str(result.calls), *figures, "" if estimate is naive else f"{distance:+.1f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=["highway", "sumo"])
    parser.add_argument("--workers", type=int, default=1)
    arguments = parser.parse_args()
    print_row("scenario", "estimator", "calls", "estimate", "std error", "seconds", "difference")
    if arguments.only != "sumo":
        compare("highway_cut_in, 18 m", {"name": "highway_cut_in", "median_gap": 18}, 12_000, 3, arguments.workers)
    if arguments.only != "highway":
        compare("sumo_braking, 10 m", sumo_braking(10), 1000, 1, arguments.workers)


if __name__ == "__main__":
    main()
