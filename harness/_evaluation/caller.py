"""Answers a request for calls: from the journal where it can, and from the simulator otherwise."""

import time
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext

import numpy as np

from .._config.settings import Settings
from .._errors import ConfigError, RunError
from .._scenario.scenario import Scenario
from .dispatch import Dispatch
from .faults import LEAST_TO_STOP, Fault, Faults
from .journal import Journal, Record
from .pacing import Pace
from .simulator import SEEDS, Batch, Executor, Simulator, seeds_for, takes_seeds
from .spot_check import SpotCheck


class _Answers:
    """The state of one request."""

    def __init__(self, count: int) -> None:
        self.margins = np.full(count, np.nan)
        self.errors: dict[int, str] = {}
        self.done = np.zeros(count, dtype=bool)
        self.count = 0

    def add(self, record: Record) -> None:
        settled = np.ones(len(record.rows), dtype=bool) if record.error else ~np.isnan(record.margins)
        rows = record.rows
        self.count += int(np.count_nonzero(settled)) - int(np.count_nonzero(self.done[rows]))
        self.margins[rows], self.done[rows] = record.margins, settled
        if record.error:
            self.errors |= dict.fromkeys(rows.tolist(), record.error)

    def leading_faults(self) -> np.ndarray:
        """Which rows are faults, up to the first unfinished one. That does not depend on the order of finishing."""
        return np.isnan(self.margins if self.count == len(self.done) else self.margins[: self.done.argmin()])

    def forget_faults(self) -> Record:
        """Returns the record that says so."""
        rows = np.flatnonzero(self.done & np.isnan(self.margins))
        self.add(record := Record(rows, self.margins[rows]))
        return record


class Caller:
    def __init__(
        self,
        scenario: Scenario,
        settings: Settings,
        executor: Executor,
        journal: Journal | None = None,
        spot_check: SpotCheck | None = None,
        simulating: Callable[[], AbstractContextManager[object]] = nullcontext,
    ) -> None:
        self.seeded = takes_seeds(scenario.margin)
        if self.seeded and settings.budget > SEEDS:
            raise ConfigError(f"A margin that takes seeds can make at most {SEEDS:,} calls. Lower the budget.")
        self.faults = Faults(list(scenario.inputs), settings.max_fault_share)
        self.finished = 0  # calls, those of an unfinished request too
        self.seconds = 0.0
        self._simulator = Simulator(scenario.margin)
        self._pace = Pace(scenario.dimension, scenario.batch_size)
        self._settings, self._executor, self._simulating = settings, executor, simulating
        self._journal, self._spot_check = journal, spot_check
        self._started = False

    def seeds(self, calls: np.ndarray) -> np.ndarray | None:
        return seeds_for(self._settings.seed, calls) if self.seeded else None

    def margins(self, first: int, values: np.ndarray, on_progress: Callable[[], None]) -> np.ndarray:
        """A margin for each row of physical values, or NaN for a fault. `first` is the index of the first call."""
        answers, seeds = _Answers(len(values)), self.seeds(first + np.arange(len(values)))
        forgotten: list[Record] = []

        def batch_of(rows: np.ndarray) -> Batch:
            return Batch(values[rows], None if seeds is None else seeds[rows])

        def take(record: Record) -> None:
            answers.add(record)
            self.finished = first + answers.count
            if record.seconds and not record.error:
                self._pace.observe(len(record.rows), record.seconds)

        def finished(record: Record) -> None:
            if self._journal:
                for each in (*forgotten, record):  # not sooner, as the scenario may yet be refused
                    self._journal.append(first, values, each)
            forgotten.clear()
            take(record)
            on_progress()
            if self._stop_at(first, answers) is not None:
                raise _TooManyFaults

        for record in self._journal.recorded(first, values) if self._journal else ():
            take(record)
        if self._spot_check:
            self._spot_check.consider(values, answers.margins, batch_of)
        if self._stop_at(first, answers) is not None:  # these stopped the run before, and their cause may be gone
            forgotten.append(answers.forget_faults())
        try:
            if answers.count < len(values):
                self._simulate(np.flatnonzero(~answers.done), batch_of, finished)
        except _TooManyFaults:
            rows = self._stop_at(first, answers) or len(values)
            self._note_faults(first, values, seeds, answers, rows)
            raise self.faults.stop(first + rows) from None
        self._note_faults(first, values, seeds, answers, len(values))
        return answers.margins

    def confirm_scenario(self) -> None:
        """If there is doubt that the journal is this simulator's, settle it now."""
        spot_check, self._spot_check = self._spot_check, None
        if spot_check:
            spot_check.examine(self._simulator)

    def _simulate(
        self, rows: np.ndarray, batch_of: Callable[[np.ndarray], Batch], finished: Callable[[Record], None]
    ) -> None:
        started = time.perf_counter()
        try:
            with self._simulating():
                self.confirm_scenario()
                if not self._started:
                    self._started = True
                    self._executor.start(self._simulator, self._settings.workers)
                Dispatch(self._executor, self._pace, self._settings.retries, batch_of, finished).run(rows)
        finally:
            self.seconds += time.perf_counter() - started

    def _stop_at(self, first: int, answers: _Answers) -> int | None:
        if self.faults.count + len(answers.errors) < LEAST_TO_STOP:
            return None
        return self.faults.too_many_at(first, answers.leading_faults(), answers.count == len(answers.done))

    def _note_faults(
        self, first: int, values: np.ndarray, seeds: np.ndarray | None, answers: _Answers, rows: int
    ) -> None:
        faulty = np.flatnonzero(np.isnan(answers.margins[:rows])).tolist()
        self.faults.count += len(faulty)
        self.faults.kept += [
            Fault(first + row, values[row].tolist(), None if seeds is None else int(seeds[row]), answers.errors[row])
            for row in faulty[: self.faults.room]
        ]


class _TooManyFaults(RunError):
    """Leaves the dispatch loop."""
