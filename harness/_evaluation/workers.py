"""The executor of one run: started at the first call that the journal cannot answer, and closed at the end."""

import time
from collections.abc import Callable
from contextlib import AbstractContextManager, closing, nullcontext
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._config.settings import Settings
from .._scenario.scenario import Scenario
from .dispatch import Dispatch, Finished, Habits
from .history import FIRST_KEPT
from .pacing import Pace
from .request import Request
from .simulator import Executor, Simulator


@dataclass(frozen=True)
class _Exactly:
    size: int

    def next_size(self, waiting: int, running: list[int], capacity: int) -> int:
        return self.size

    def parts_after_loss(self, rows: int) -> int:
        return rows


class Workers:
    """`simulating` is entered around every stretch of new calls. `generators` are as for `Simulator`."""

    def __init__(
        self,
        scenario: Scenario,
        settings: Settings,
        executor: Executor,
        simulating: Callable[[], AbstractContextManager[object]] = nullcontext,
        generators: list[Any] | None = None,
    ) -> None:
        self.seconds = 0.0
        self.simulator = Simulator(scenario.margin, scenario.resource, generators)
        self.habits = Habits(repeats=True if scenario.deterministic else None)
        self.drew_noise = False
        self.warnings: dict[str, None] = {}  # from the margin, in order
        self._pace = Pace(len(scenario.layout.columns), scenario.batch_size)
        self._settings, self._executor, self._simulating = settings, executor, simulating
        self._started, self._is_fixed = False, scenario.batch_size is not None

    def simulate(self, request: Request, rows: np.ndarray, finished: Callable[[Finished], None]) -> None:
        def observed(batch: Finished) -> None:
            self.observe(request, batch)
            finished(batch)

        pace, started = _Exactly(request.size) if request.size else self._pace, time.perf_counter()
        # Batches that grow begin with single rows anyway. The checks compare those with the rest.
        singles = FIRST_KEPT - request.first if self._is_fixed and not request.size else 0
        try:
            with self._simulating():
                if not self._started:
                    self._started = True
                    self._executor.start(self.simulator, self._settings.workers)
                retries = self._settings.retries
                Dispatch(self._executor, pace, retries, self.habits, request.batch, observed, singles).run(rows)
        finally:
            self.seconds += time.perf_counter() - started

    def observe(self, request: Request, batch: Finished) -> None:
        """Learn from a batch, of now or from before the run was resumed."""
        self.drew_noise |= batch.noisy
        if batch.warning:
            self.warnings[batch.warning] = None
        if batch.seconds and not batch.error:
            self.habits.takes_batches = True if len(batch.rows) > 1 else self.habits.takes_batches
            if not request.size:
                self._pace.observe(len(batch.rows), batch.seconds)

    def close(self) -> None:
        with closing(self.simulator):  # an executor in this process calls it directly
            self._executor.close()
