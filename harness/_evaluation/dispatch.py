"""Keeps the executor busy, retries what goes wrong, and narrows a fault to the row that causes it."""

from collections import deque
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from dataclasses import dataclass, field

import numpy as np

from .._errors import HarnessError
from .pacing import Pace
from .simulator import LONGEST_ERROR, Batch, Executor, Outcome

NAN = "The margin is NaN"


@dataclass(frozen=True)
class Finished:
    """Ascending rows of a request. A NaN is a fault if there is an `error`, and otherwise still to be retried."""

    rows: np.ndarray
    margins: np.ndarray
    seconds: float = 0.0
    error: str = ""


@dataclass(frozen=True)
class _Attempt:
    rows: np.ndarray
    failed_before: int = 0
    alone: bool = False


@dataclass
class Dispatch:
    """One request. `finished` gets the rows of each batch as soon as they have margins, or are known to be faults."""

    executor: Executor
    pace: Pace
    retries: int
    batch_of: Callable[[np.ndarray], Batch]
    finished: Callable[[Finished], None]
    _running: dict["Future[Outcome]", _Attempt] = field(default_factory=dict)
    _again: deque[_Attempt] = field(default_factory=deque)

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

    def _next(self, waiting: np.ndarray, capacity: int) -> _Attempt | None:
        running = self._running.values()
        if any(attempt.alone for attempt in running):
            return None
        if self._again:
            return None if self._again[0].alone and running else self._again.popleft()
        size = len(waiting) and self.pace.next_size(len(waiting), [len(each.rows) for each in running], capacity)
        return _Attempt(waiting[:size]) if size else None

    def _settle(self, future: "Future[Outcome]", attempt: _Attempt) -> None:
        rows = attempt.rows
        try:
            outcome, parts = future.result(), 2
        except HarnessError:
            raise
        except Exception as error:
            if isinstance(error, BrokenExecutor) and len(rows) == 1 and not attempt.alone:
                self._again.append(_Attempt(rows, attempt.failed_before, alone=True))
                return
            outcome = Outcome(None, error=(str(error) or repr(error))[:LONGEST_ERROR])
            parts = self.pace.parts_after_loss(len(rows))
        if outcome.margins is not None:
            self.finished(Finished(rows, outcome.margins, outcome.seconds))
            rows = rows[np.isnan(outcome.margins)]
        elif len(rows) > 1:
            self._again.extendleft(_Attempt(part) for part in np.array_split(rows, min(parts, len(rows)))[::-1])
            return
        if len(rows) and attempt.failed_before < self.retries:
            self._again.appendleft(_Attempt(rows, attempt.failed_before + 1, attempt.alone))
        elif len(rows):
            self.finished(Finished(rows, np.full(len(rows), np.nan), error=outcome.error or NAN))

    def _keep_the_finished(self) -> None:
        """They are paid for, whatever stopped the run."""
        for future, attempt in self._running.items():
            if future.done() and not future.cancelled() and future.exception() is None:
                outcome = future.result()
                if outcome.margins is not None:
                    try:
                        self.finished(Finished(attempt.rows, outcome.margins, outcome.seconds))
                    except HarnessError:  # the reason for stopping is already on its way
                        continue
