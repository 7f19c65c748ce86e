"""How often bounds miss known probabilities, and how loose they are, with monotone problems declared so."""

import numpy as np

from .problems import PROBLEMS
from .runs import parser, print_row, results_by_problem

MONOTONE = ["sigmoid_2d", "emergency_braking", *(name for name, each in PROBLEMS.items() if each.monotone)]


def main() -> None:
    options = parser(__doc__, MONOTONE, seeds=5)
    options.add_argument(
        "--estimators", nargs="+", default=["deep_prae", "deep_prae_ub", "deep_prae_lb", "lazy_ub", "lazy_lb"]
    )
    arguments = options.parse_args()
    for estimator in arguments.estimators:
        print_row(f"\n{estimator}".ljust(26), "side", "over truth", "given", "certified", "wrong", "seconds")
        for name, truth, results in results_by_problem(arguments, estimator, declared=True):
            seconds = float(np.median([result.timings["harness"] for result in results]))
            for side, sign in (("lower", 1), ("upper", -1)):
                if bounds := [bound for result in results if (bound := getattr(result, side))]:
                    ratio = float(np.median([bound.value / truth for bound in bounds]))
                    certified = sum(bound.grade == "certified" for bound in bounds)
                    wrong = sum(sign * (bound.value - truth) > 0 for bound in bounds)
                    print_row(name, side, ratio, len(bounds), certified, wrong, seconds)


if __name__ == "__main__":
    main()
