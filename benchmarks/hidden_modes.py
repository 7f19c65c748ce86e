"""Whether a failure mode that breaks a declaration is missed more often than the stated blind spot allows.

`planted` adds a corner, a box or a window to a random problem that is otherwise truly monotone or convex. `window` runs
one fixed narrow window. A mode is missed if the run passes a limit that lies below the mode's probability. The exit
code is 1 if that happens too often.
"""

import argparse
import os
import sys
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import stats
from scipy.optimize import brentq
from scipy.special import ndtr

import harness
from harness.statistics.blind_spot import SHAPES, blind_spots

from .coverage import flagged
from .runs import print_row

CONFIDENCE = 0.95
KNOWN_INPUTS = 3  # the known mode lies in the last of the inputs, and the planted one in the first
MOST_WINDOW_PASSES = 0.05


@dataclass(frozen=True)
class Trial:
    shape: str
    hinted: bool
    above: bool  # whether the mode is likelier than the blind spot that the run stated for its shape
    missed: bool


def intervals(shape: str, probability: float, rng: np.random.Generator) -> np.ndarray:
    """Limits, (k, 2), of a region with about this probability. Half are as narrow as their shape may be."""
    *widths, width = np.array(SHAPES[shape]) * rng.choice([1, rng.uniform(1, 2)])
    starts = rng.uniform(0, 1.5, rng.integers(1, 3)) if shape == "corner" else rng.uniform(-1, 1, 1)
    fixed = [(start, start + widths[0]) for start in starts]
    rest = min(probability / np.prod([ndtr(-low) - ndtr(-high) for low, high in fixed]), 0.3)
    low = brentq(lambda low: ndtr(-low) - ndtr(-low - width) - rest, -0.5, 10)
    return np.array([*fixed, (low, low + width)])


def planted(seed: int, budget: int) -> Trial:
    rng = np.random.default_rng([seed, 2])
    shape, hinted, is_convex = ("corner", "box", "window")[seed % 3], bool(seed // 3 % 2), bool(seed // 6 % 2)
    dimension, depth = int(rng.integers(5, 7)) if not is_convex else int(rng.choice([6, 10, 20])), rng.uniform(4.5, 5.5)
    # Near the blind spot that such a run should state, which is where the claim is hardest to meet.
    usual = blind_spots([(0.65 * depth, budget // 8)], 0, 1 - CONFIDENCE, dimension)[shape]
    probability = max(usual * 10 ** rng.uniform(-0.3, 1), 5 * ndtr(-depth))
    limits = intervals(shape, probability, rng)
    signs = np.append(-1.0, rng.choice([-1.0, 1.0], len(limits) - 1))  # the first lies against its declared direction
    normal = rng.uniform(0.3, 1, KNOWN_INPUTS)
    normal /= np.linalg.norm(normal)

    def margin(x: np.ndarray) -> np.ndarray:
        known, own = depth - x[:, -KNOWN_INPUTS:] @ normal, x[:, : len(limits)] * signs
        outside = np.maximum(limits[:, 0] - own, own - limits[:, 1]).max(axis=1)
        return np.minimum(known, 2 * outside) if hinted else np.where(outside <= 0, -1.0, known)

    inputs = {f"x{index}": stats.norm() for index in range(dimension)}
    monotone = None if is_convex else dict.fromkeys(inputs, 1)
    scenario = harness.Scenario("planted", inputs, margin, monotone=monotone, convex=is_convex, deterministic=True)
    probability = float(np.prod(ndtr(-limits[:, 0]) - ndtr(-limits[:, 1])))
    result = harness.run(scenario, budget=budget, seed=seed, require=0.99 * probability, evidence="empirical")
    assert result.blind_spot
    return Trial(shape, hinted, probability > result.blind_spot.probabilities[shape], result.verdict == "pass")


def narrow_window(convex: bool) -> harness.Scenario:
    """Its probability is 1.14e-5, nearly all of it in the window."""

    def margin(x: np.ndarray) -> np.ndarray:
        return np.where((np.abs(x[:, 0] - 1) < 0.1) & (x[:, 1] > 3.5), -1.0, 5.2 - x[:, 2:].sum(axis=1) / np.sqrt(3))

    inputs = {f"x{index}": stats.norm() for index in range(5)}
    return harness.Scenario(
        "window", inputs, margin, monotone=None if convex else dict.fromkeys(inputs, 1), convex=convex
    )


def window_passes(convex: bool, seed: int) -> bool:
    return harness.run(narrow_window(convex), seed=seed, require=1e-6).verdict == "pass"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["planted", "window"])
    parser.add_argument("--runs", type=int, help="by default 300, or 40 for each declaration of the window")
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--budget", type=int, default=3000, help="of a run with a planted mode")
    arguments = parser.parse_args()
    runs = arguments.runs or (300 if arguments.what == "planted" else 40)
    seeds = range(arguments.first_seed, arguments.first_seed + runs)
    with ProcessPoolExecutor(os.cpu_count()) as pool:
        if arguments.what == "window":
            passes = [sum(pool.map(partial(window_passes, convex), seeds)) for convex in (False, True)]
            print(f"False passes in {runs} runs: {passes[0]} declared monotone, and {passes[1]} declared convex")
            return int(max(passes) > MOST_WINDOW_PASSES * runs)
        groups = defaultdict(list)
        for trial in pool.map(partial(planted, budget=arguments.budget), seeds):
            groups[f"{trial.shape}, {'with' if trial.hinted else 'no'} hint"].append(trial)
    groups = defaultdict(list, sorted(groups.items()), all=[trial for group in groups.values() for trial in group])
    print_row("mode", "above", "missed", "below", "missed")
    for name, trials in groups.items():
        above, below = ([each.missed for each in trials if each.above == side] for side in (True, False))
        print_row(name, *map(str, (len(above), sum(above), len(below), sum(below))))
    return int(flagged(sum(above), len(above), CONFIDENCE))


if __name__ == "__main__":
    sys.exit(main())
