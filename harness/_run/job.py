"""The orchestrator: config -> scenario -> evaluator -> estimator -> result."""

import importlib.metadata
import platform
import time
from collections.abc import Mapping
from contextlib import closing, suppress
from dataclasses import asdict, replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from .._config.options import option_defaults, resolve_options
from .._config.settings import Settings
from .._errors import ConfigError, HarnessError, RunError
from .._evaluation.caller import Caller
from .._evaluation.evaluator import Evaluator
from .._registry import Choice, Registry
from .._report.command_line import run_command
from .._results.findings import Findings
from .._results.result import Result
from .._results.review import allow_for_faults, review
from .._results.verdict import advised, decide
from .._scenario.scenario import Scenario
from .._storage.folder import RESULT
from .._storage.manifest import Manifest, storable
from .._storage.results import finished_result
from ..hookspecs import Run
from .folder import RunFolder


def execute(
    registry: Registry,
    scenario: Scenario | Choice,
    methods: Mapping[str, Choice],
    given_settings: Mapping[str, Any],
    out: Path | None,
    resume: bool = False,
) -> Result:
    """One run, for the command line and for `run` alike. `methods` are keyed by kind."""
    job = _Job(registry, scenario, methods, Settings(**resolve_options(Settings, given_settings)))
    if out is None:
        result = job.perform()
    else:
        with RunFolder(out, job.scenario, job.manifest()).opened(resume) as folder:
            result = _perform_in(folder, job)
    registry.hook.harness_finished(result=result)
    return result


def _perform_in(folder: RunFolder, job: "_Job") -> Result:
    finished = finished_result(folder.path) if folder.resumed else None
    if finished and not folder.spot_check:
        folder.ensure_report()
        return finished
    job.connect(folder)
    try:
        if not folder.resumed:  # what remains if the process is killed
            folder.write_json(RESULT, job.result_of(Findings(status="interrupted")).to_dict())
        result = job.perform()
    except BaseException as error:
        if isinstance(error, ConfigError) and folder.journal.empty and not folder.resumed:
            folder.discard()
        elif not finished and (folder.journal.written or not folder.resumed):
            with suppress(RunError):  # a full disk must not hide why the run stopped
                folder.note_scenario()
                folder.save(job.result_of(_stopped_by(error)), job.evaluator, job.command)
        raise
    if finished:
        folder.ensure_report()
        return finished
    folder.note_scenario()
    folder.save(result, job.evaluator, job.command)
    return result


class _Job:
    """The plugins of one run, built and connected."""

    def __init__(
        self, registry: Registry, scenario: Scenario | Choice, methods: Mapping[str, Choice], settings: Settings
    ) -> None:
        self._started = time.perf_counter()
        self._registry, self._settings = registry, settings
        self._choices = {**methods, **({"scenario": scenario} if isinstance(scenario, Choice) else {})}
        self._built: dict[str, Any] = {"scenario": scenario}
        self._options: dict[str, Any] = asdict(settings)
        default_executor = Choice("serial" if settings.workers == 1 else "processes")
        for kind, choice in ({"executor": default_executor} | self._choices).items():
            self._built[kind], resolved = registry.build(kind, choice)
            self._options[kind] = {"name": choice.name, "options": resolved}
        self.scenario: Scenario = self._built["scenario"]
        if not isinstance(self.scenario, Scenario):
            returned = type(self.scenario).__name__
            raise ConfigError(f"The scenario's factory returned {returned}. Return a harness.Scenario.")
        self._blas = ThreadpoolController().select(user_api="blas")
        self.connect(None)

    def manifest(self) -> Manifest:
        """With every default filled in, so that a default written out is the same choice."""
        choices = {
            kind: storable(Choice(choice.name, self._options[kind]["options"])) or storable(choice)
            for kind, choice in self._choices.items()
        }
        return Manifest(
            name=self.scenario.name,
            choices={kind: choice for kind, choice in choices.items() if choice},
            settings=asdict(self._settings),
            plugins=[str(file) for file in self._registry.files],
            directory=str(Path.cwd()),
        )

    def command(self) -> str:
        """What repeats the run."""
        factories = self._registry.factories
        defaults = {kind: option_defaults(factories[kind][choice.name]) for kind, choice in self._choices.items()}
        return run_command(self.manifest(), defaults)

    def connect(self, folder: RunFolder | None) -> None:
        budget, hook = self._settings.budget, self._registry.hook
        callers_threads = {pool["prefix"]: pool["num_threads"] for pool in self._blas.info()}
        self._caller = Caller(
            self.scenario,
            self._settings,
            self._built["executor"],
            folder.journal if folder else None,
            folder.spot_check if folder else None,
            lambda: self._blas.limit(limits=callers_threads),
        )
        self.evaluator = Evaluator(
            self.scenario,
            budget,
            self._caller,
            lambda stage, calls: hook.harness_progress(stage=stage, calls=calls, budget=budget),
        )

    def perform(self) -> Result:
        built, settings = self._built, self._settings
        rng = np.random.default_rng(settings.seed)
        # One BLAS thread is faster on matrices this small, and keeps a seed's result off the core count.
        # The simulator gets the caller's threads back.
        with closing(built["executor"]), self._blas.limit(limits=1):
            run = Run(self.scenario, self.evaluator, built["sampler"], built["solver"], rng, settings.confidence)
            findings = built["estimator"].estimate(run)
            self._caller.confirm_scenario()
        if not isinstance(findings, Findings):
            raise RunError(f"The estimator returned {type(findings).__name__}. It must return Findings.")
        handled = getattr(built["estimator"], "handles_faults", False)
        findings = allow_for_faults(findings, self._caller.faults, self.evaluator.calls, handled)
        return self.result_of(review(findings, self.scenario, self.evaluator._failures.points))

    def result_of(self, findings: Findings) -> Result:
        caller, settings = self._caller, self._settings
        diagnostics = findings.diagnostics | {"failures_seen": self.evaluator._failure_count}
        if caller.faults.count:
            diagnostics["faults"] = caller.faults.described()
        findings = replace(findings, diagnostics=diagnostics, warnings=findings.warnings + self._registry.warnings)
        verdict = decision = None
        if settings.require is not None:
            verdict, decision = decide(findings, settings.require, settings.evidence)
            decision = advised(decision, findings, caller.finished, settings.confidence)
        seconds = time.perf_counter() - self._started
        return Result(
            **vars(findings),
            scenario=self.scenario.name,
            estimator=self._choices["estimator"].name,
            seed=settings.seed,
            calls=caller.finished,
            confidence=settings.confidence,
            verdict=verdict,
            decision=decision,
            options=self._options,
            versions=_versions(),
            timings={"total": seconds, "simulator": caller.seconds, "harness": seconds - caller.seconds},
        )


def _stopped_by(error: BaseException) -> Findings:
    if isinstance(error, KeyboardInterrupt):
        return Findings(status="interrupted")
    return Findings(status="error", warnings=[str(error) if isinstance(error, HarnessError) else repr(error)])


@cache
def _versions() -> dict[str, str]:
    versions = {"python": platform.python_version()}
    for package in ("deep-prae-harness", "numpy", "scipy", "torch", "numba", "pyscipopt", "gurobipy"):
        for distribution in importlib.metadata.distributions(name=package):
            versions.setdefault(package, distribution.version)
    return versions
