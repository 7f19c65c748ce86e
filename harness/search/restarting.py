"""The search with a general solver, which starts afresh for each point, as in the papers."""

import math
from dataclasses import dataclass, field

import numpy as np

from ..geometry.program import Program, Solver
from .contract import Effort
from .polishing import forest_piece, network_piece, polished
from .programs import add_forest_region, add_network_region
from .regions import ForestRegion, Region

# A program is exact within a ball, and the smaller that is the tighter its big-Ms are.
FIRST_BALL, BALL_GROWTH = 2.0, 1.3
SLACK = 1e-5  # by which a solver may miss a cut


@dataclass
class Target:
    """One output's part of the region. Its last solution stands until a cut removes it."""

    output: int
    reach: float = 0.0
    point: np.ndarray | None = None
    leaves: list[int] = field(default_factory=list)


class Restarting:
    """A `Search`."""

    def __init__(self, region: Region, solver: Solver) -> None:
        self.reach = 0.0
        self._region, self._solver = region, solver
        self._targets = [Target(output) for output in range(region.scores.outputs)]
        self._last = self._targets[0]
        self._cuts: list[tuple[np.ndarray, float]] = []
        self._rejected: list[list[int]] = []

    def nearest(self, radius: float, effort: Effort) -> np.ndarray | None:
        cut_short = False
        while True:
            target = self._last = min(self._targets, key=lambda each: each.reach)
            self.reach = target.reach
            if self.reach >= radius:
                return None
            if target.point is not None or cut_short or effort.seconds_left() <= 0:
                return target.point
            cut_short = not self._solve(target, min(max(BALL_GROWTH * target.reach, FIRST_BALL), radius), effort)

    def cut(self, normal: np.ndarray, offset: float) -> None:
        self._cuts.append((normal, offset))
        for target in self._targets:
            if target.point is not None and target.point @ normal > offset + SLACK:
                target.point = None

    def reject(self) -> None:
        self._rejected.append(self._last.leaves)
        self._last.point = None

    def _solve(self, target: Target, ball: float, effort: Effort) -> bool:
        """Look within `ball`, and record what was found and proven. False if a limit cut that short."""
        region, size = self._region, self._region.basis.shape[1]
        program = Program(max_nodes=effort.max_nodes, cutoff=ball**2)
        program.squared = y = [program.variable(-ball, ball) for _ in range(size)]
        leaves = {}
        if isinstance(region, ForestRegion):
            leaves = add_forest_region(program, y, region, target.output, ball)
        else:
            add_network_region(program, y, region, target.output, ball)
        for normal, offset in self._cuts:
            program.constrain(dict(zip(y, normal, strict=True)), most=offset)
        for tied in self._rejected:
            if all(leaf in leaves for leaf in tied):
                program.constrain({leaves[leaf]: 1 for leaf in tied}, most=len(tied) - 1)
        program.time_limit = max(effort.seconds_left(), 1e-9)

        solution = self._solver.solve(program)
        target.reach = max(target.reach, ball if solution.bound >= ball**2 else math.sqrt(max(solution.bound, 0)))
        if solution.point is not None and np.linalg.norm(point := solution.point[:size]) < ball:
            target.leaves = [leaf for leaf, variable in leaves.items() if solution.point[variable] > 0.5]
            if isinstance(region, ForestRegion):
                cell = region.cell(np.array(target.leaves))
                target.point = region.moved_into(cell, polished(point, forest_piece(region, cell), self._cuts))
            else:
                target.point = polished(point, network_piece(region, target.output, point), self._cuts)
        elif solution.status == "optimal":
            target.reach = ball
        return solution.status != "cut_short"
