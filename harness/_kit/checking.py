"""Builds a plugin, and puts it through the checks of its kind."""

import traceback
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass
from typing import Any

from .._config.options import REQUIRED, option_defaults
from .._errors import ConfigError
from .._registry import Choice, Registry
from .._scenario.scenario import Scenario
from . import estimator_checks, executor_checks, sampler_checks, scenario_checks, solver_checks
from .checks import Line, cause_of
from .probe import Probe

BUILT = "can be built"
METHODS = {
    "sampler": ("explore",),
    "estimator": ("estimate",),
    "solver": ("solve",),
    "executor": ("start", "capacity", "submit", "close"),
}


@dataclass
class Examination:
    """Of one plugin. One that the user did not ask for by name may decline to be built."""

    registry: Registry
    kind: str
    choice: Choice
    by_name: bool
    probe: Probe | None = None  # of a scenario, once it is built

    def lines(self) -> Iterator[Line]:
        try:
            plugin = self._build()
        except (Exception, SystemExit) as error:
            excused = not self.by_name and (self._lacks_an_option() or _is_own_refusal(error))
            yield Line(BUILT, "skipped" if excused else "FAILED", cause_of(error))
            return
        if flaw := self._flaw(plugin):
            yield Line(BUILT, "FAILED", f"The factory returned {type(plugin).__name__}{flaw}")
            return
        yield Line(BUILT, "ok")
        yield from self._tried(plugin)

    def _build(self) -> Any:
        return self.registry.build(self.kind, self.choice)[0]

    def _lacks_an_option(self) -> bool:
        defaults = option_defaults(self.registry.factories[self.kind][self.choice.name])
        return any(value is REQUIRED and name not in self.choice.options for name, value in defaults.items())

    def _flaw(self, plugin: object) -> str | None:
        if self.kind == "scenario":
            return None if isinstance(plugin, Scenario) else ". Return a harness.Scenario."
        if isinstance(plugin, type):
            return ", a class. Return an instance, or offer the class itself as the factory."
        missing = [name for name in METHODS[self.kind] if not callable(getattr(plugin, name, None))]
        return f", which has no method {missing[0]}. See harness.hookspecs.{self.kind.title()}." if missing else None

    def _tried(self, plugin: Any) -> Iterator[Line]:
        if self.kind == "scenario":
            self.probe = Probe(plugin)
            with closing(self.probe.simulator):
                yield from scenario_checks.suite_for(self.probe).tried_on(self.probe)
        elif self.kind == "sampler":
            yield from sampler_checks.SUITE.tried_on(sampler_checks.SamplerTrial(self.registry, self._build))
        elif self.kind == "estimator":
            yield from estimator_checks.SUITE.tried_on(estimator_checks.EstimatorTrial(self.registry, self._build))
        elif self.kind == "solver":
            yield from solver_checks.SUITE.tried_on(plugin)
        else:
            yield from executor_checks.tried_and_closed(executor_checks.ExecutorTrial(plugin, self._build))


def _is_own_refusal(error: BaseException) -> bool:
    """Whether the plugin itself asked for an option or a package, and was not refused by the core."""
    *_, (frame, _) = traceback.walk_tb(error.__traceback__)
    return isinstance(error, ConfigError) and not frame.f_globals.get("__name__", "").startswith("harness._")
