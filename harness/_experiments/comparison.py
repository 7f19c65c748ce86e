"""Methods side by side on one scenario, as one of its options varies."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from .._config.options import resolve_options
from .._errors import ConfigError, unknown
from .._registry import Choice
from .._results.result import Result
from .._run.api import choice_of
from .._run.orchestrator import execute
from .comparison_plot import Entry, plot
from .exhibit import Context, Exhibit

COLUMNS = [
    *("method", "truth", "status", "calls", "estimate", "interval_low", "interval_high"),
    *("lower", "lower_grade", "upper", "upper_grade", "paper_estimate", "paper_half_width", "run"),
]


@dataclass(frozen=True)
class Method:
    """One row of the comparison. What it leaves out is as on the command line."""

    estimator: Any
    sampler: Any = None
    scenario: dict = field(default_factory=dict)  # options on top of the experiment's
    budget_share: float = 1.0
    paper: dict = field(default_factory=dict)  # (estimate, half-width) by the option's value


def comparison(
    title: str, scenario: str, option: str, values: list, truths: dict, methods: dict, only: list | None = None
) -> Callable[[Context], Exhibit]:
    """`truths` is by the option's value, and `methods` by label. `only` keeps the methods that it lists."""
    if not isinstance(values, list) or not values or not isinstance(only, list | None):
        raise ConfigError("Options experiment.values and experiment.only must be lists, such as [1.0,1.8].")
    for value in values:
        if isinstance(value, list | dict) or value not in truths:
            raise ConfigError(f"No true probability is known at {option}={value}. Choose from {list(truths)}.")
    for label in only or []:
        if not isinstance(label, str) or label not in methods:
            raise unknown("method", label, methods)
    chosen = {label: _method(label, methods[label]) for label in only or methods}

    def perform(context: Context) -> Exhibit:
        entries: list[Entry] = []
        for value in dict.fromkeys(values):
            for label, method in chosen.items():
                context.announce(f"{label} at {option}={value}")
                folder = f"runs/{len(entries)}"
                result = _run(context, Choice(scenario, {option: value} | method.scenario), method, folder)
                entries.append(Entry(value, label, truths[value], result, method.paper.get(value), folder))
        header = [option, "method", "status", "estimate / truth", "lower / truth", "upper / truth", "paper / truth"]
        digest = [header, *map(_digest, entries)]
        if not any(entry.paper for entry in entries):
            digest = [row[:-1] for row in digest]
        return Exhibit(title, [option, *COLUMNS], list(map(_row, entries)), digest, plot(title, option, entries))

    return perform


def _method(label: str, given: dict[str, Any]) -> Method:
    resolve_options(Method, given, prefix=f"experiment.methods.{label}.")
    return Method(**given)


def _run(context: Context, scenario: Choice, method: Method, folder: str) -> Result:
    named = {"estimator": method.estimator, "sampler": method.sampler}
    methods = dict(context.methods) | {kind: choice_of(kind, given) for kind, given in named.items() if given}
    settings = dict(context.settings)
    if isinstance(settings["budget"], int | float):
        settings["budget"] = round(method.budget_share * settings["budget"])
    try:
        return execute(context.registry, scenario, methods, settings, context.folder / folder)
    except ConfigError as error:
        if method.budget_share == 1:
            raise
        raise ConfigError(f"{error} This method gets {method.budget_share:.0%} of the experiment's budget.") from error


def _row(entry: Entry) -> list[Any]:
    result = entry.result
    cells: list[Any] = [entry.value, entry.label, entry.truth, result.status, result.calls]
    cells += (result.estimate.value, *result.estimate.interval) if result.estimate else (None, None, None)
    for bound in (result.lower, result.upper):
        cells += (bound.value, bound.grade) if bound else (None, None)
    return [*cells, *(entry.paper or (None, None)), entry.folder]


def _digest(entry: Entry) -> list[str]:
    result, truth = entry.result, entry.truth

    def ranged(value: float, low: float, high: float) -> str:
        return f"{value / truth:.3g} ({low / truth:.3g} to {high / truth:.3g})"

    estimate = ranged(result.estimate.value, *result.estimate.interval) if result.estimate else ""
    bounds = [f"{bound.value / truth:.3g} {bound.grade}" if bound else "" for bound in (result.lower, result.upper)]
    paper = ranged(entry.paper[0], entry.paper[0] - entry.paper[1], sum(entry.paper)) if entry.paper else ""
    return [str(entry.value), entry.label, entry.status, estimate, *bounds, paper]
