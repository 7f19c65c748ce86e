"""Exact calibration: the least output of a network outside a hull (Deep-PrAE, appendix B)."""

from itertools import pairwise

import numpy as np

from ..models.graph import ReluGraph
from .encoding import add_network
from .program import Program, Solution, Solver

MAX_NODES = 2000  # the bound at this point is valid, and more nodes seldom raise it much


def least_outside_hull(graph: ReluGraph, hull: np.ndarray, half_width: float, solver: Solver) -> Solution:
    """Minimise the output over the cube of `half_width`, less the interior of the hull of `hull`, (m, d).

    The paper bisects on the threshold with a program for each trial; this solves for it directly. A point
    is outside when it reaches each hull point in some coordinate. Each coordinate's levels get one chain
    of binaries, which needs no big-M.
    """
    program = Program(max_nodes=MAX_NODES)
    x = [program.variable(-half_width, half_width) for _ in range(hull.shape[1])]
    program.linear = dict(add_network(program, graph, x, lambda slopes: half_width * np.abs(slopes).sum(axis=1)))
    hull = hull[(hull > -half_width).all(axis=1)]  # the others cover none of the cube
    escapes: list[dict[int, float]] = [{} for _ in hull]
    for variable, column in zip(x, hull.T, strict=True):
        levels = np.unique(column[column <= half_width])
        reached = [program.variable(binary=True) for _ in levels]
        for lower_level, higher_level in pairwise(reached):
            program.constrain({lower_level: 1, higher_level: -1}, least=0)
        rises = np.diff(levels, prepend=-half_width)
        program.constrain({variable: 1, **dict(zip(reached, -rises, strict=True))}, least=-half_width)
        for row in np.flatnonzero(column <= half_width):
            escapes[row][reached[np.searchsorted(levels, column[row])]] = 1
    if not all(escapes):  # one point covers the whole cube
        return Solution("infeasible", np.inf)
    for terms in escapes:
        program.constrain(terms, least=1)
    return solver.solve(program)
