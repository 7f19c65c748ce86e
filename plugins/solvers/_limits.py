"""The options that every solver takes."""

import math
from dataclasses import dataclass

from harness import ConfigError
from harness.hookspecs import Program

MOST_THREADS = 64


@dataclass(frozen=True)
class Limits:
    """Limits on one solve.

    Args:
        max_nodes: Branch-and-bound nodes; by default the estimator's choice. Unlike seconds, they leave a seed's
            result fixed.
        time_limit: Seconds, if the result may depend on the machine's speed.
        threads: That the solver may use.
    """

    max_nodes: int | None = None
    time_limit: float | None = None
    threads: int = 1

    def __post_init__(self) -> None:
        if self.max_nodes is not None and self.max_nodes < 1:
            raise ConfigError(f"Option solver.max_nodes is {self.max_nodes}. Give 1 or more, or null.")
        if self.time_limit is not None and self.time_limit <= 0:
            raise ConfigError(f"Option solver.time_limit is {self.time_limit:g}. Give seconds above 0, or null.")
        if not 1 <= self.threads <= MOST_THREADS:
            raise ConfigError(f"Option solver.threads is {self.threads}. Give 1 to {MOST_THREADS}.")

    def nodes_for(self, program: Program) -> int | None:
        return self.max_nodes or program.max_nodes

    def seconds_for(self, program: Program) -> float:
        return min(self.time_limit or math.inf, program.time_limit)
