"""How close an estimator comes on closed-loop driving problems, which declare nothing."""

import argparse
from functools import partial
from typing import Any

import numpy as np

import harness

from .accuracy import print_totals, score
from .driving_family import HELD_BACK, TUNING
from .driving_problems import REFERENCE
from .runs import add_run_options, in_pool, print_row

SETS = {"reference": REFERENCE, "tuning": TUNING, "held_back": HELD_BACK}
PROBLEMS = REFERENCE | TUNING | HELD_BACK


def _run(job: tuple[str, int], parts: bool, **options: Any) -> harness.Result:
    name, seed = job
    return harness.run(PROBLEMS[name].scenario(parts), seed=seed, **options)


def main() -> None:
    options = argparse.ArgumentParser(description=__doc__)
    options.add_argument("--set", choices=SETS, default="reference")
    options.add_argument(
        "--problems", nargs="+", choices=PROBLEMS, metavar="NAME", help="in place of a set: " + ", ".join(PROBLEMS)
    )
    options.add_argument("--parts", action="store_true", help="give every clearance, and not only the least")
    options.add_argument("--estimator", default="deep_prae")
    add_run_options(options, seeds=10)
    arguments = options.parse_args()
    one_run = partial(_run, parts=arguments.parts, estimator=arguments.estimator)
    row, scores = partial(print_row, width=30, digits=4), []
    row("problem", "rel. RMSE", "bias", "reported", "coverage", "allowing", "misleading", "unfinished", "seconds")
    for name, results in in_pool(one_run, arguments.problems or list(SETS[arguments.set]), arguments):
        scores.append(scored := score(results, PROBLEMS[name].probability, PROBLEMS[name].relative_error))
        seconds = np.median([result.timings["harness"] for result in results])
        errors = scored.relative_rmse, scored.bias, scored.reported_error
        row(
            name,
            *errors,
            scored.coverage,
            scored.lenient_coverage,
            scored.misleading,
            scored.unfinished,
            f"{seconds:.1f}",
        )
    print_totals(scores)


if __name__ == "__main__":
    main()
