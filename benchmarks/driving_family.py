"""Driving problems of other sizes and shapes: one set to tune on, and one held back to test what was tuned.

Junctions and radars are exact. The other probabilities are stored, and `python -m benchmarks.driving_family`
computes them again, in about two minutes.
"""

import argparse
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .driving_problems import (
    CrossingCar,
    DrivingProblem,
    Law,
    System,
    by_name,
    crossing_cars,
    cut_in,
    flagged,
    following,
    junction,
    lane_keeping,
    log_normal,
    noisy_radar,
    pedestrian,
    platoon,
)
from .driving_truths import junction_probability, radar_probability, sampled_probability
from .runs import print_row


def unlike_cars(count: int, depth: float, seed: int) -> list[CrossingCar]:
    """Cars with laws of their own, each about `depth` deviations from a crash, so that they all matter."""
    rng, cars = np.random.default_rng(seed), []
    for _ in range(count):
        early, length = Law(0, rng.uniform(0.3, 0.8)), log_normal(rng.uniform(0.8, 1.3), rng.uniform(0.08, 0.25))
        window = rng.uniform(0.1, 0.35)
        headway = window * length.median + (depth + rng.uniform(0, 0.4)) * float(np.hypot(early.spread, 0.15))
        cars.append(CrossingCar(int(rng.choice([-1, 1])), headway, window, early, length))
    return cars


def shuffled(system: System, seed: int = 0) -> System:
    """With its inputs in a random order, so that their positions say nothing. None of them may be a series."""
    names, order = list(system.inputs), np.random.default_rng(seed).permutation(len(system.inputs))
    inputs = {names[index]: system.inputs[names[index]] for index in order}
    return replace(system, inputs=inputs, simulator=partial(_reordered, system=system, columns=np.argsort(order)))


def _reordered(x: np.ndarray, system: System, columns: np.ndarray) -> np.ndarray:
    return system.simulator(np.ascontiguousarray(x[:, columns]))


def junction_problem(name: str, cars: list[CrossingCar], shuffle: bool = False, flag: bool = False) -> DrivingProblem:
    system = shuffled(junction(cars)) if shuffle else junction(cars)
    return DrivingProblem(name, flagged(system) if flag else system, junction_probability(cars))


def radar_problem(
    name: str, noise: float, ttc: float, confirm: int, readings: int, series: bool = False
) -> DrivingProblem:
    system = noisy_radar(noise, ttc, confirm, readings, series)
    return DrivingProblem(name, system, radar_probability(system, ttc, confirm))


@dataclass(frozen=True)
class Effort:
    """The arguments of `sampled_probability`."""

    modes: int
    particles: int
    batches: int


SAMPLED = {
    "lane-keeping-40": (lane_keeping(40, gust=0.15, authority=0.7), Effort(80, 2000, 100)),
    "lane-keeping-70-series": (lane_keeping(70, gust=0.18, authority=0.9, series=True), Effort(140, 3000, 200)),
    "lane-keeping-56-series": (lane_keeping(56, gust=0.2, authority=1.2, series=True), Effort(112, 3000, 200)),
    "platoon-4": (platoon(4, gap=32, relay=1.0), Effort(12, 1000, 50)),
    "platoon-12": (platoon(12, gap=36, relay=1.0), Effort(36, 1000, 50)),
    "platoon-6-shuffled": (shuffled(platoon(6, gap=32, relay=0.5)), Effort(18, 1000, 50)),
    "pedestrian-near": (pedestrian(distance=62, cover=4.5), Effort(20, 2000, 200)),
    "pedestrian-hidden": (pedestrian(distance=72, cover=4.2), Effort(20, 2000, 200)),
    "cut-in-late": (cut_in(gap=65, ttc=2.5), Effort(20, 1000, 100)),
    "cut-in-early-flag": (flagged(cut_in(gap=90, ttc=3.5)), Effort(20, 1000, 100)),
    "following-soft": (following(gamma=1.1, sigma=0.25), Effort(40, 700, 220)),
    "following-series": (following(gamma=1.2, sigma=0.33, series=True), Effort(40, 700, 220)),
}

# Each probability, and its relative standard error.
STORED = {
    "lane-keeping-40": (2.804e-7, 0.007),
    "lane-keeping-70-series": (8.811e-7, 0.007),
    "lane-keeping-56-series": (3.943e-8, 0.007),
    "platoon-4": (3.778e-6, 0.004),
    "platoon-12": (4.123e-7, 0.009),
    "platoon-6-shuffled": (9.719e-7, 0.005),
    "pedestrian-near": (5.584e-6, 0.005),
    "pedestrian-hidden": (2.762e-6, 0.004),
    "cut-in-late": (6.757e-6, 0.003),
    "cut-in-early-flag": (1.499e-7, 0.004),
    "following-soft": (4.636e-6, 0.008),
    "following-series": (2.721e-5, 0.012),
}


def _stored(*names: str) -> list[DrivingProblem]:
    return [DrivingProblem(name, SAMPLED[name][0], *STORED[name]) for name in names]


TUNING = by_name(
    junction_problem("junction-4", crossing_cars(4, headway=2.8, window=0.3)),
    junction_problem("junction-20", crossing_cars(20, headway=3.0, window=0.2, spacing=0.01)),
    junction_problem("junction-30", crossing_cars(30, headway=3.2, window=0.25, spacing=0.0)),
    junction_problem("junction-10-unlike", unlike_cars(10, depth=5.0, seed=1)),
    junction_problem("junction-24-unlike-shuffled", unlike_cars(24, depth=5.2, seed=2), shuffle=True),
    junction_problem("junction-6-flag", crossing_cars(6, headway=2.8, window=0.35), flag=True),
    radar_problem("radar-40", noise=1.5, ttc=2.15, confirm=4, readings=40),
    radar_problem("radar-48-series", noise=2.0, ttc=2.4, confirm=6, readings=48, series=True),
    *_stored("lane-keeping-40", "lane-keeping-70-series", "platoon-4", "platoon-12"),
    *_stored("pedestrian-near", "cut-in-late", "following-soft"),
)

HELD_BACK = by_name(
    junction_problem("junction-8-shuffled", crossing_cars(8, headway=3.1, window=0.15), shuffle=True),
    junction_problem("junction-16-thin", crossing_cars(16, headway=2.6, window=0.1, spacing=0.05)),
    junction_problem("junction-26", crossing_cars(26, headway=3.1, window=0.35, spacing=0.005)),
    junction_problem("junction-18-unlike", unlike_cars(18, depth=4.8, seed=3)),
    junction_problem("junction-30-unlike-shuffled", unlike_cars(30, depth=5.4, seed=4), shuffle=True),
    radar_problem("radar-32", noise=1.0, ttc=2.25, confirm=6, readings=32),
    radar_problem("radar-64-series", noise=3.0, ttc=2.35, confirm=4, readings=64, series=True),
    *_stored("lane-keeping-56-series", "platoon-6-shuffled", "pedestrian-hidden", "cut-in-early-flag"),
    *_stored("following-series"),
)


def main() -> None:
    options = argparse.ArgumentParser(description=__doc__)
    options.add_argument("--problems", nargs="+", choices=SAMPLED, default=list(SAMPLED), metavar="NAME")
    names = options.parse_args().problems
    print_row("problem", "probability", "rel. error", "stored", width=30)
    for name in names:
        system, effort = SAMPLED[name]
        print_row(name, *sampled_probability(system, **vars(effort)), STORED[name][0], width=30, digits=4)


if __name__ == "__main__":
    main()
