"""What an estimator reports: figures, each with what it rests on."""

from dataclasses import dataclass, field
from typing import Any, Literal

Status = Literal["complete", "no_failure_found", "not_converged", "interrupted", "error"]
Grade = Literal["certified", "empirical"]


@dataclass(frozen=True)
class Estimate:
    """Aims at the failure probability. `interval` is two-sided at the run's confidence."""

    value: float
    std_error: float
    interval: tuple[float, float]


@dataclass(frozen=True)
class Bound:
    """One-sided at the run's confidence. `certified` holds at this sample size if `assumes` does."""

    value: float
    grade: Grade
    assumes: tuple[str, ...]
    method: str


@dataclass(frozen=True)
class Assumption:
    """How a declaration fared in `tests` tests. No number of tests proves it."""

    verdict: Literal["untested", "unrefuted", "refuted"]
    tests: int = 0
    counterexample: dict[str, Any] | None = None


@dataclass(frozen=True, kw_only=True)
class Findings:
    """An estimator's answer. A figure that the method does not give is None."""

    status: Status = "complete"
    estimate: Estimate | None = None
    lower: Bound | None = None
    upper: Bound | None = None
    assumptions: dict[str, Assumption] = field(default_factory=dict)
    diagnostics: dict[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
