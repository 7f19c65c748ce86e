"""Keeps the executor busy, narrows an error to the row that causes it, and lets no retry hide one.

A retry of a noisy simulator draws its noise again, so a crash that the noise caused would vanish. An error that does
not come back is therefore a fault, unless the simulator is shown to repeat itself; see docs/guarantees.md.
"""

from collections import deque
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from dataclasses import dataclass, field, replace
from typing import Protocol

import numpy as np

from .._errors import HarnessError
from .._scenario.details import Details
from .forgiveness import CONFIRMATIONS, NAN, UNREPEATED, Plateaus, is_own_outcome
from .noise import MATERIAL, agree
from .simulator import LONGEST_ERROR, Batch, Executor, Outcome

SIZE_TRIALS = 5  # times that copies of one good row must raise, before the size of the batch is blamed
FUTILE_RETRIES = 10  # in a row that lost their worker again; a further one would only cost another restart


@dataclass(frozen=True)
class Finished:
    """Ascending rows of a request. A NaN is a fault if there is an `error`, and otherwise still to be retried.

    An error beside a margin did not come back, and counts for nothing.
    """

    rows: np.ndarray
    margins: np.ndarray
    seconds: float = 0.0
    error: str = ""
    noisy: bool = False
    warning: str = ""
    details: Details | None = None


class Pacing(Protocol):
    def next_size(self, waiting: int, running: list[int], capacity: int) -> int:
        """Rows for the next batch, or 0 to wait."""

    def parts_after_loss(self, rows: int) -> int:
        """How many parts to make of a batch whose worker died or timed out."""


@dataclass
class Habits:
    """What a run knows of its simulator's way with errors and batches."""

    repeats: bool | None = None  # whether the same call gives the same margin; None until an error makes it matter
    most_rows: int | None = None  # if it cannot take larger batches
    size_error: str = ""  # what it raises for those
    was_batched: bool = False
    futile_retries: int = 0
    crashes: list[str] = field(default_factory=list)  # errors that ended the run's process, until rows take them on
    plateaus: Plateaus = field(default_factory=Plateaus)


@dataclass
class _Split:
    """A batch that went wrong, of which `parts` are still to run. It is `explained` once one of them goes wrong too."""

    rows: np.ndarray
    error: str
    parts: int
    largest_part: int
    is_lost: bool
    explained: bool = False


@dataclass(frozen=True)
class _Attempt:
    rows: np.ndarray
    failed_before: int = 0
    alone: bool = False
    error: str = ""  # of an earlier attempt at just these rows
    split: _Split | None = None
    expected: np.ndarray | None = None  # the margins of a retry, if this attempt is to confirm them
    sizing: _Split | None = None  # whose size this attempt tries
    trials: int = 0  # that have confirmed either so far


