"""How close an estimator comes to known probabilities, over seeds. The 20 problems declare nothing."""

from dataclasses import dataclass

import numpy as np
from scipy.stats import gmean

import harness

from . import openturns
from .problems import PROBLEMS
from .runs import parser, print_row, results_by_problem


@dataclass(frozen=True)
class Score:
    relative_rmse: float  # a run with no estimate counts as an estimate of 0
    bias: float
    reported_error: float  # the root mean square of the reported relative standard errors
    coverage: float  # the share of intervals that hold the truth
    silent_lows: int  # runs whose whole interval lies below half the truth
    unfinished: int  # runs whose status is not `complete`


def score(results: list[harness.Result], truth: float) -> Score:
    estimates = [result.estimate for result in results if result.estimate]
    errors = np.array([result.estimate.value / truth - 1 if result.estimate else -1 for result in results])
    return Score(
        relative_rmse=float(np.sqrt(np.mean(errors**2))),
        bias=float(errors.mean()),
        reported_error=float(np.sqrt(np.mean([(each.std_error / truth) ** 2 for each in estimates] or [np.nan]))),
        coverage=sum(each.interval[0] <= truth <= each.interval[1] for each in estimates) / len(results),
        silent_lows=sum(each.interval[1] < truth / 2 for each in estimates),
        unfinished=sum(result.status != "complete" for result in results),
    )


def main() -> None:
    options = parser(__doc__, list(PROBLEMS), seeds=20)
    options.add_argument("--estimator", default="deep_prae")
    arguments = options.parse_args()
    columns = ["rel. RMSE", "bias", "reported", "coverage", "silent lows", "unfinished", "calls", "seconds"]
    print_row("problem", *columns, "OpenTURNS", "its RMSE", "coverage")
    scores = []
    for name, truth, results in results_by_problem(arguments, arguments.estimator, declared=False):
        scores.append(score(results, truth))
        calls = np.median([result.calls for result in results])
        seconds = np.median([result.timings["harness"] for result in results])
        print_row(name, *vars(scores[-1]).values(), f"{calls:.0f}", f"{seconds:.1f}", *openturns.BEST.get(name, ()))
    errors = [each.relative_rmse for each in scores]
    print(f"\nRelative RMSE: geometric mean {gmean(errors):.4f}, worst {max(errors):.4f}")
    if all(name in openturns.BEST for name in arguments.problems):
        print(f"OpenTURNS' best: geometric mean {gmean([openturns.BEST[name][1] for name in arguments.problems]):.4f}")
    print(f"Coverage: {np.mean([each.coverage for each in scores]):.3f}")
    print(f"Silent lows: {sum(each.silent_lows for each in scores)}")


if __name__ == "__main__":
    main()
