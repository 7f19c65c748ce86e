"""The orchestrator: config -> scenario -> evaluator -> estimator -> result."""

import importlib.metadata
import os
import platform
import time
from collections.abc import Mapping
from contextlib import closing
from dataclasses import asdict, replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from . import _options
from ._errors import ConfigError, HarnessError
from ._evaluator import Evaluator
from ._findings import Findings
from ._folder import FAILURES, RunFolder
from ._registry import Choice, Registry
from ._result import Result, verdict_on
from ._review import review
from ._scenario import Scenario
from ._settings import Settings
from .hookspecs import Run

Named = str | Mapping[str, Any]


def run(
    scenario: Scenario | Named,
    *,
    estimator: Named = "deep_prae",
    sampler: Named = "boundary",
    solver: Named = "native",
    budget: int = Settings.budget,
    seed: int = Settings.seed,
    confidence: float = Settings.confidence,
    require: float | None = Settings.require,
    workers: int = Settings.workers,
    out: str | os.PathLike[str] | None = None,
) -> Result:
    """Estimate and bound a scenario's failure probability.

    A plugin is chosen by name, or by a mapping of its name and options, such as
    `{"name": "idm", "sigma": 0.25}`.

    Args:
        budget: The most simulator calls to make.
        seed: Fixes the whole run.
        confidence: Of the interval, and of each bound on its own.
        require: A limit on the probability, which gives the result a verdict.
        workers: Processes that run the simulator. With 1, it runs in this process.
        out: A new folder for the result. Without it nothing is written.

    Raises:
        ConfigError: The configuration or an input is wrong.
        RunError: The run cannot go on.
    """
    named = {"estimator": estimator, "sampler": sampler, "solver": solver}
    settings = {
        "budget": budget,
        "seed": seed,
        "confidence": confidence,
        "require": require,
        "workers": workers,
    }
    if out is not None and not isinstance(out, str | os.PathLike):
        raise ConfigError(f"out must be the path of a folder, not {out!r}.")
    return execute(
        Registry(),
        scenario if isinstance(scenario, Scenario) else choice_of("scenario", scenario),
        {kind: choice_of(kind, given) for kind, given in named.items()},
        settings,
        None if out is None else Path(out),
    )


def execute(
    registry: Registry,
    scenario: Scenario | Choice,
    methods: Mapping[str, Choice],
    given_settings: Mapping[str, Any],
    out: Path | None,
) -> Result:
    """One run, for the command line and for `run` alike. `methods` are keyed by kind."""
    started = time.perf_counter()
    settings = Settings(**_options.resolve(Settings, given_settings))
    choices = {"executor": Choice("serial" if settings.workers == 1 else "processes"), **methods}
    if isinstance(scenario, Choice):
        choices["scenario"] = scenario
    built: dict[str, Any] = {"scenario": scenario}
    options: dict[str, Any] = asdict(settings)
    for kind, choice in choices.items():
        built[kind], resolved = registry.build(kind, choice)
        options[kind] = {"name": choice.name, "options": resolved}
    tested = built["scenario"]
    if not isinstance(tested, Scenario):
        raise ConfigError(f"The scenario's factory returned {type(tested).__name__}. Return a harness.Scenario.")

    # One BLAS thread is faster on matrices this small, and keeps a seed's result off the core count.
    # The simulator gets the caller's threads back.
    blas = ThreadpoolController().select(user_api="blas")
    callers_threads = {pool["prefix"]: pool["num_threads"] for pool in blas.info()}
    evaluator = Evaluator(
        tested,
        settings.budget,
        built["executor"],
        settings.workers,
        lambda stage, calls: registry.hook.harness_progress(stage=stage, calls=calls, budget=settings.budget),
        lambda: blas.limit(limits=callers_threads),
    )

    def result_of(findings: Findings) -> Result:
        diagnostics = findings.diagnostics | {"failures_seen": evaluator._failure_count}
        findings = replace(findings, diagnostics=diagnostics, warnings=findings.warnings + registry.warnings)
        seconds = time.perf_counter() - started
        return Result(
            **vars(findings),
            scenario=tested.name,
            estimator=methods["estimator"].name,
            seed=settings.seed,
            calls=evaluator.calls,
            confidence=settings.confidence,
            verdict=verdict_on(findings, settings.require),
            options=options,
            versions=_versions(),
            timings={
                "total": seconds,
                "simulator": evaluator._seconds,
                "harness": seconds - evaluator._seconds,
            },
        )

    folder = None if out is None else RunFolder(out)
    rng = np.random.default_rng(settings.seed)
    try:
        if folder:  # what remains if the process is killed
            folder.write_result(result_of(Findings(status="interrupted")))
        with closing(built["executor"]), blas.limit(limits=1):
            job = Run(tested, evaluator, built["sampler"], built["solver"], rng, settings.confidence)
            result = result_of(review(built["estimator"].estimate(job), tested))
    except BaseException as error:
        if folder and evaluator.calls == 0:
            folder.release()
        elif folder:
            _save(folder, result_of(_stopped_by(error)), evaluator)
        raise
    if folder:
        _save(folder, result, evaluator)
    registry.hook.harness_finished(result=result)
    return result


def choice_of(kind: str, given: Named) -> Choice:
    """A plugin as `run` takes it: a name, or a mapping of its name and options."""
    if isinstance(given, str):
        return Choice(given)
    if isinstance(given, Mapping) and isinstance(given.get("name"), str):
        return Choice(given["name"], {key: value for key, value in given.items() if key != "name"})
    remedy = " To use a factory, call it first." if kind == "scenario" and callable(given) else ""
    raise ConfigError(f"{kind} must be a name, or a mapping with 'name' and options, not {given!r}.{remedy}")


def _stopped_by(error: BaseException) -> Findings:
    if isinstance(error, KeyboardInterrupt):
        return Findings(status="interrupted")
    return Findings(status="error", warnings=[str(error) if isinstance(error, HarnessError) else repr(error)])


def _save(folder: RunFolder, result: Result, evaluator: Evaluator) -> None:
    scenario, failures = evaluator.scenario, evaluator._failures
    rows = np.column_stack([scenario.to_physical(failures.points), failures.margins])
    folder.write_table(FAILURES, [*scenario.inputs, "margin"], rows.tolist())
    folder.write_result(result)


@cache
def _versions() -> dict[str, str]:
    versions = {"python": platform.python_version()}
    for package in ("deep-prae-harness", "numpy", "scipy", "torch", "numba", "pyscipopt", "gurobipy"):
        for distribution in importlib.metadata.distributions(name=package):
            versions.setdefault(package, distribution.version)
    return versions
