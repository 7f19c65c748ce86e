"""The checks of a solver, on programs small enough to solve by hand. Each takes the solver."""

import copy
import math
from dataclasses import replace

import numpy as np

from ..geometry.program import Program, Solution, Solver
from .checks import Mistake, Suite

TOLERANCE = 1e-4


def _knapsack() -> Program:
    """The least is -9, with the last two items. Without integrality it is -10."""
    program = Program()
    items = [program.variable(binary=True) for _ in range(3)]
    program.constrain(dict(zip(items, (4, 3, 3), strict=True)), most=6)
    program.linear = dict(zip(items, (-7.0, -4.5, -4.5), strict=True))
    return program


def _nearest_point() -> Program:
    """The least x^2 + y^2 with x = y and either x >= 3 or x <= -2 is 8, at (-2, -2)."""
    program = Program()
    x, y, side = program.variable(-10, 10), program.variable(-10, 10), program.variable(binary=True)
    program.constrain({x: 1, side: -13}, least=-10)
    program.constrain({x: 1, side: -12}, most=-2)
    program.constrain({x: 1, y: -1}, least=0, most=0)
    program.squared = [x, y]
    return program


def finds_a_linear_optimum(solver: Solver) -> None:
    _require_optimum(solver, _knapsack(), -9, "It must minimise, and keep binary variables whole.")


def finds_a_quadratic_optimum(solver: Solver) -> None:
    hint = "Each of `squared` adds x**2, with no factor 1/2. A variable may be negative, and a row has two sides."
    _require_optimum(solver, _nearest_point(), 8, hint)


def proves_infeasibility(solver: Solver) -> None:
    program = Program()
    program.constrain({program.variable(binary=True): 1}, least=0.3, most=0.7)
    solution = _solved(solver, program)
    if (solution.status, solution.bound) != ("infeasible", math.inf) or solution.point is not None:
        raise Mistake(f"No binary lies from 0.3 to 0.7, yet it gave {solution}. Return Solution('infeasible', inf).")


def claims_no_more_than_it_proved(solver: Solver) -> None:
    for limited in (replace(_nearest_point(), time_limit=1e-9), replace(_nearest_point(), max_nodes=1, cutoff=9)):
        solution = _solved(solver, limited)
        overclaimed = solution.status == "optimal" and abs(solution.bound - 8) > 8 * TOLERANCE
        if solution.status == "infeasible" or overclaimed or not solution.bound <= 8 * (1 + TOLERANCE):
            raise Mistake(
                f"Under a tight limit it gave {solution} where the optimum is 8. When it stops early, return "
                "'cut_short' with the proven bound, or with minus infinity."
            )


def _solved(solver: Solver, program: Program) -> Solution:
    solution = solver.solve(given := copy.deepcopy(program))
    if not isinstance(solution, Solution):
        raise Mistake(f"solve returned {type(solution).__name__}. Return harness.hookspecs.Solution.")
    if solution.status not in ("optimal", "infeasible", "cut_short"):
        raise Mistake(f"The status is {solution.status!r}. Use optimal, infeasible or cut_short.")
    if given != program:
        raise Mistake("solve changed the program, which the caller goes on using. Work on a copy.")
    return solution


def _require_optimum(solver: Solver, program: Program, optimum: float, hint: str) -> None:
    solution = _solved(solver, program)
    if solution.status != "optimal" or not math.isclose(solution.bound, optimum, rel_tol=TOLERANCE):
        raise Mistake(f"The optimum is {optimum}, but it gave {solution.status} and {solution.bound:.6g}. {hint}")
    if solution.point is None or np.shape(solution.point) != (len(program.lower),):
        raise Mistake("An optimal solution needs a point: an array with a value for each variable, in order.")
    x = np.asarray(solution.point, dtype=float)

    def total(terms: dict[int, float]) -> float:
        return sum(coefficient * x[index] for index, coefficient in terms.items())

    feasible = all(least - TOLERANCE <= total(terms) <= most + TOLERANCE for terms, least, most in program.rows)
    objective = total(program.linear) + np.square(x[program.squared]).sum()
    if not (feasible and math.isclose(objective, optimum, rel_tol=10 * TOLERANCE)):
        raise Mistake(f"Its point {x} is not the optimum that it reported. Keep the variables in order.")


SUITE = Suite(
    essential=(finds_a_linear_optimum,),
    others=(finds_a_quadratic_optimum, proves_infeasibility, claims_no_more_than_it_proved),
)
