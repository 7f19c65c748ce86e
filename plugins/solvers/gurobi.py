"""Gurobi. The licence that comes with pip's gurobipy is for small models, outside production."""

import importlib.util
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from harness import ConfigError, RunError
from harness.hookspecs import Program, Solution

from ._limits import Limits


@dataclass(frozen=True)
class Gurobi(Limits):
    def __post_init__(self) -> None:
        super().__post_init__()
        if importlib.util.find_spec("gurobipy") is None:
            raise ConfigError("solver=gurobi needs the gurobipy package. Install it, or use solver=native.")

    def solve(self, program: Program) -> Solution:
        import gurobipy

        try:
            with gurobipy.Env(params={"OutputFlag": 0}) as env, gurobipy.Model(env=env) as model:
                return self._solve(model, program)
        except gurobipy.GurobiError as error:
            if error.errno == gurobipy.GRB.Error.SIZE_LIMIT_EXCEEDED:
                raise RunError(
                    f"A model of {len(program.lower):,} variables and {len(program.rows):,} rows is too large "
                    "for Gurobi's free licence (2,000 of each, or 200 variables if quadratic). "
                    "Use solver=native, or a full licence."
                ) from error
            raise RunError(f"Gurobi failed: {error}. Check its licence, or use solver=native.") from error

    def _solve(self, model: Any, program: Program) -> Solution:
        from gurobipy import GRB, LinExpr, quicksum

        model.Params.Threads = self.threads
        model.Params.NodeLimit = self.nodes_for(program) or math.inf
        model.Params.MIPGap = 0
        model.Params.IntFeasTol = 1e-7
        model.Params.TimeLimit = self.seconds_for(program)
        model.Params.Cutoff = program.cutoff

        x = [
            model.addVar(lb=lower, ub=upper, vtype=GRB.BINARY if binary else GRB.CONTINUOUS)
            for lower, upper, binary in zip(program.lower, program.upper, program.binary, strict=True)
        ]

        def total(terms: dict[int, float]) -> LinExpr:
            return LinExpr(list(terms.values()), [x[index] for index in terms])

        for terms, least, most in program.rows:
            if least > -math.inf:
                model.addLConstr(total(terms) >= least)
            if most < math.inf:
                model.addLConstr(total(terms) <= most)
        model.setObjective(total(program.linear) + quicksum(x[index] * x[index] for index in program.squared))
        model.optimize()

        if model.Status == GRB.INTERRUPTED:  # Gurobi catches Ctrl-C itself
            raise KeyboardInterrupt
        if model.Status in (GRB.INFEASIBLE, GRB.INF_OR_UNBD, GRB.CUTOFF):  # every variable is bounded
            return Solution("infeasible", math.inf)
        point = np.array(model.getAttr("X", x)) if model.SolCount else None
        if model.Status == GRB.OPTIMAL:
            return Solution("optimal", model.ObjBound if model.IsMIP else model.ObjVal, point)
        proven = model.IsMIP and model.Status in (GRB.NODE_LIMIT, GRB.TIME_LIMIT)
        bound = getattr(model, "ObjBound", -math.inf) if proven else -math.inf
        return Solution("cut_short", bound if abs(bound) < GRB.INFINITY else -math.inf, point)
