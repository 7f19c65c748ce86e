"""A run as its folder holds it: the result, and every call as a table."""

import os
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from .._campaign.records import PLAN
from .._errors import ConfigError
from .._evaluation.journal import Journal
from .._evaluation.seeds import takes_seeds
from .._evaluation.stored_calls import StoredCalls, stored_calls
from .._registry import Registry
from .._results.findings import FailureSample
from .._results.result import Result
from .._results.reweighting import Basis, no_weights
from .._scenario.layout import Layout
from .._scenario.scenario import Scenario
from .._storage.failures import read_failures
from .._storage.fingerprint import Fingerprint
from .._storage.folder import FAILURES, JOURNAL, RESULT
from .._storage.manifest import Manifest
from .._storage.results import read_result
from .._storage.weights import read_weights
from .restore import scenario_of, surroundings
from .table import frames, joined

if TYPE_CHECKING:
    import pandas as pd

MOST_TABLE_CELLS = 200_000_000


def load(folder: str | os.PathLike[str], scenario: Scenario | None = None) -> Result:
    """The result of a stored run, finished or not. Its `table()` gives the calls.

    Args:
        scenario: Needed only if the run was given it as an object, and then only for the table of millions of cheap
            draws, or to reweight inputs that are declared by functions.

    Raises:
        ConfigError: The folder holds no run, or is damaged.
    """
    if not isinstance(folder, str | os.PathLike):
        raise ConfigError(f"load takes the path of a run's folder, not {folder!r}.")
    run = StoredRun(Path(folder).absolute(), scenario)
    run.manifest()
    if not (run.path / RESULT).exists():
        raise ConfigError(f"The run in {run.path} has no {RESULT}. Rebuild that with `harness resume`.")
    return read_result(run.path / RESULT)._with_calls(run.table, run.basis)


@dataclass(frozen=True)
class StoredRun:
    """It takes no lock and writes nothing, so it can read a run in progress."""

    path: Path
    scenario: Scenario | None = None
    plugins: list[Path] = field(default_factory=list)

    def manifest(self) -> Manifest:
        if (self.path / PLAN).exists():
            raise ConfigError(f"{self.path} holds a campaign. Give the folder of one job, such as {self.path / '0'}.")
        return Manifest.read(self.path)

    def table(self) -> "pd.DataFrame":
        layout, journal, blocks = self.calls()
        if (end := journal.end) * (len(layout.columns) + len(journal.outputs) + 4) > MOST_TABLE_CELLS:
            raise ConfigError(f"{end:,} calls are too many for one table. Use `harness export`, which writes in parts.")
        return joined(frames(layout, journal, blocks))

    def calls(self, regenerate: bool = True) -> tuple[Layout, Journal, Iterator[StoredCalls]]:
        """The inputs' layout, the journal, and its calls. Draws get their inputs only with `regenerate`."""
        manifest, journal = self.manifest(), Journal(self.path / JOURNAL)
        scenario = self._scenario(manifest) if journal.has_draws and regenerate else None
        if "inputs" in journal.header:
            layout, seed = Layout.from_stored(journal.header), journal.header["seed"]
        else:
            names, seeded = self._unlisted_names(manifest, journal)
            layout, seed = Layout.plain(names), manifest.settings["seed"] if seeded else None
        return layout, journal, stored_calls(journal, layout, seed, scenario)

    def basis(self) -> Basis:
        """What reweighting needs."""
        manifest = self.manifest()
        sample, scenario = read_weights(self.path, manifest.name)
        if sample is None:
            raise no_weights()
        return Basis(scenario or self._scenario(manifest), sample, read_failures(self.path).values)

    def _scenario(self, manifest: Manifest) -> Scenario:
        if (scenario := self.scenario) is None:
            try:
                with surroundings(manifest, self.plugins) as files:
                    scenario = scenario_of(manifest, Registry(files))
            except ConfigError as error:
                remedy = "From Python, call harness.load(FOLDER, scenario)."
                raise ConfigError(f"That needs the run's scenario. {error} {remedy}") from error
        if all(each["declared"] != Fingerprint.of(scenario).declared for each in manifest.fingerprints):
            raise ConfigError(f"The scenario's inputs are not those of the run in {self.path}. Restore them.")
        return scenario

    def _unlisted_names(self, manifest: Manifest, journal: Journal) -> tuple[list[str], bool]:
        """For format 1, whose journal has none. Also whether the margin takes seeds."""
        try:
            if (self.path / FAILURES).exists():
                failures = read_failures(self.path)
                return failures.names, failures.seeded
            scenario = self._scenario(manifest)
            return list(scenario.inputs), takes_seeds(scenario.margin)
        except ConfigError as error:
            warnings.warn(f"The inputs are numbered, as their names were not stored. {error}", stacklevel=1)
        records = journal.settled(0, journal.end)
        count = max((record.inputs.shape[1] for record in records if record.inputs is not None), default=1)
        return [f"input_{number + 1}" for number in range(count)], False


def table_in_memory(journal: Journal) -> "pd.DataFrame":
    if journal.full:
        raise ConfigError("The calls were too many to keep in memory. Give the run a folder with out=FOLDER.")
    layout = Layout.from_stored(journal.header)
    return joined(frames(layout, journal, stored_calls(journal, layout, journal.header["seed"], None)))


def basis_in_memory(scenario: Scenario, sample: FailureSample | None, failures: np.ndarray) -> Basis:
    """`failures` are in standard coordinates."""
    if sample is None:
        raise no_weights()
    return Basis(scenario, sample, scenario.to_physical(failures))
