"""A mixed-integer program in a form that every solver takes."""

import math
from dataclasses import dataclass, field
from typing import Literal, Protocol

import numpy as np


@dataclass
class Program:
    """Minimise the sum of `linear[i] * x[i]` plus the sum of `x[i]**2` over `squared`.

    Each row is (coefficients by variable, least value, greatest value). Every variable is bounded. A solver may
    treat objectives above `cutoff` as infeasible, and should stop at `time_limit` seconds. `max_nodes` is the effort
    that the caller suggests.
    """

    lower: list[float] = field(default_factory=list)
    upper: list[float] = field(default_factory=list)
    binary: list[bool] = field(default_factory=list)
    rows: list[tuple[dict[int, float], float, float]] = field(default_factory=list)
    linear: dict[int, float] = field(default_factory=dict)
    squared: list[int] = field(default_factory=list)
    cutoff: float = math.inf
    time_limit: float = math.inf
    max_nodes: int | None = None

    def variable(self, lower: float = 0.0, upper: float = 1.0, *, binary: bool = False) -> int:
        """Add a variable and return its index."""
        self.lower.append(float(lower))
        self.upper.append(float(upper))
        self.binary.append(binary)
        return len(self.lower) - 1

    def constrain(self, terms: dict[int, float], least: float = -math.inf, most: float = math.inf) -> None:
        """Require `least` <= the sum of coefficient times variable <= `most`."""
        self.rows.append(({index: float(value) for index, value in terms.items()}, float(least), float(most)))


@dataclass(frozen=True)
class Solution:
    """What a solver proved, and what it merely found.

    `bound` is proven: no feasible point has a smaller objective. It is infinity for an infeasible
    program, and minus infinity when nothing was proven. `point` is the best feasible point found,
    if any; unless the status is `optimal`, a better one may exist.
    """

    status: Literal["optimal", "infeasible", "cut_short"]
    bound: float
    point: np.ndarray | None = None


class Solver(Protocol):
    """Solves mixed-integer programs."""

    def solve(self, program: Program) -> Solution:
        """Minimise, within the solver's own limits."""
