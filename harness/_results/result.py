"""The outcome of a run, as `result.json` stores it."""

import math
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from .findings import Findings
from .verdict import Decision, Verdict

FORMAT = 1


@dataclass(frozen=True, kw_only=True)
class Result(Findings):
    """An estimator's findings, with all that is needed to repeat the run."""

    scenario: str
    estimator: str
    seed: int
    calls: int
    confidence: float
    verdict: Verdict | None
    decision: Decision | None
    options: dict[str, Any]
    versions: dict[str, str]
    timings: dict[str, float]

    @property
    def finished(self) -> bool:
        """Whether the run reached its end, whatever it found."""
        return self.status not in ("interrupted", "error")

    def to_dict(self) -> dict[str, Any]:
        """The content of `result.json`."""
        content = _plain(asdict(self))
        first = ("scenario", "estimator", "seed", "status", "calls", "confidence", "verdict", "decision")
        return {"format": FORMAT} | {key: content[key] for key in first} | content


def _plain(value: Any) -> Any:
    """`value` in the types of strict JSON, which has null in place of NaN and infinity."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if value is None or isinstance(value, str | int) else str(value)
