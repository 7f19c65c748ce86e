"""How close an estimator comes to known probabilities, over seeds. The 20 problems declare nothing."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri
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
    runs: int
    intervals: int  # runs that gave one
    covering: int  # intervals that hold the truth
    nearly_covering: int  # the same, once the truth's own error is allowed for
    misleading: int  # runs whose interval or upper bound lies below half the truth, whatever their status
    unfinished: int  # runs whose status is not `complete`

    @property
    def coverage(self) -> float:
        return _share(self.covering, self.intervals)

    @property
    def lenient_coverage(self) -> float:
        return _share(self.nearly_covering, self.intervals)


def score(results: list[harness.Result], truth: float, truth_error: float = 0.0) -> Score:
    """`truth_error` is the relative standard error of `truth`."""
    estimates = [result.estimate for result in results if result.estimate]
    errors = np.array([result.estimate.value / truth - 1 if result.estimate else -1 for result in results])
    return Score(
        relative_rmse=float(np.sqrt(np.mean(errors**2))),
        bias=float(errors.mean()),
        reported_error=float(np.sqrt(np.mean([(each.std_error / truth) ** 2 for each in estimates] or [np.nan]))),
        runs=len(results),
        intervals=len(estimates),
        covering=sum(each.interval[0] <= truth <= each.interval[1] for each in estimates),
        nearly_covering=sum(_nearly_covers(result, truth, truth_error) for result in results),
        misleading=sum(_misleads(result, truth) for result in results),
        unfinished=sum(result.status != "complete" for result in results),
    )


def _nearly_covers(result: harness.Result, truth: float, truth_error: float) -> bool:
    """The two errors are independent, so the interval's arm and the truth's add in squares."""
    if result.estimate is None:
        return False
    value, (low, high) = result.estimate.value, result.estimate.interval
    arm = high - value if truth > value else value - low
    return abs(truth - value) <= math.hypot(arm, ndtri((1 + result.confidence) / 2) * truth_error * truth)


def _misleads(result: harness.Result, truth: float) -> bool:
    tops = [bound.value for bound in result.every_bound() if bound.side == "upper"]
    return min([*tops, result.estimate.interval[1] if result.estimate else 1.0]) < truth / 2


def _share(count: int, total: int) -> float:
    return count / total if total else math.nan


def print_totals(scores: Sequence[Score]) -> None:
    def total(name: str) -> int:
        return sum(getattr(each, name) for each in scores)

    errors, runs, intervals = [each.relative_rmse for each in scores], total("runs"), total("intervals")
    plain, lenient = (_share(total(name), intervals) for name in ("covering", "nearly_covering"))
    allowing = f", or {lenient:.3f} allowing for the truths' own errors" if lenient > plain else ""
    print(f"\nRelative RMSE: geometric mean {gmean(errors):.4g}, worst {max(errors):.4g}")
    print(f"Coverage: {plain:.3f} of {intervals} intervals{allowing}")
    print(f"Of {runs} runs: {total('misleading')} misleading, {total('unfinished')} unfinished, ", end="")
    print(f"{runs - intervals} with no estimate")


def main() -> None:
    options = parser(__doc__, list(PROBLEMS), seeds=20)
    options.add_argument("--estimator", default="deep_prae")
    arguments = options.parse_args()
    columns = ["rel. RMSE", "bias", "reported", "coverage", "misleading", "unfinished", "calls", "seconds"]
    print_row("problem", *columns, "OpenTURNS", "its RMSE", "coverage")
    scores = []
    for name, truth, results in results_by_problem(arguments, arguments.estimator, declared=False):
        scores.append(each := score(results, truth))
        calls = np.median([result.calls for result in results])
        seconds = np.median([result.timings["harness"] for result in results])
        figures = each.relative_rmse, each.bias, each.reported_error, each.coverage, each.misleading, each.unfinished
        print_row(name, *figures, f"{calls:.0f}", f"{seconds:.1f}", *openturns.BEST.get(name, ()), digits=4)
    print_totals(scores)
    if all(name in openturns.BEST for name in arguments.problems):
        print(f"OpenTURNS' best: geometric mean {gmean([openturns.BEST[name][1] for name in arguments.problems]):.4g}")


if __name__ == "__main__":
    main()
