"""Dominating points: the nearest point of a set, then the nearest outside its half-space, and so on."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.special import chdtri, ndtr

from .encoding import Layers, add_network
from .program import Program, Solver

# Each cut lies this many deviations short of its point. That makes it strict, and spares near-duplicates.
CUT_DEPTH = 0.05
DISTANCE_TOLERANCE = 1e-4  # taken off a proven distance, for the solver's rounding
# The search may stop where the probability left beyond it is this many times that of the first half-space,
# because Stage 2 samples that shell too.
SHELL_RATIO = 100.0
FARTHEST = 40.0  # deviations; the normal tail has underflowed by here


@dataclass(frozen=True)
class DominatingPoints:
    """Each point x of the set has |x @ basis| >= `reach`, or lies beyond the cut of one of `points`.

    `points` is (k, d). `basis`, (d, r), spans the directions that the set depends on.
    """

    points: np.ndarray
    basis: np.ndarray
    reach: float
    status: Literal["complete", "max_points", "cut_short"]


def dominating_points(layers: Layers, threshold: float, solver: Solver, most_points: int) -> DominatingPoints:
    """Search {network output >= `threshold`} by cutting planes (Deep-PrAE, Algorithm 1, Stage 2).

    `reach` comes only from the solver's proven bounds, so a search that is cut short stays valid.
    """
    weights, biases = layers[0]
    basis = np.linalg.qr(weights)[0]  # only the first layer's row space matters
    reduced = [(basis.T @ weights, biases), *layers[1:]]
    points: list[np.ndarray] = []
    radius, reach = FARTHEST, 0.0
    status: Literal["complete", "max_points", "cut_short"] = "max_points"
    while len(points) < most_points:
        solution = solver.solve(_nearest_point_program(reduced, threshold, points, radius))
        reach = max(reach, min(math.sqrt(max(solution.bound, 0)), radius) - DISTANCE_TOLERANCE)
        if solution.bound >= radius**2:
            status = "complete"
            break
        if solution.point is None or np.linalg.norm(point := solution.point[: basis.shape[1]]) >= radius:
            status = "complete" if solution.status == "optimal" else "cut_short"
            break
        points.append(point)
        if (distance := float(np.linalg.norm(point))) <= CUT_DEPTH:  # no half-space: the set is not rare
            status = "complete"
            break
        shell_mass = min(max(SHELL_RATIO * ndtr(-distance), 1e-300), 0.5)
        radius = min(radius, max(math.sqrt(chdtri(len(point), shell_mass)), distance + 1))
    return DominatingPoints(np.reshape(points, (-1, basis.shape[1])) @ basis.T, basis, reach, status)


def _nearest_point_program(layers: Layers, threshold: float, found: list[np.ndarray], radius: float) -> Program:
    program = Program()
    program.squared = x = [program.variable(-radius, radius) for _ in range(len(layers[0][0]))]
    program.constrain({add_network(program, layers, x, radius): 1}, least=threshold)
    for point in found:
        distance = np.linalg.norm(point)
        program.constrain(dict(zip(x, point / distance, strict=True)), most=float(distance - CUT_DEPTH))
    return program


def dominating_among(points: np.ndarray, most_points: int = 10, depth: float = 1.0) -> np.ndarray:
    """The same search over a finite set, (n, d). Its cuts are deep, as a sample is a rough boundary."""
    points = points[np.argsort(np.linalg.norm(points, axis=1), kind="stable")]
    found: list[np.ndarray] = []
    while len(points) and len(found) < most_points:
        found.append(nearest := points[0])
        distance = np.linalg.norm(nearest)
        points = points[points @ nearest < distance * (distance - depth)]
    return np.array(found)
