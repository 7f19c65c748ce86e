"""Crash probabilities of driving problems, computed without the harness's estimators."""

from collections.abc import Sequence

import numpy as np
from scipy.special import logsumexp, ndtr
from sklearn.cluster import KMeans

from .driving_problems import BRAKE_LAG, GRAVITY, OWN_DELAY, RADAR_RANGE, RADAR_STEPS, CrossingCar, System

# The trapezoid rule converges geometrically for smooth integrands against a normal density.
SCORES = np.linspace(-10, 10, 201)
MASSES = np.exp(-(SCORES**2) / 2) / np.exp(-(SCORES**2) / 2).sum()

BATCH = 10_000
ANNEALINGS = 4  # independent, so that one's loss of a mode is made up by another
NOISE = 0.25  # deviations; a smaller coordinate of a cluster's centre adds more variance than it removes
COMMON = 0.03  # the share of widened draws that must crash for annealing to start from them
MOVES = 6  # of each particle at each spread
ACCEPTED = 0.35  # the share of moves that the step length aims for
KEPT = 0.6  # the effective share of particles that one narrowing leaves


def junction_probability(cars: Sequence[CrossingCar]) -> float:
    """Given our own delay the cars are independent, and given its length each is hit in an interval of one normal."""
    log_missed = np.zeros(len(SCORES))
    for car in cars:
        offset = np.abs(car.headway + car.early.median - car.side * OWN_DELAY.at(SCORES))[:, None]
        reach = car.window * car.length.at(SCORES)
        hit = (ndtr((reach - offset) / car.early.spread) - ndtr((-reach - offset) / car.early.spread)) @ MASSES
        log_missed += np.log1p(-hit)
    return float(-np.expm1(log_missed) @ MASSES)


def radar_probability(system: System, ttc: float, confirm: int) -> float:
    """Given the speed, the streak of short readings is a Markov chain, and a crash is a tail of the grip."""
    speed_law, grip, *errors = system.columns
    speed = speed_law.at(SCORES)

    def crash_if_braking_at(step: int) -> np.ndarray:
        room = np.maximum(RADAR_RANGE - (0.1 * step + BRAKE_LAG) * speed, 1e-300)
        return ndtr(np.log(speed**2 / (2 * GRAVITY * grip.median * room)) / grip.spread)

    streaks, crash = np.zeros((confirm, len(speed))), np.zeros(len(speed))
    streaks[0] = 1
    for step, error in enumerate(errors[:RADAR_STEPS]):
        slack = ((ttc + 0.1 * step) * speed - RADAR_RANGE) / error.spread
        crash += streaks[-1] * ndtr(slack) * crash_if_braking_at(step)
        streaks = np.vstack([streaks.sum(axis=0) * ndtr(-slack), streaks[:-1] * ndtr(slack)])
    return float((crash + streaks.sum(axis=0) * crash_if_braking_at(RADAR_STEPS)) @ MASSES)


def sampled_probability(system: System, modes: int, particles: int, batches: int) -> tuple[float, float]:
    """By importance sampling around `modes` clusters of annealed crashes, with its relative standard error."""
    rng = np.random.default_rng(0)
    crashes = np.vstack([_annealed_crashes(system, particles, rng) for _ in range(ANNEALINGS)])
    clusters = KMeans(modes, n_init=1, max_iter=30, random_state=0).fit(crashes)
    sizes, dimension = np.bincount(clusters.labels_, minlength=modes), crashes.shape[1]
    shifts = np.where(np.abs(clusters.cluster_centers_) > NOISE, clusters.cluster_centers_, 0.0)
    # A wide component at the origin guards against a mode that annealing lost.
    shifts, spreads = np.vstack([shifts, np.zeros(dimension)]), np.append(np.ones(modes), np.sqrt(1 + 30 / dimension))
    shares = np.append(0.4 * sizes / sizes.sum() + 0.4 / modes, 0.2)
    means = []
    for _ in range(batches):
        chosen = rng.choice(modes + 1, BATCH, p=shares)
        points = shifts[chosen] + spreads[chosen, None] * rng.standard_normal((BATCH, dimension))
        points = points[system.crashes(points)]
        squares = (points**2).sum(axis=1, keepdims=True)
        distances = (squares - 2 * points @ shifts.T + (shifts**2).sum(axis=1)) / spreads**2
        log_ratios = np.log(shares) - dimension * np.log(spreads) + (squares - distances) / 2
        means.append(np.exp(-logsumexp(log_ratios, axis=1)).sum() / BATCH)
    return float(np.mean(means)), float(np.std(means, ddof=1) / np.sqrt(batches) / np.mean(means))


def _annealed_crashes(system: System, particles: int, rng: np.random.Generator) -> np.ndarray:
    """Scores, (particles, d), roughly as the inputs are given a crash: widened crashes, narrowed step by step.

    Particles move by preconditioned Crank-Nicolson steps, which keep the normal law within the failure set.
    """
    dimension, spread, stride = len(system.columns), 1.0, 0.3
    while spread < 4 and system.crashes(spread * rng.standard_normal((1000, dimension))).mean() < COMMON:
        spread *= 1.1
    draws = spread * rng.standard_normal((20 * particles, dimension))
    points = draws[np.concatenate([system.crashes(batch) for batch in np.split(draws, 20)])]
    while spread > 1:
        squares = (points**2).sum(axis=1)
        for narrower in np.geomspace(1, spread, 100)[:-1]:
            log_weights = dimension * np.log(spread / narrower) - squares * (narrower**-2 - spread**-2) / 2
            weights = np.exp(log_weights - log_weights.max())
            if weights.sum() ** 2 >= KEPT * len(points) * (weights**2).sum():
                break
        spread, marks = narrower, (rng.random() + np.arange(particles)) / particles
        points = points[np.searchsorted(weights.cumsum() / weights.sum(), marks).clip(max=len(points) - 1)]
        for _ in range(MOVES):
            moved = np.sqrt(1 - stride**2) * points + stride * spread * rng.standard_normal(points.shape)
            accepted = system.crashes(moved)
            points[accepted] = moved[accepted]
            stride = min(stride * np.exp(accepted.mean() - ACCEPTED), 1.0)
    return points
