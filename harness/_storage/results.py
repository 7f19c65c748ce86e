"""Reads `result.json` back."""

from pathlib import Path
from typing import Any

from .._errors import ConfigError
from .._results.findings import Assumption, Bound, Estimate
from .._results.result import FORMAT, Result
from .._results.verdict import Decision
from .folder import RESULT, read_stored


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
