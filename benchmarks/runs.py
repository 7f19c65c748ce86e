"""What the statistical benchmarks share: their arguments, the pool of runs and the table."""

import argparse
import os
from collections.abc import Callable, Iterator, Sequence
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
    add_run_options(arguments, seeds)
    return arguments


def add_run_options(arguments: argparse.ArgumentParser, seeds: int) -> None:
    arguments.add_argument("--seeds", type=int, default=seeds, help="runs of each problem")
    arguments.add_argument("--first-seed", type=int, default=0)
    arguments.add_argument("--budget", type=int, default=10_000)
    arguments.add_argument("--sampler", default="boundary")
    arguments.add_argument("--solver", default="native")
    arguments.add_argument("--jobs", type=int, default=os.cpu_count(), help="runs at a time")


def in_pool(
    one_run: Callable[..., harness.Result], names: Sequence[str], arguments: argparse.Namespace
) -> Iterator[tuple[str, list[harness.Result]]]:
    """Each problem's name and results, as they finish. `one_run` takes (name, seed), and options of `harness.run`."""
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.seeds)
    options = {key: getattr(arguments, key) for key in ("budget", "sampler", "solver")}
    with ProcessPoolExecutor(arguments.jobs) as pool:
        results = pool.map(partial(one_run, **options), [(name, seed) for name in names for seed in seeds])
        for name in names:
            yield name, list(islice(results, len(seeds)))


def results_by_problem(
    arguments: argparse.Namespace, estimator: str, declared: bool
) -> Iterator[tuple[str, float, list[harness.Result]]]:
    """Each problem's name, true probability and results, as they finish."""
    for name, results in in_pool(partial(_run, declared=declared, estimator=estimator), arguments.problems, arguments):
        yield name, BUILT_IN[name][1] if name in BUILT_IN else WRITTEN_OUT[name].probability, results


def _run(job: tuple[str, int], declared: bool, **options: Any) -> harness.Result:
    name, seed = job
    return harness.run(
        BUILT_IN[name][0] if name in BUILT_IN else WRITTEN_OUT[name].scenario(declared), seed=seed, **options
    )


def print_row(name: str, *cells: str | float, width: int = 25, digits: int = 3) -> None:
    texts = (cell if isinstance(cell, str) else f"{cell:.{digits}g}" for cell in cells)
    print(f"{name:<{width}}" + "".join(f"{text:>12}" for text in texts), flush=True)
