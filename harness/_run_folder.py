"""The files of one run, and the checks that let it be resumed."""

from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np

from ._calls.journal import Journal
from ._calls.witnesses import Witnesses
from ._errors import ConfigError
from ._evaluator import Evaluator
from ._fingerprint import Fingerprint
from ._folder import FAILURES, FAULTS, JOURNAL, LOCK, PLOTS, REPORT, RESULT, Folder
from ._imports import Sources
from ._manifest import MANIFEST, Manifest
from ._report.gathering import gathered
from ._report.page import sparing_the_result
from ._result import Result
from ._scenario import Scenario
from ._settings import MAY_CHANGE


class RunFolder(Folder):
    """Use `opened`. If `witnesses` is set, they must confirm the scenario before the run adds anything."""

    journal: Journal
    witnesses: Witnesses | None = None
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
        with sparing_the_result(self.path / PLOTS):
            self.write(PLOTS, gathered(result, evaluator, command()).encoded())
        self.ensure_report()

    def ensure_report(self) -> None:
        if not self.holds(REPORT):
            with sparing_the_result(self.path / REPORT):
                from ._report.run import write_run_report  # imports Matplotlib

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
        self.witnesses = None if now in known else Witnesses()
