"""What the statistical benchmarks share: their arguments, the pool of runs and the table."""

import argparse
import os
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import islice
from typing import Any

import harness

from .problems import BUILT_IN, PROBLEMS, PROBLEMS_DECLARED_CONVEX

WRITTEN_OUT = PROBLEMS | PROBLEMS_DECLARED_CONVEX


def parser(description: str | None, problems: Sequence[str], seeds: int) -> argparse.ArgumentParser:
    arguments = argparse.ArgumentParser(description=description)
    known = [*WRITTEN_OUT, *BUILT_IN]
    arguments.add_argument(
        "--problems", nargs="+", choices=known, default=problems, metavar="NAME", help=", ".join(known)
    )
    arguments.add_argument("--seeds", type=int, default=seeds, help="runs of each problem")
    arguments.add_argument("--first-seed", type=int, default=0)
    arguments.add_argument("--budget", type=int, default=10_000)
    arguments.add_argument("--sampler", default="boundary")
    arguments.add_argument("--solver", default="native")
    arguments.add_argument("--jobs", type=int, default=os.cpu_count(), help="runs at a time")
    return arguments


def results_by_problem(
    arguments: argparse.Namespace, estimator: str, declared: bool
) -> Iterator[tuple[str, float, list[harness.Result]]]:
    """Each problem's name, true probability and results, as they finish."""
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.seeds)
    options = {key: getattr(arguments, key) for key in ("budget", "sampler", "solver")}
    one_run = partial(_run, declared=declared, estimator=estimator, **options)
    with ProcessPoolExecutor(arguments.jobs) as pool:
        results = pool.map(one_run, [(name, seed) for name in arguments.problems for seed in seeds])
        for name in arguments.problems:
            truth = BUILT_IN[name][1] if name in BUILT_IN else WRITTEN_OUT[name].probability
            yield name, truth, list(islice(results, len(seeds)))


def _run(job: tuple[str, int], declared: bool, **options: Any) -> harness.Result:
    name, seed = job
    return harness.run(
        BUILT_IN[name][0] if name in BUILT_IN else WRITTEN_OUT[name].scenario(declared), seed=seed, **options
    )


def print_row(name: str, *cells: str | float) -> None:
    texts = (cell if isinstance(cell, str) else f"{cell:.3g}" for cell in cells)
    print(f"{name:<25}" + "".join(f"{text:>12}" for text in texts), flush=True)
