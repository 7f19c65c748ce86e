"""Mixed-integer solvers."""

from collections.abc import Callable

from harness.hookspecs import Solver, hookimpl

from .gurobi import Gurobi
from .native import Native
from .scip import Scip


@hookimpl
def harness_solvers() -> dict[str, Callable[..., Solver]]:
    return {"native": Native, "scip": Scip, "gurobi": Gurobi}
