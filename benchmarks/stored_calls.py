"""What stored calls are worth: extending a run against a fresh one, and reusing the calls of another version."""

import argparse
import os
import tempfile
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats

import harness

from .accuracy import score
from .problems import BUILT_IN, PROBLEMS, Margin
from .runs import print_row

EXTENDED = ["RP8", "RP22", "four-branch", "walk-max-10", "step-3d"]
FIRST_BUDGET, LATER_BUDGET, SOURCE_BUDGET = 1000, 4000, 10_000
Q = stats.norm.sf


def _normal(margin: Margin) -> harness.Scenario:
    return harness.Scenario("versions", {f"x{index}": stats.norm() for index in range(8)}, margin)


def _bent(x: np.ndarray, distance: float) -> np.ndarray:
    """It fails where the larger of the first two inputs passes `distance`, and its slope misleads elsewhere."""
    return (distance - x[:, :2].max(axis=1)) * (2 + np.sin(x[:, 2]))


def _two_of(distance: float) -> float:
    return float(2 * Q(distance) - Q(distance) ** 2)


# The old version, the new one, and the new one's probability.
VERSIONS: dict[str, tuple[Callable[[], Any], Callable[[], Any], float]] = {
    "idm, gamma 0.97 to 1": (lambda: {"name": "idm", "gamma": 0.97}, lambda: "idm", BUILT_IN["idm"][1]),
    "idm, gamma 0.75 to 1": (lambda: {"name": "idm", "gamma": 0.75}, lambda: "idm", BUILT_IN["idm"][1]),
    "idm, gamma 1 to 0.75": (lambda: "idm", lambda: BUILT_IN["idm-gamma-0.75"][0], BUILT_IN["idm-gamma-0.75"][1]),
    "flag, moved": (
        lambda: _normal(lambda x: np.sign(_bent(x, 4.3))),
        lambda: _normal(lambda x: np.sign(_bent(x, 4.5))),
        _two_of(4.5),
    ),
    "a new, likelier mode": (
        lambda: _normal(lambda x: _bent(x, 5)),
        lambda: _normal(lambda x: np.minimum(_bent(x, 5), 4 * (4.5 + x[:, 5]))),
        _two_of(5) + Q(4.5),
    ),
    "unrelated": (lambda: _normal(lambda x: 4 + x[:, 6]), lambda: _normal(lambda x: _bent(x, 5)), _two_of(5)),
}


def extended(name: str, seed: int) -> tuple[harness.Result, harness.Result]:
    """An extended run and a fresh one. The first makes no more calls than its budget grew by."""
    scenario = PROBLEMS[name].scenario()
    with tempfile.TemporaryDirectory() as folder:
        first = harness.run(scenario, budget=FIRST_BUDGET, seed=seed, out=folder)
        later = harness.run(scenario, budget=LATER_BUDGET, out=folder, resume=True)
        assert len(later.table()) == later.calls <= first.calls + LATER_BUDGET - FIRST_BUDGET
    return replace(later), replace(harness.run(scenario, budget=LATER_BUDGET, seed=seed))


def reusing(name: str, budget: int, sources: str, seed: int) -> tuple[harness.Result, harness.Result]:
    """A run that reuses the old version's calls, and one that does not."""
    old, new, _ = VERSIONS[name]
    if not (source := Path(sources, f"{list(VERSIONS).index(name)}-{seed}")).exists():
        harness.run(old(), budget=SOURCE_BUDGET, seed=seed, out=source)
    steered, alone = (harness.run(new(), budget=budget, seed=seed, reuse=reuse) for reuse in (source, None))
    return replace(steered), replace(alone)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["extend", "reuse"])
    parser.add_argument("--only", nargs="+", metavar="NAME", help="problems to extend, or rows of the table on reuse")
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--budget", type=int, default=FIRST_BUDGET, help="of a run that reuses calls")
    parser.add_argument("--sources", help="a folder that keeps the old versions' runs for the next time")
    arguments = parser.parse_args()
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.seeds)
    print_row("problem", "rel. RMSE", "coverage", "misleading", "unfinished", "fresh RMSE", "unfinished", "ratio")
    with ProcessPoolExecutor(os.cpu_count()) as pool, tempfile.TemporaryDirectory() as scratch:
        for name in arguments.only or (EXTENDED if arguments.what == "extend" else VERSIONS):
            if arguments.what == "extend":
                pair, truth = partial(extended, name), PROBLEMS[name].probability
            else:
                pair, truth = partial(reusing, name, arguments.budget, arguments.sources or scratch), VERSIONS[name][2]
            ours, fresh = (score(list(results), truth) for results in zip(*pool.map(pair, seeds), strict=True))
            figures = ours.relative_rmse, ours.coverage, ours.misleading, ours.unfinished
            print_row(name, *figures, fresh.relative_rmse, fresh.unfinished, ours.relative_rmse / fresh.relative_rmse)


if __name__ == "__main__":
    main()
