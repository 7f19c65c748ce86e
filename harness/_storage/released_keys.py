"""The first release kept under `diagnostics` what are now typed fields. This module alone knows those keys."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict, replace
from typing import Any

from scipy.special import ndtri

from .._results.findings import Bound, Checkpoint, DesignPoint, Findings, SearchSummary
from .._results.result import Result


def with_released_keys(result: Result, first_faults: list[dict[str, Any]]) -> Result:
    """Programs that read the keys keep working."""
    keys: dict[str, Any] = {"failures_seen": result.failures_seen}
    if result.faults:
        keys["faults"] = {"count": result.faults, "first": first_faults}
    if result.estimate_without_faults is not None:
        keys["estimate_without_faults"] = result.estimate_without_faults
    if empirical := [each.value for each in result.bounds if (each.side, each.grade) == ("upper", "empirical")]:
        keys["empirical_upper"] = max(empirical)
    shown: dict[str, Any] = {"advice": " ".join(result.notes)} if result.notes else {}
    if running := [each for each in result.convergence if each.draws is not None]:
        columns = ("draws", "value", "low", "high")
        shown["convergence"] = {key: [getattr(each, key) for each in running] for key in columns}
    if result.design_points or result.search or "rounds" in result.diagnostics:
        shown["dominating_points"] = [_given(asdict(point)) for point in result.design_points]
    if search := result.search:
        complete = None if search.radius is None else search.status == "complete"
        shown["search"] = _given(asdict(search) | {"complete": complete, "seconds": None})
        shown |= _given({"search_seconds": search.seconds})
    return replace(result, diagnostics=shown | result.diagnostics | keys)


def typed(findings: Findings, confidence: float) -> Findings:
    """For an estimator that still writes the keys. None that is read here can decide a verdict."""
    keys = dict(findings.diagnostics)
    fields = _fields(keys, confidence)
    keys.pop("estimate_without_faults", None)
    unset = {name: value for name, value in fields.items() if getattr(findings, name) in (None, [])}
    return replace(findings, diagnostics=keys, **unset)


def migrated(result: Result) -> Result:
    """A result that the first release stored, with its fields filled in and its diagnostics as they were."""
    keys, bounds = result.diagnostics, result.every_bound()
    if isinstance(value := keys.get("empirical_upper"), float) and not result.tightest("upper", "empirical"):
        bounds.append(Bound(value, "empirical", (), "calibrated_classifier", side="upper"))
    counts = {"failures_seen": keys.get("failures_seen", 0), "faults": keys.get("faults", {}).get("count", 0)}
    return replace(result, bounds=bounds, **counts, **_fields(keys, result.confidence))


def _fields(keys: dict[str, Any], confidence: float) -> dict[str, Any]:
    """A key to which an estimator gave another meaning is passed over."""

    def convergence() -> list[Checkpoint]:
        if not keys.get("rounds"):
            columns = [map(float, keys["convergence"][key]) for key in ("value", "low", "high")]
            return list(map(Checkpoint, *columns, map(int, keys["convergence"]["draws"])))
        reach = float(ndtri((1 + confidence) / 2))
        rounds = [[float(each[key]) for key in ("value", "std_error", "weight")] for each in keys["rounds"]]
        return [Checkpoint(mean, mean - reach * error, mean + reach * error, weight=w) for mean, error, w in rounds]

    def search() -> SearchSummary:
        found = keys["search"]
        return SearchSummary(found["status"], found["proven_distance"], found.get("radius"), keys.get("search_seconds"))

    readers: dict[str, Callable[[], Any]] = {
        "estimate_without_faults": lambda: float(keys["estimate_without_faults"]),
        "convergence": convergence,
        "design_points": lambda: [DesignPoint(**each) for each in keys["dominating_points"]],
        "search": search,
        "notes": lambda: [str(keys["advice"])],
    }
    fields = {}
    for name, read in readers.items():
        with suppress(KeyError, TypeError, ValueError, IndexError):
            fields[name] = read()
    return fields


def _given(content: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in content.items() if value is not None}
