"""Closed-loop driving problems with known crash probabilities. Units are metres and seconds.

Each simulator maps physical inputs, (n, d), to clearances, (n, k): one for each time step or for each other vehicle.
A crash is a clearance of 0 or less.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy import stats

import harness
from harness.jit import cached_njit

GRAVITY = 9.81
FAR = 1e3  # caps a clearance that is the least over several steps
RADAR_RANGE = 70.0  # to the obstacle, at the start
RADAR_STEPS = 100  # of 0.1 s, after which the car brakes whatever it has seen
BRAKE_LAG = 0.2


@dataclass(frozen=True)
class Law:
    """Normal, or log-normal with `spread` in its logarithm. With `steps`, a series of such inputs."""

    median: float
    spread: float
    logarithmic: bool = False
    steps: int | None = None

    def at(self, scores: np.ndarray) -> np.ndarray:
        """Physical values at standard normal scores."""
        return self.median * np.exp(self.spread * scores) if self.logarithmic else self.median + self.spread * scores

    def declared(self) -> Any:
        law = (
            stats.lognorm(self.spread, scale=self.median) if self.logarithmic else stats.norm(self.median, self.spread)
        )
        return harness.Series(law, self.steps) if self.steps else law


def log_normal(median: float, spread: float) -> Law:
    return Law(median, spread, logarithmic=True)


@dataclass(frozen=True)
class System:
    """Inputs in the order of the simulator's columns. A `flag_only` system tells nothing but whether it crashed."""

    inputs: dict[str, Law]
    simulator: Callable[[np.ndarray], np.ndarray]
    flag_only: bool = False

    @property
    def columns(self) -> list[Law]:
        return [law for law in self.inputs.values() for _ in range(law.steps or 1)]

    def parts(self, x: np.ndarray) -> np.ndarray:
        """(n, k), from physical values, (n, d)."""
        clearances = self.simulator(np.ascontiguousarray(x, dtype=float))
        return np.where(clearances.min(axis=1) > 0, 1.0, -1.0)[:, None] if self.flag_only else clearances

    def margin(self, x: np.ndarray) -> np.ndarray:
        """(n,), from physical values, (n, d)."""
        return self.parts(x).min(axis=1)

    def crashes(self, scores: np.ndarray) -> np.ndarray:
        """(n,), from standard normal scores, (n, d), with no help from the harness."""
        medians, spreads, logs = np.array([(law.median, law.spread, law.logarithmic) for law in self.columns]).T
        x, logged = spreads * scores, logs > 0
        x[:, logged] = medians[logged] * np.exp(x[:, logged])
        return self.margin(x + np.where(logged, 0.0, medians)) <= 0


@dataclass(frozen=True)
class DrivingProblem:
    name: str
    system: System
    probability: float
    relative_error: float = 0.0  # the standard error of `probability`, over it; 0 for a quadrature

    def scenario(self, parts: bool = False) -> harness.Scenario:
        """With `parts`, the margin gives every clearance, and otherwise only the least."""
        inputs = {name: law.declared() for name, law in self.system.inputs.items()}
        return harness.Scenario(self.name, inputs, self.system.parts if parts else self.system.margin)


def flagged(system: System) -> System:
    return replace(system, flag_only=True)


def _numbered(name: str, law: Law, count: int, series: bool = False) -> dict[str, Law]:
    return {name: replace(law, steps=count)} if series else {f"{name}_{index}": law for index in range(count)}


def following(gamma: float, sigma: float, series: bool = False) -> System:
    """The intelligent driver model behind a car whose acceleration is a random walk. `gamma` scales the brakes."""
    return System(_numbered("push", Law(0, sigma), 15, series), partial(_following_gaps, limit=2.0 * gamma))