@dataclass
class Dispatch:
    """One request. `finished` gets the rows of each batch as soon as they have margins, or are known to be faults."""

    executor: Executor
    pace: Pacing
    retries: int
    habits: Habits
    batch_of: Callable[[np.ndarray], Batch]
    finished: Callable[[Finished], None]
    singles: int = 0  # leading rows that run alone
    exact: bool = False  # whether batches keep their size though the simulator is noisy
    _running: dict["Future[Outcome]", _Attempt] = field(default_factory=dict)
    _again: deque[_Attempt] = field(default_factory=deque)
    _splits: list[_Split] = field(default_factory=list)
    _safe: dict[int, float] = field(default_factory=dict)  # the margins of split batches' rows that may take the blame
    _details: dict[int, Details] = field(default_factory=dict)  # the latest, of rows that an error may yet concern
    _carrier: int | None = None  # the row that is taking on a crash

    def run(self, waiting: np.ndarray) -> None:
        capacity = self.executor.capacity()
        try:
            while len(waiting) or self._running or self._again:
                while len(self._running) < capacity and (attempt := self._next(waiting, capacity)):
                    if len(waiting) and attempt.rows[0] == waiting[0]:
                        waiting = waiting[len(attempt.rows) :]
                    batch = replace(self.batch_of(attempt.rows), watched=bool(attempt.error))
                    self._running[self.executor.submit(batch)] = attempt
                for future in wait(self._running, return_when=FIRST_COMPLETED).done:
                    self._settle(future, self._running.pop(future))
                capacity = self.executor.capacity()
        except BaseException:
            self._keep_the_finished()
            raise
        for split in self._splits[::-1] if self.habits.repeats is False else ():
            if (
                split.explained and split.error != self.habits.size_error
            ):  # but the part's error was that of another draw
                self._blame_a_row(split)

    def _next(self, waiting: np.ndarray, capacity: int) -> _Attempt | None:
        running = self._running.values()
        if any(attempt.alone for attempt in running):
            return None
        if self._again:
            return None if self._again[0].alone and running else self._again.popleft()
        if not len(waiting):
            return None
        if self.habits.crashes and self._carrier is None:
            self._carrier = int(waiting[0])
            return _Attempt(waiting[:1], error=self.habits.crashes[0])
        if self._one_at_a_time or waiting[0] < self.singles:
            return _Attempt(waiting[:1])
        if self.habits.most_rows and not self.exact:
            return _Attempt(waiting[: self.habits.most_rows])
        size = self.pace.next_size(len(waiting), [len(each.rows) for each in running], capacity)
        return _Attempt(waiting[: min(size, self.habits.most_rows or size)]) if size else None

    @property
    def _one_at_a_time(self) -> bool:
        """Only then does an error name its row, without drawing the noise of the others again."""
        return self.habits.repeats is False and not self.exact

    def _settle(self, future: "Future[Outcome]", attempt: _Attempt) -> None:
        rows, is_lost, is_blameless = attempt.rows, False, False
        try:
            outcome = future.result()
        except HarnessError:
            raise
        except Exception as error:
            outcome, is_lost = Outcome(None, error=(str(error) or repr(error))[:LONGEST_ERROR]), True
            is_blameless = isinstance(error, BrokenExecutor) and not attempt.alone  # another batch may have done it
        if attempt.sizing:
            self._try_the_size(attempt, attempt.sizing, outcome)
        elif attempt.expected is not None:
            self._confirm(attempt, attempt.expected, outcome)
        elif outcome.margins is not None:
            self._take(attempt, outcome, outcome.margins)
        elif len(rows) > 1:
            self._divide(rows, outcome.error, is_lost)
        elif is_blameless:
            self._again.append(_Attempt(rows, attempt.failed_before, alone=True, error=outcome.error))
        elif (is_lost and self.habits.futile_retries >= FUTILE_RETRIES) or (
            outcome.lost_state and not self.habits.repeats
        ):
            self._fault(rows, outcome.error)
        else:
            self.habits.futile_retries += is_lost and attempt.failed_before > 0
            self._retry(attempt, rows, outcome.error)
        if split := attempt.split:
            split.parts -= 1
            split.explained |= outcome.margins is None
            if not split.parts and not split.explained:
                self._explain(split)

    def _take(self, attempt: _Attempt, outcome: Outcome, margins: np.ndarray) -> None:
        rows, undefined = attempt.rows, np.isnan(margins)
        self.habits.was_batched |= len(rows) > 1
        if outcome.details:
            for at in np.flatnonzero(undefined | bool(attempt.error or attempt.split)).tolist():
                self._details[int(rows[at])] = outcome.details[at : at + 1]
        # A row that fails anyway cannot stand for another's crash.
        is_spared = rows[0] == self._carrier and margins[0] <= 0 and self.habits.most_rows != 1
        if not attempt.error or (is_spared and attempt.error in self.habits.crashes):
            self._finish(_finished(rows, margins, outcome))
        elif not undefined.all():
            self._recovered(rows[~undefined], margins[~undefined], attempt.error, outcome.unseeded)
        if attempt.split:
            self._safe |= dict(zip(rows[margins > 0].tolist(), margins[margins > 0].tolist(), strict=True))
        by_cause: dict[str, list[int]] = {}
        for at in np.flatnonzero(undefined).tolist():
            by_cause.setdefault(outcome.causes.get(at, NAN)[:LONGEST_ERROR], []).append(at)
        for cause, places in by_cause.items():
            self._retry(attempt, rows[places], cause)

    def _divide(self, rows: np.ndarray, error: str, is_lost: bool) -> None:
        most_parts = self.pace.parts_after_loss(len(rows)) if is_lost else 2
        parts = np.array_split(rows, len(rows) if self.habits.repeats is False else min(most_parts, len(rows)))
        self._splits.append(split := _Split(rows, error, len(parts), len(parts[0]), is_lost))
        self._again.extendleft(_Attempt(part, split=split) for part in parts[::-1])

    def _retry(self, attempt: _Attempt, rows: np.ndarray, error: str) -> None:
        if attempt.failed_before < self.retries and self.habits.repeats is not False:
            self._again.appendleft(_Attempt(rows, attempt.failed_before + 1, attempt.alone, error))
        else:
            self._fault(rows, error)

    def _explain(self, split: _Split) -> None:
        """Its parts all went well, so either its size was the cause or the error did not come back."""
        if split.is_lost:  # a trial would cost a restart
            self._blame_a_row(split)
        elif split.error != self.habits.size_error or len(split.rows) <= (self.habits.most_rows or 0):
            safest = max(split.rows.tolist(), key=lambda row: self._safe.get(row, 0.0))
            self._again.appendleft(_Attempt(np.full(len(split.rows), safest), alone=True, sizing=split))

    def _try_the_size(self, attempt: _Attempt, split: _Split, outcome: Outcome) -> None:
        if outcome.error != split.error:
            self._blame_a_row(split)
        elif attempt.trials + 1 < SIZE_TRIALS:
            self._again.appendleft(replace(attempt, trials=attempt.trials + 1))
        else:
            self.habits.most_rows, self.habits.size_error = split.largest_part, split.error

    def _blame_a_row(self, split: _Split) -> None:
        """One of its rows went wrong, and the safe one that came nearest to failing stands for it."""
        if rows := [row for row in split.rows.tolist() if row in self._safe]:
            row = min(rows, key=self._safe.__getitem__)
            self._recovered(np.array([row]), np.array([self._safe.pop(row)]), split.error)

    def _recovered(self, rows: np.ndarray, margins: np.ndarray, error: str, drew: bool = False) -> None:
        self.habits.futile_retries = 0
        if self.habits.repeats:
            self._finish(Finished(rows, margins, error=error))
        elif drew or is_own_outcome(error):
            self._count(rows, error, is_noisy=True)
        elif self.habits.repeats is False or self.habits.plateaus.could_be_luck(margins).any():
            self._count(rows, error, is_noisy=False)
        else:
            self._again.appendleft(_Attempt(rows, error=error, expected=margins))

    def _confirm(self, attempt: _Attempt, expected: np.ndarray, outcome: Outcome) -> None:
        """Each such error is judged on its own, as a simulator may be noisy only in places."""
        if outcome.margins is None and not is_own_outcome(outcome.error):
            if attempt.failed_before < self.retries:
                self._again.appendleft(replace(attempt, failed_before=attempt.failed_before + 1))
            else:
                self._fault(attempt.rows, attempt.error)
        elif outcome.margins is None or outcome.unseeded or not agree(expected, outcome.margins).all():
            is_rounding = outcome.margins is not None and agree(expected, outcome.margins, 1.0, MATERIAL).all()
            self._count(attempt.rows, attempt.error, is_noisy=outcome.unseeded or not is_rounding)
        elif attempt.trials + 1 < CONFIRMATIONS:
            self._again.appendleft(replace(attempt, failed_before=0, trials=attempt.trials + 1))
        else:
            self._finish(Finished(attempt.rows, expected, error=attempt.error))

    def _count(self, rows: np.ndarray, error: str, is_noisy: bool) -> None:
        """An error that did not come back, and is not forgiven."""
        self.habits.repeats = False
        error = f"{error.rstrip('.')}. {UNREPEATED}"
        self._finish(Finished(rows, np.full(len(rows), np.nan), error=error, noisy=is_noisy))

    def _fault(self, rows: np.ndarray, error: str) -> None:
        self._finish(Finished(rows, np.full(len(rows), np.nan), error=error))

    def _finish(self, batch: Finished) -> None:
        crashes = self.habits.crashes
        if batch.rows[0] == self._carrier and (batch.error or not np.isnan(batch.margins[0])):
            self._carrier = None
            if self.habits.most_rows == 1:  # every crash was this row's own
                crashes.clear()
            elif batch.error.startswith(crashes[0].rstrip(".")):
                del crashes[0]
        if batch.error and self._details:
            known = [self._details.get(row) for row in batch.rows.tolist()]
            batch = replace(batch, details=Details.joined(known, [1] * len(known)))
        self.finished(batch)

    def _keep_the_finished(self) -> None:
        """They are paid for, whatever stopped the run."""
        for future, attempt in self._running.items():
            if future.done() and not future.cancelled() and future.exception() is None and not attempt.error:
                outcome = future.result()
                if outcome.margins is not None:
                    try:
                        self.finished(_finished(attempt.rows, outcome.margins, outcome))
                    except HarnessError:  # the reason for stopping is already on its way
                        continue


def _finished(rows: np.ndarray, margins: np.ndarray, outcome: Outcome) -> Finished:
    return Finished(rows, margins, outcome.seconds, "", outcome.noisy, outcome.warning, outcome.details)
