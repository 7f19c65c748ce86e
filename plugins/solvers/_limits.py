"""The limits that every solver takes."""

from dataclasses import dataclass

from harness import ConfigError


@dataclass(frozen=True)
class Limits:
    """Limits on one solve.

    Args:
        max_nodes: Branch-and-bound nodes. Unlike seconds, they leave a seed's result fixed.
        time_limit: Seconds, if the result may depend on the machine's speed.
    """

    max_nodes: int = 2000
    time_limit: float | None = None

    def __post_init__(self) -> None:
        if self.max_nodes < 1:
            raise ConfigError(f"Option solver.max_nodes is {self.max_nodes}. Give 1 or more.")
        if self.time_limit is not None and self.time_limit <= 0:
            raise ConfigError(f"Option solver.time_limit is {self.time_limit:g}. Give seconds above 0, or null.")
