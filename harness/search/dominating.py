"""Dominating points: the nearest point of a set, then the nearest outside its half-space, and so on."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import sparse

from ..geometry.program import Solver
from .contract import Effort, Search, SearchingSolver
from .regions import ForestRegion, Region
from .restarting import Restarting

DISTANCE_TOLERANCE = 1e-4  # taken off a proven distance, for the solver's rounding

Status = Literal["complete", "stop_ratio", "max_points", "cut_short"]


@dataclass(frozen=True)
class Plan:
    """How far to search.

    Args:
        cut_depth: Each cut lies this many deviations short of its point, which makes it strict.
        radius: How far to look, given the distances found so far.
        stop_ratio: Stop at a point whose squared distance is over this many times that of the last.
        time_limit: Seconds for the whole search.
        max_nodes: For each point, unless the solver has a limit of its own.
    """

    max_points: int
    cut_depth: float
    radius: Callable[[list[float]], float]
    stop_ratio: float | None = None
    time_limit: float = math.inf
    max_nodes: int | None = None


@dataclass(frozen=True)
class DominatingPoints:
    """Each point x of the set has |x @ basis| >= `reach`, or lies beyond the cut of one of `points`.

    `points` is (k, d). `basis`, (d, r), spans the directions that the set depends on. `complete` means that
    nothing is left within the radius, and that each point was proven to be the nearest in its turn.
    """

    points: np.ndarray
    basis: sparse.csr_array
    cut_depth: float
    reach: float
    status: Status
    seconds: float

    @property
    def holds_origin(self) -> bool:
        """Whether the set reaches the origin, so that it is not rare."""
        return bool((np.linalg.norm(self.points, axis=1) <= self.cut_depth).any())


def dominating_points(
    region: Region,
    solver: Solver,
    plan: Plan,
    fails: Callable[[np.ndarray], bool] = lambda point: True,
    on_point: Callable[[list[float]], None] = lambda distances: None,
) -> DominatingPoints:
    """Search by cutting planes (Algorithm 2 of the probabilistic-efficiency paper).

    `reach` comes only from proven bounds, so a search that is cut short stays valid. `fails` decides a forest's ties.
    """
    search: Search = solver.search(region) if isinstance(solver, SearchingSolver) else Restarting(region, solver)
    started = time.monotonic()
    effort = Effort(started + plan.time_limit, plan.max_nodes)
    points: list[np.ndarray] = []
    distances: list[float] = []
    status: Status = "max_points"
    proven, reach = True, None
    while len(points) < plan.max_points:
        radius = plan.radius(distances)
        limit = min(radius, math.sqrt(plan.stop_ratio) * distances[-1]) if plan.stop_ratio and distances else radius
        if (point := search.nearest(limit, effort)) is None:
            status = "cut_short" if search.reach < limit else "stop_ratio" if limit < radius else "complete"
            break
        if isinstance(region, ForestRegion) and not fails(region.basis @ point):
            search.reject()
            continue
        points.append(point)
        distances.append(distance := float(np.linalg.norm(point)))
        proven &= distance <= search.reach + 10 * DISTANCE_TOLERANCE * (1 + distance)
        on_point(distances)
        if distance <= plan.cut_depth:  # no half-space: the set is not rare
            status, reach = "complete", 0.0
            break
        search.cut(point / distance, distance - plan.cut_depth)
    reach = max(search.reach - DISTANCE_TOLERANCE, 0.0) if reach is None else reach
    found = np.reshape(points, (-1, region.basis.shape[1])) @ region.basis.T
    seconds = time.monotonic() - started
    return DominatingPoints(found, region.basis, plan.cut_depth, reach, status if proven else "cut_short", seconds)
