"""The files of one run, and the checks that let it be resumed."""

from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np

from .._config.settings import MAY_CHANGE
from .._errors import ConfigError
from .._evaluation.evaluator import Evaluator
from .._evaluation.journal import Journal
from .._evaluation.spot_check import SpotCheck
from .._report.collect import collect_plot_data
from .._report.page import warn_on_failure
from .._results.result import Result
from .._scenario.scenario import Scenario
from .._storage.fingerprint import Fingerprint
from .._storage.folder import FAILURES, FAULTS, JOURNAL, LOCK, PLOTS, REPORT, RESULT, Folder
from .._storage.manifest import MANIFEST, Manifest
from .._storage.user_modules import Sources


class RunFolder(Folder):
    """Use `opened`. If `spot_check` is set, they must confirm the scenario before the run adds anything."""

    journal: Journal
    spot_check: SpotCheck | None = None
    resumed = False

    def __init__(self, path: Path, scenario: Scenario, manifest: Manifest) -> None:
        super().__init__(path)
        self._scenario, self._manifest, self._sources = scenario, manifest, Sources()

    @contextmanager
    def opened(self, resume: bool) -> Iterator["RunFolder"]:
        with self.held():
            fingerprint = Fingerprint.of(self._scenario, self._sources)
            if resume and self.holds(MANIFEST):
                self._compare(Manifest.read(self.path), fingerprint)
            elif self.holds(MANIFEST, RESULT, FAILURES, JOURNAL, REPORT):
                raise ConfigError(
                    f"{self.path} already holds a run, which is never overwritten. Choose a new folder, or finish "
                    "that run with `harness resume` or resume=True."
                )
            else:
                self._manifest = replace(self._manifest, fingerprints=[asdict(fingerprint)])
                self.write(MANIFEST, self._manifest.encoded())
            with closing(Journal(self.path / JOURNAL)) as self.journal:
                yield self

    def discard(self) -> None:
        """For a run that was refused before it had anything to keep."""
        self.remove(JOURNAL, RESULT, MANIFEST, LOCK)

    def note_scenario(self) -> None:
        """A margin may change what it holds as it runs, and the same object may be given again to resume."""
        known, now = self._manifest.fingerprints, asdict(Fingerprint.of(self._scenario, self._sources))
        if now not in known:
            self._manifest = replace(self._manifest, fingerprints=[*known, now])
            self.write(MANIFEST, self._manifest.encoded())

    def save(self, result: Result, evaluator: Evaluator, command: Callable[[], str]) -> None:
        """The result marks the run finished, so only the report follows it. `command` gives what repeats the run."""
        self.remove(REPORT, PLOTS)  # those of an earlier stop
        caller, failures, inputs = evaluator._caller, evaluator._failures, list(self._scenario.inputs)
        rows = np.column_stack([self._scenario.to_physical(failures.points), failures.margins]).tolist()
        if (seeds := caller.seeds(evaluator._failure_calls)) is not None:
            rows = [[*row, seed] for row, seed in zip(rows, seeds.tolist(), strict=True)]
        seed_column = ["seed"] * caller.seeded
        self.write_table(FAILURES, [*inputs, "margin", *seed_column], rows)
        if faults := caller.faults.kept:
            rows = [[*each.values, each.error, *[each.seed] * caller.seeded] for each in faults]
            self.write_table(FAULTS, [*inputs, "error", *seed_column], rows)
        else:
            self.remove(FAULTS)
        self.write_json(RESULT, result.to_dict())
        with warn_on_failure(self.path / PLOTS):
            self.write(PLOTS, collect_plot_data(result, evaluator, command()).encoded())
        self.ensure_report()

    def ensure_report(self) -> None:
        if not self.holds(REPORT):
            with warn_on_failure(self.path / REPORT):
                from .._report.run import write_run_report  # imports Matplotlib

                write_run_report(self.path)

    def _compare(self, stored: Manifest, now: Fingerprint) -> None:
        asked, remedy = self._manifest, "Restore it, or start again in a new folder."
        for name, value in stored.settings.items():
            if name not in MAY_CHANGE and asked.settings[name] != value:
                raise ConfigError(f"The run in {self.path} has {name}={value}, not {asked.settings[name]}. {remedy}")
        for kind, choice in stored.choices.items():
            if kind not in MAY_CHANGE and asked.choices.get(kind, choice) != choice:
                raise ConfigError(
                    f"The {kind} has changed since the run in {self.path} began: it was {choice.name} with "
                    f"{dict(choice.options) or 'no options'}. {remedy}"
                )
        known = [Fingerprint(**each) for each in stored.fingerprints]
        for part, what in (("declared", "name, inputs or declarations differ"), ("code", "code differs")):
            if getattr(now, part) not in {getattr(each, part) for each in known}:
                raise ConfigError(f"The scenario has changed since the run in {self.path} began: its {what}. {remedy}")
        self._manifest, self.resumed = stored, True
        self.spot_check = None if now in known else SpotCheck()
