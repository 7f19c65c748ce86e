"""The outcome of a run, as `result.json` stores it."""

import math
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ._errors import ConfigError
from ._findings import Assumption, Bound, Estimate, Findings
from ._folder import RESULT, read_stored
from ._verdict import Decision, Verdict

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


def read_result(path: Path) -> Result:
    content = read_stored(path, FORMAT)
    try:
        if estimate := content["estimate"]:
            content["estimate"] = Estimate(**estimate | {"interval": tuple(estimate["interval"])})
        content["lower"], content["upper"] = _bound(content["lower"]), _bound(content["upper"])
        if decision := content["decision"]:
            decision["bound"] = _bound(decision["bound"])
            content["decision"] = Decision(**decision)
        content["assumptions"] = {name: Assumption(**each) for name, each in content["assumptions"].items()}
        return Result(**content)
    except (KeyError, TypeError, AttributeError) as error:
        raise ConfigError(f"{path} is damaged. Restore it from a copy, or resume the run.") from error


def finished_result(folder: Path) -> Result | None:
    """None too if the file is damaged, since the journal can rebuild it."""
    try:
        result = read_result(folder / RESULT)
    except ConfigError:
        return None
    return result if result.finished else None


def _bound(stored: dict[str, Any] | None) -> Bound | None:
    return Bound(stored["value"], stored["grade"], tuple(stored["assumes"]), stored["method"]) if stored else None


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