@cached_njit()
def _following_gaps(x: np.ndarray, limit: float) -> np.ndarray:
    """The least gap in each of 60 seconds."""
    gaps, damping = np.full((len(x), 60), FAR), 2 * math.sqrt(1.67 * limit)
    for row in range(len(x)):
        speed, lead_speed, lead_acceleration, gap = 20.0, 20.0, 0.0, 40.0
        for second in range(60):
            if second % 4 == 0:
                lead_acceleration += x[row, second // 4]
            for _ in range(10):
                desired_gap = 2 + max(1.5 * speed + speed * (speed - lead_speed) / damping, 0.0)
                demand = 1 - (speed / 30) ** 4 - (desired_gap / max(gap, 0.01)) ** 2
                opening = lead_speed - speed
                speed = max(speed + 0.1 * limit * max(demand, -1.0), 0.0)
                lead_speed = max(lead_speed + 0.1 * lead_acceleration, 0.0)
                gap += 0.1 * (opening + lead_speed - speed) / 2
                gaps[row, second] = min(gaps[row, second], gap)
    return gaps


def pedestrian(distance: float, cover: float) -> System:
    """A pedestrian crosses, hidden until `cover` from the car's path. The car may also pass before they arrive."""
    inputs = {
        "speed": Law(13.9, 1.4),
        "walk": log_normal(1.4, 0.25),
        "distance": log_normal(distance, 0.12),
        "kerb": log_normal(4.0, 0.15),
        "delay": log_normal(0.5, 0.25),
        "grip": log_normal(0.8, 0.1),
    }
    return System(inputs, partial(_pedestrian_clearances, cover=float(cover)))


@cached_njit()
def _pedestrian_clearances(x: np.ndarray, cover: float) -> np.ndarray:
    clearances, tick, car_length, half_width, harmless_speed = np.empty((len(x), 160)), 0.05, 4.5, 1.15, 2.0
    for row in range(len(x)):
        speed, pace, crossing, kerb, delay, grip = x[row]
        brakes_at, bumper = max(kerb - cover, 0.0) / pace + delay, 0.0
        for step in range(160):
            ahead, aside = crossing - bumper, abs(kerb - pace * tick * step)
            clearances[row, step] = max(ahead, -ahead - car_length, aside - half_width, (harmless_speed - speed) / 4)
            if tick * step > brakes_at:
                speed = max(speed - tick * GRAVITY * grip, 0.0)
            bumper += tick * speed
    return clearances


def cut_in(gap: float, ttc: float) -> System:
    """A slower car drifts into the lane, and is noticed once the time to collision is under `ttc`."""
    inputs = {
        "speed": Law(28, 2.5),
        "closing": log_normal(4.0, 0.25),
        "gap": log_normal(gap, 0.25),
        "drift": log_normal(0.8, 0.3),
        "delay": log_normal(0.75, 0.15),
    }
    return System(inputs, partial(_cut_in_clearances, ttc=float(ttc)))


@cached_njit()
def _cut_in_clearances(x: np.ndarray, ttc: float) -> np.ndarray:
    clearances, tick, both_lengths, jerk, hardest = np.empty((len(x), 200)), 0.05, 9.0, 12.65, 7.6
    start_aside, noticeable_drift = 1.6, 1.095
    for row in range(len(x)):
        speed, closing, gap, drift, delay = x[row]
        slow_speed, aside, deceleration, brakes_at = speed - closing, start_aside, 0.0, math.inf
        for step in range(200):
            clearances[row, step] = max(aside, gap, -gap - both_lengths)
            if aside < start_aside - noticeable_drift and 0 < gap < ttc * (speed - slow_speed):
                brakes_at = min(brakes_at, tick * step + delay)
            if tick * step > brakes_at:
                deceleration = min(deceleration + tick * jerk, hardest)
            if speed > slow_speed:
                speed = max(speed - tick * deceleration, slow_speed)
            gap -= tick * (speed - slow_speed)
            aside = max(aside - tick * drift, -1.9)
    return clearances


def noisy_radar(noise: float, ttc: float, confirm: int, readings: int = 48, series: bool = False) -> System:
    """The car brakes once `confirm` successive ranges imply under `ttc` to collision. One long reading resets that."""
    inputs = {"speed": log_normal(18.0, 0.04), "grip": log_normal(0.85, 0.04)}
    errors = _numbered("error", Law(0, noise), readings, series)
    return System(inputs | errors, partial(_stopping_room, ttc=float(ttc), confirm=confirm))


@cached_njit()
def _stopping_room(x: np.ndarray, ttc: float, confirm: int) -> np.ndarray:
    room = np.empty((len(x), 1))
    for row in range(len(x)):
        speed, grip, errors = x[row, 0], x[row, 1], x[row, 2:]
        streak, brakes_at = 0, RADAR_STEPS
        for step in range(min(len(errors), RADAR_STEPS)):
            streak = streak + 1 if RADAR_RANGE - 0.1 * step * speed + errors[step] < ttc * speed else 0
            if streak == confirm:
                brakes_at = step
                break
        room[row] = RADAR_RANGE - (0.1 * brakes_at + BRAKE_LAG) * speed - speed**2 / (2 * GRAVITY * grip)
    return room


def lane_keeping(gusts: int, gust: float, authority: float, series: bool = False) -> System:
    """Gusts push the car sideways, and its steering can answer with at most `authority`, in m/s²."""
    return System(_numbered("gust", Law(0, gust), gusts, series), partial(_lane_room, authority=float(authority)))


@cached_njit()
def _lane_room(x: np.ndarray, authority: float) -> np.ndarray:
    """To each edge, at each of the two steps that a gust lasts."""
    room, half_lane = np.empty((len(x), 4 * x.shape[1])), 0.85
    for row in range(len(x)):
        position, velocity, wind = 0.0, 0.0, 0.0
        for gust in range(x.shape[1]):
            wind = 0.7 * wind + x[row, gust]
            for column in (4 * gust, 4 * gust + 2):
                correction = max(min(2.0 * position + 1.6 * velocity, authority), -authority)
                velocity += 0.1 * (wind - correction)
                position += 0.1 * velocity
                room[row, column], room[row, column + 1] = half_lane - position, half_lane + position
    return room


@dataclass(frozen=True)
class CrossingCar:
    """It is due `headway` after ours, or before it if `side` is -1, and blocks the way for `window` times `length`."""

    side: int
    headway: float
    window: float
    early: Law = Law(0, 0.5)
    length: Law = Law(1.0, 0.15, logarithmic=True)


OWN_DELAY = Law(0, 0.15)


def crossing_cars(count: int, headway: float, window: float, spacing: float = 0.02) -> list[CrossingCar]:
    """Alternately before and after ours, each `spacing` further off than the last."""
    return [CrossingCar(1 if index % 2 else -1, headway + spacing * index, window) for index in range(count)]


def junction(cars: list[CrossingCar]) -> System:
    """Each crossing car adds one thin slab to the failure set."""
    inputs = {"own_delay": OWN_DELAY}
    for index, car in enumerate(cars):
        inputs |= {f"early_{index}": car.early, f"length_{index}": car.length}
    return System(inputs, partial(_time_gaps, cars=cars))


def _time_gaps(x: np.ndarray, cars: list[CrossingCar]) -> np.ndarray:
    sides, headways, windows = np.array([(car.side, car.headway, car.window) for car in cars]).T
    return np.abs(sides * (headways + x[:, 1::2]) - x[:, :1]) - windows * x[:, 2::2]


def platoon(cars: int, gap: float, relay: float) -> System:
    """An emergency stop of a column. Each car brakes after its own delay plus `relay` times the wait of the last."""
    brake = log_normal(6.5, 0.06)
    inputs = {"lead_brake": brake} | _numbered("gap", log_normal(gap, 0.08), cars)
    inputs |= _numbered("delay", log_normal(0.3, 0.2), cars) | _numbered("brake", brake, cars)
    return System(inputs, partial(_platoon_gaps, cars=cars, relay=float(relay)))


@cached_njit()
def _platoon_gaps(x: np.ndarray, cars: int, relay: float) -> np.ndarray:
    """The least gap ahead of each follower."""
    gaps, speeds_ahead = np.full((len(x), cars), FAR), np.empty(80)
    for row in range(len(x)):
        for step in range(80):
            speeds_ahead[step] = max(25.0 - 0.1 * (step + 1) * x[row, 0], 0.0)
        brakes_at = 0.0
        for car in range(cars):
            gap, delay, brake = x[row, 1 + car :: cars]
            brakes_at = relay * brakes_at + delay
            for step in range(80):
                speed = max(25.0 - brake * max(0.1 * (step + 1) - brakes_at, 0.0), 0.0)
                gap += 0.1 * (speeds_ahead[step] - speed)
                gaps[row, car], speeds_ahead[step] = min(gaps[row, car], gap), speed
    return gaps


def by_name(*problems: DrivingProblem) -> dict[str, DrivingProblem]:
    return {problem.name: problem for problem in problems}


REFERENCE = by_name(
    DrivingProblem("following", following(gamma=1.25, sigma=0.3), 8.06e-7, 0.025),
    DrivingProblem("pedestrian", pedestrian(distance=70, cover=5.0), 5.93e-8, 0.009),
    DrivingProblem("pedestrian-flag", flagged(pedestrian(distance=70, cover=5.0)), 5.93e-8, 0.009),
    DrivingProblem("cut-in", cut_in(gap=80, ttc=3.0), 6.35e-7, 0.01),
    DrivingProblem("noisy-radar", noisy_radar(noise=2.0, ttc=2.3, confirm=5), 3.227e-6),
    DrivingProblem("lane-keeping", lane_keeping(gusts=100, gust=0.16, authority=0.8), 4.3e-7, 0.024),
    DrivingProblem("junction", junction(crossing_cars(12, headway=3.0, window=0.25)), 3.707e-7),
    DrivingProblem("platoon", platoon(cars=8, gap=35, relay=1.0), 6.68e-7, 0.01),
)
