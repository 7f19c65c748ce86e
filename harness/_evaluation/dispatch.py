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
from .noise import agree, is_measured
from .simulator import LONGEST_ERROR, Batch, Executor, Outcome

NAN = "The margin is NaN"
UNREPEATED = "A retry went well, but the simulator was not shown to repeat itself"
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


class Pacing(Protocol):
    def next_size(self, waiting: int, running: list[int], capacity: int) -> int:
        """Rows for the next batch, or 0 to wait."""

    def parts_after_loss(self, rows: int) -> int:
        """How many parts to make of a batch whose worker died or timed out."""


@dataclass
class Habits:
    """What a run knows of its simulator's way with errors and batches."""

    repeats: bool | None = None  # whether the same call gives the same margin; None until an error makes it matter
    takes_batches: bool | None = None  # None until a batch of several rows has shown it
    futile_retries: int = 0
    crash: str = ""  # the error with which the run's process last ended, until the next call takes it on

    @property
    def one_at_a_time(self) -> bool:
        """Only then does an error name its row, without drawing the noise of the others again."""
        return self.repeats is False or self.takes_batches is False


@dataclass
class _Split:
    """A batch that went wrong, of which `parts` are still to run. It is `explained` once one of them goes wrong too."""

    rows: np.ndarray
    error: str
    parts: int
    explained: bool = False


