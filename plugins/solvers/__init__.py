"""Mixed-integer solvers."""

from collections.abc import Callable

from harness.hookspecs import Solver, hookimpl

from .gurobi import Gurobi
from .scip import Scip


@hookimpl
def harness_solvers() -> dict[str, Callable[..., Solver]]:
    return {"scip": Scip, "gurobi": Gurobi}
