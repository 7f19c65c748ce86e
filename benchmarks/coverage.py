"""Whether certified bounds are wrong more often than their confidence allows, on random known problems.

It also spoils the same bounds on purpose, to show that it would notice. The exit code is 1 if a real
bound is flagged, if the spoiled ones are not, or if a true declaration is refuted.
"""

import argparse
import os
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
from scipy import stats

import harness

from .hard_simulators import KINDS
from .random_problems import FAMILIES
from .runs import print_row

ESTIMATORS = {"deep_prae": ["monotone", "convex"], "convex_bound": ["convex"]} | {
    name: ["monotone"] for name in ("monotone_band", "lazy_ub", "lazy_lb", "deep_prae_ub", "deep_prae_lb")
}
SPOILED_BY = 2.0  # the factor by which a bound is moved toward the truth's other side
SIGNIFICANCE = 0.01


def one_run(seed: int, estimator: str, budget: int, confidence: float) -> tuple[harness.Result, float]:
    families = ESTIMATORS[estimator]
    scenario, truth = FAMILIES[families[seed % len(families)]](seed)
    return harness.run(scenario, estimator=estimator, budget=budget, seed=seed, confidence=confidence), truth


def flagged(wrong: int, runs: int, confidence: float) -> bool:
    """Whether so many wrong bounds are more than chance explains."""
    return bool(stats.binom.sf(wrong - 1, runs, 1 - confidence) < SIGNIFICANCE)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--estimator", default="deep_prae", choices=ESTIMATORS)
    parser.add_argument("--kind", default="plain", choices=["plain", *KINDS], help="the others choose their estimators")
    parser.add_argument("--runs", type=int, default=500)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--budget", type=int, default=1000)
    parser.add_argument("--confidence", type=float, default=0.95)
    parser.add_argument("--jobs", type=int, default=os.cpu_count(), help="runs at a time")
    arguments = parser.parse_args()
    is_plain = arguments.kind == "plain"
    one = partial(one_run, estimator=arguments.estimator) if is_plain else KINDS[arguments.kind]
    run = partial(one, budget=arguments.budget, confidence=arguments.confidence)
    with ProcessPoolExecutor(arguments.jobs) as pool:
        outcomes = list(pool.map(run, range(arguments.first_seed, arguments.first_seed + arguments.runs)))

    refuted = sum(each.verdict == "refuted" for result, _ in outcomes for each in result.assumptions.values())
    sound = refuted == 0 or arguments.kind == "noisy"  # noise makes a declaration false
    confidence = float(np.mean([result.confidence for result, _ in outcomes]))
    print(f"Mean stated confidence: {confidence:.3f}\n")
    print_row("bounds", "certified", "over truth", "wrong", "flagged", "if spoiled", "flagged")
    for side, power in (("lower", -1), ("upper", 1)):
        bounds = [(getattr(result, side), truth) for result, truth in outcomes]
        bounds = [(bound, truth) for bound, truth in bounds if bound and bound.grade == "certified"]
        for method in ["all", *sorted({bound.method for bound, _ in bounds})] if bounds else []:
            ratios = np.array([bound.value / truth for bound, truth in bounds if method in ("all", bound.method)])
            wrong, spoiled = (int((power * (ratios - factor**power) < 0).sum()) for factor in (1, SPOILED_BY))
            flags = [flagged(count, len(ratios), confidence) for count in (wrong, spoiled)]
            print_row(
                f"{side}, {method}".ljust(28),
                str(len(ratios)),
                float(np.median(ratios)),
                wrong,
                str(flags[0]),
                spoiled,
                str(flags[1]),
            )
            # After a choice between methods, only the whole keeps its confidence.
            sound &= method != "all" or ((flags[1] or not is_plain) and not flags[0])
    print(f"\nDeclarations refuted: {refuted}")
    if verdicts := [(result, truth) for result, truth in outcomes if result.decision]:
        passes = [result.verdict == "pass" for result, truth in verdicts if truth > result.options["require"]]
        fails = [result.verdict == "fail" for result, truth in verdicts if truth <= result.options["require"]]
        print(f"False passes: {sum(passes)} of {len(passes)}. False fails: {sum(fails)} of {len(fails)}")
        sound &= not any(flagged(sum(each), len(each), confidence) for each in (passes, fails))
    if estimates := [(result, truth) for result, truth in outcomes if result.estimate and result.status == "complete"]:
        covered = sum(
            result.estimate.interval[0] <= truth <= result.estimate.interval[1]
            for result, truth in estimates
            if result.estimate
        )
        print(f"Complete estimates whose interval holds the truth: {covered} of {len(estimates)}")
    return 0 if sound else 1


if __name__ == "__main__":
    sys.exit(main())