@dataclass(frozen=True)
class _Attempt:
    rows: np.ndarray
    failed_before: int = 0
    alone: bool = False
    error: str = ""  # of an earlier attempt at just these rows
    split: _Split | None = None
    expected: np.ndarray | None = None  # the margins of a retry, if this attempt is to confirm them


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
    _running: dict["Future[Outcome]", _Attempt] = field(default_factory=dict)
    _again: deque[_Attempt] = field(default_factory=deque)
    _splits: list[_Split] = field(default_factory=list)
    _safe: dict[int, float] = field(default_factory=dict)  # the margins of split batches' rows that may take the blame

    def run(self, waiting: np.ndarray) -> None:
        capacity = self.executor.capacity()
        try:
            while len(waiting) or self._running or self._again:
                while len(self._running) < capacity and (attempt := self._next(waiting, capacity)):
                    if len(waiting) and attempt.rows[0] == waiting[0]:
                        waiting = waiting[len(attempt.rows) :]
                    self._running[self.executor.submit(self.batch_of(attempt.rows))] = attempt
                for future in wait(self._running, return_when=FIRST_COMPLETED).done:
                    self._settle(future, self._running.pop(future))
                capacity = self.executor.capacity()
        except BaseException:
            self._keep_the_finished()
            raise
        for split in self._splits[::-1] if self.habits.repeats is False else ():
            if split.explained:  # but the part's error was that of another draw
                self._blame_a_row(split)

    def _next(self, waiting: np.ndarray, capacity: int) -> _Attempt | None:
        running = self._running.values()
        if any(attempt.alone for attempt in running):
            return None
        if self._again:
            return None if self._again[0].alone and running else self._again.popleft()
        if len(waiting) and (error := self.habits.crash):
            self.habits.crash = ""
            return _Attempt(waiting[:1], error=error)
        if len(waiting) and (self.habits.one_at_a_time or waiting[0] < self.singles):
            return _Attempt(waiting[:1])
        size = len(waiting) and self.pace.next_size(len(waiting), [len(each.rows) for each in running], capacity)
        return _Attempt(waiting[:size]) if size else None

    def _settle(self, future: "Future[Outcome]", attempt: _Attempt) -> None:
        rows, is_lost, is_blameless = attempt.rows, False, False
        try:
            outcome = future.result()
        except HarnessError:
            raise
        except Exception as error:
            outcome, is_lost = Outcome(None, error=(str(error) or repr(error))[:LONGEST_ERROR]), True
            is_blameless = isinstance(error, BrokenExecutor) and not attempt.alone  # another batch may have done it
        if attempt.expected is not None:
            self._confirm(attempt, attempt.expected, outcome.margins)
        elif outcome.margins is not None:
            self._take(attempt, outcome, outcome.margins)
        elif len(rows) > 1:
            self._divide(rows, outcome.error, self.pace.parts_after_loss(len(rows)) if is_lost else 2)
        elif is_blameless:
            self._again.append(_Attempt(rows, attempt.failed_before, alone=True, error=outcome.error))
        elif is_lost and self.habits.futile_retries >= FUTILE_RETRIES:
            self._fault(rows, outcome.error)
        else:
            self.habits.futile_retries += is_lost and attempt.failed_before > 0
            self._retry(attempt, rows, outcome.error)
        if split := attempt.split:
            split.parts -= 1
            split.explained |= outcome.margins is None
            if not split.parts and not split.explained:
                self.habits.takes_batches = bool(self.habits.takes_batches)  # if none ever ran, it may be their size
                self._blame_a_row(split)

    def _take(self, attempt: _Attempt, outcome: Outcome, margins: np.ndarray) -> None:
        rows, undefined = attempt.rows, np.isnan(margins)
        self.habits.takes_batches = True if len(rows) > 1 else self.habits.takes_batches
        if not attempt.error:
            self.finished(Finished(rows, margins, outcome.seconds, noisy=outcome.noisy, warning=outcome.warning))
        elif not undefined.all():
            self._recovered(rows[~undefined], margins[~undefined], attempt.error)
        if attempt.split:
            self._safe |= dict(zip(rows[margins > 0].tolist(), margins[margins > 0].tolist(), strict=True))
        if undefined.any():
            self._retry(attempt, rows[undefined], NAN)

    def _divide(self, rows: np.ndarray, error: str, most_parts: int) -> None:
        parts = np.array_split(rows, len(rows) if self.habits.one_at_a_time else min(most_parts, len(rows)))
        self._splits.append(split := _Split(rows, error, len(parts)))
        self._again.extendleft(_Attempt(part, split=split) for part in parts[::-1])

    def _retry(self, attempt: _Attempt, rows: np.ndarray, error: str) -> None:
        if attempt.failed_before < self.retries and self.habits.repeats is not False:
            self._again.appendleft(_Attempt(rows, attempt.failed_before + 1, attempt.alone, error))
        else:
            self._fault(rows, error)

    def _blame_a_row(self, split: _Split) -> None:
        """One of its rows went wrong, and the safe one that came nearest to failing stands for it."""
        if rows := [row for row in split.rows.tolist() if row in self._safe]:
            row = min(rows, key=self._safe.__getitem__)
            self._recovered(np.array([row]), np.array([self._safe.pop(row)]), split.error)

    def _recovered(self, rows: np.ndarray, margins: np.ndarray, error: str) -> None:
        self.habits.futile_retries = 0
        if self.habits.repeats is None:
            self._again.appendleft(_Attempt(rows, error=error, expected=margins))
        elif self.habits.repeats:
            self.finished(Finished(rows, margins, error=error))
        else:
            self._fault(rows, f"{error.rstrip('.')}. {UNREPEATED}")

    def _confirm(self, attempt: _Attempt, expected: np.ndarray, margins: np.ndarray | None) -> None:
        """Each such error is judged on its own, as a simulator may be noisy only in places."""
        if margins is None and attempt.failed_before < self.retries:
            self._again.appendleft(replace(attempt, failed_before=attempt.failed_before + 1))
            return
        same = agree(expected, np.nan * expected if margins is None else margins)
        if margins is not None and not (same.all() and is_measured(expected).any()):
            self.habits.repeats, same = False, np.zeros(len(same), dtype=bool)
        if same.any():
            self.finished(Finished(attempt.rows[same], expected[same], error=attempt.error))
        if not same.all():
            self._fault(attempt.rows[~same], f"{attempt.error.rstrip('.')}. {UNREPEATED}")

    def _fault(self, rows: np.ndarray, error: str) -> None:
        self.finished(Finished(rows, np.full(len(rows), np.nan), error=error))

    def _keep_the_finished(self) -> None:
        """They are paid for, whatever stopped the run."""
        for future, attempt in self._running.items():
            if future.done() and not future.cancelled() and future.exception() is None and not attempt.error:
                outcome = future.result()
                if outcome.margins is not None:
                    try:
                        self.finished(Finished(attempt.rows, outcome.margins, outcome.seconds, noisy=outcome.noisy))
                    except HarnessError:  # the reason for stopping is already on its way
                        continue
