"""Answers a request for calls: from the journal where it can, and from the simulator otherwise."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from .._config.settings import Settings
from .._errors import RunError
from .._scenario.details import Details
from .._scenario.scenario import Scenario
from .dispatch import Finished
from .faults import LEAST_TO_STOP, Faults
from .journal import Journal
from .records import Record
from .request import Diverged, Request
from .samples import Samples
from .scales import Scales
from .seeds import takes_seeds
from .signal_store import SignalStore
from .simulator import Executor
from .workers import Workers


class _Answers:
    """The state of one request."""

    def __init__(self, count: int) -> None:
        self.margins = np.full(count, np.nan)
        self.errors: dict[int, str] = {}
        self.done = np.zeros(count, dtype=bool)
        self.count = 0
        self.details: list[tuple[np.ndarray, Details | None]] = []

    def add(self, batch: Finished) -> None:
        settled = np.ones(len(batch.rows), dtype=bool) if batch.error else ~np.isnan(batch.margins)
        rows = batch.rows
        self.count += int(np.count_nonzero(settled)) - int(np.count_nonzero(self.done[rows]))
        self.margins[rows], self.done[rows] = batch.margins, settled
        if batch.details or self.details:
            self.details.append((rows, batch.details and replace(batch.details, outputs=None)))
        if batch.error:
            self.errors |= dict.fromkeys(rows.tolist(), batch.error)

    def leading_faults(self) -> np.ndarray:
        """Which rows are faults, up to the first unfinished one. That does not depend on the order of finishing."""
        return np.isnan(self.margins if self.count == len(self.done) else self.margins[: self.done.argmin()])

    def forget_faults(self) -> Finished:
        """Returns the batch that says so."""
        rows = np.flatnonzero(self.done & np.isnan(self.margins))
        self.add(batch := Finished(rows, self.margins[rows]))
        self.errors = {row: error for row, error in self.errors.items() if self.done[row]}
        return batch


@dataclass
class Caller:
    """Serves one pass of an estimator.

    Args:
        seed: Gives the calls' seeds. None if the margin takes none.
        next_call: The index in the journal of the next call.
        finished: The run's calls so far, those of earlier passes and of an unfinished request too.
        on_recovered: Gets each record of format 1 that a request matched, with all that it lacked.
        before_storing: Called whenever new calls have finished.
        keeps_parts: Whether the estimator may learn from them.
    """

    workers: Workers
    faults: Faults
    journal: Journal
    seed: int | None = None
    next_call: int = 0
    finished: int = 0
    on_recovered: Callable[[Record], None] = lambda record: None
    before_storing: Callable[[], None] = lambda: None
    scales: Scales = field(default_factory=lambda: Scales(None))
    signals: SignalStore | None = None
    keeps_parts: bool = True

    def samples(self, request: Request, on_progress: Callable[[], None]) -> Samples:
        count, before = len(request.values), self.finished
        answers = self._stored_answers(request)
        # If these stopped the run before, their cause may be gone.
        forgotten = [answers.forget_faults()] if self._stop_at(before, answers) is not None else []
        self.finished = before + answers.count

        def take(batch: Finished) -> None:
            self.before_storing()
            if batch.details and not self.keeps_parts:
                batch = replace(batch, details=replace(batch.details, parts=None))
            for each in (*forgotten, batch):  # not sooner, so that a run which makes no call changes nothing
                if len(each.rows):
                    self.journal.append(record := request.record(each))
                    if self.signals:
                        self.signals.append(record, request.points[each.rows])
            forgotten.clear()
            answers.add(batch)
            self.finished = before + answers.count
            on_progress()
            if self._stop_at(before, answers) is not None:
                raise _TooManyFaults

        try:
            if answers.count < count:
                self.workers.simulate(request, np.flatnonzero(~answers.done), take)
        except _TooManyFaults:
            rows = self._stop_at(before, answers) or count
            self._note_faults(request, before, answers, rows)
            raise self.faults.stop(before + rows) from None
        self._note_faults(request, before, answers, count)
        self.next_call += count
        return self.scales.samples(request.points, answers.margins, Details.placed(count, answers.details))

    def _stored_answers(self, request: Request) -> _Answers:
        answers = _Answers(len(request.values))
        records = self.journal.settled(request.first, request.first + len(request.values))
        matched = [record for record in records if request.is_answered_by(record)]
        for record in matched:
            answers.add(batch := request.finished(record))
            if record.digest:
                self.on_recovered(request.record(batch))
        if len(matched) < len(records):
            raise Diverged
        for record in records:
            self.workers.observe(request, request.finished(record))
        return answers

    def _stop_at(self, before: int, answers: _Answers) -> int | None:
        if self.faults.count + len(answers.errors) < LEAST_TO_STOP:
            return None
        return self.faults.too_many_at(before, answers.leading_faults(), answers.count == len(answers.done))

    def _note_faults(self, request: Request, before: int, answers: _Answers, rows: int) -> None:
        self.faults.recent += int(np.isnan(answers.margins[max(self.faults.since - before, 0) : rows]).sum())
        wrong = np.array(sorted(row for row in answers.errors if row < rows), dtype=int)
        batch, errors = request.batch(wrong), [answers.errors[row] for row in wrong.tolist()]
        self.faults.add(request.first + wrong, batch.values, batch.seeds, answers.margins[wrong], errors)


def plain_caller(scenario: Scenario, executor: Executor) -> Caller:
    """With the default settings and no folder, for trying a method on its own."""
    settings = Settings()
    faults = Faults(scenario.layout, settings.max_fault_share)
    seed = settings.seed if takes_seeds(scenario.margin) else None
    return Caller(Workers(scenario, settings, executor), faults, Journal(), seed, scales=Scales(scenario._judge))


class _TooManyFaults(RunError):
    """Leaves the dispatch loop."""
