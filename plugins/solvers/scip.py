"""SCIP, which needs no licence."""

import math
from dataclasses import dataclass

import numpy as np

from harness.hookspecs import Program, Solution

from ._limits import Limits


@dataclass(frozen=True)
class Scip(Limits):
    def solve(self, program: Program) -> Solution:
        from pyscipopt import SCIP_PARAMSETTING, ExprCons, Model, quicksum

        model = Model()
        model.hideOutput()
        # The programs are small, so plain branching beats the effort spent on cuts and heuristics.
        model.setSeparating(SCIP_PARAMSETTING.OFF)
        model.setHeuristics(SCIP_PARAMSETTING.OFF)
        model.setPresolve(SCIP_PARAMSETTING.FAST)
        model.setParams({"limits/totalnodes": self.nodes_for(program) or -1, "nlp/disable": True})
        model.setParams({"limits/time": min(self.seconds_for(program), 1e20), "parallel/maxnthreads": self.threads})

        x = [
            model.addVar(lb=lower, ub=upper, vtype="B" if binary else "C")
            for lower, upper, binary in zip(program.lower, program.upper, program.binary, strict=True)
        ]
        for terms, least, most in program.rows:
            total = quicksum(value * x[index] for index, value in terms.items())
            model.addCons(ExprCons(total, least if least > -math.inf else None, most if most < math.inf else None))
        objective = quicksum(value * x[index] for index, value in program.linear.items())
        for index in program.squared:  # SCIP's objective is linear; one epigraph a term gives the best cuts
            square = model.addVar(lb=0)
            model.addCons(x[index] * x[index] <= square)
            objective += square
        model.setObjective(objective)
        if program.cutoff < math.inf:
            model.setObjlimit(program.cutoff)
        if self.threads == 1:
            model.optimize()
        else:
            model.solveConcurrent()

        status = model.getStatus()
        if status == "userinterrupt":  # SCIP catches Ctrl-C itself
            raise KeyboardInterrupt
        if status == "infeasible":
            return Solution("infeasible", math.inf)
        point = np.array([model.getVal(variable) for variable in x]) if model.getNSols() else None
        bound = model.getDualbound()
        proven = status in ("optimal", "totalnodelimit", "timelimit") and not model.isInfinity(abs(bound))
        return Solution("optimal" if status == "optimal" else "cut_short", bound if proven else -math.inf, point)
