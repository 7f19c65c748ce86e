"""The executor of one run: started at the first call that the journal cannot answer, and closed at the end."""

import time
from collections.abc import Callable
from contextlib import AbstractContextManager, closing, nullcontext

import numpy as np

from .._config.settings import Settings
from .._scenario.scenario import Scenario
from .dispatch import Dispatch, Finished
from .pacing import Pace
from .simulator import Batch, Executor, Simulator


class Workers:
    """`simulating` is entered around every stretch of new calls."""

    def __init__(
        self,
        scenario: Scenario,
        settings: Settings,
        executor: Executor,
        simulating: Callable[[], AbstractContextManager[object]] = nullcontext,
    ) -> None:
        self.seconds = 0.0
        self._simulator = Simulator(scenario.margin, scenario.resource)
        self._pace = Pace(scenario.dimension, scenario.batch_size)
        self._settings, self._executor, self._simulating = settings, executor, simulating
        self._started = False

    def simulate(
        self, rows: np.ndarray, batch_of: Callable[[np.ndarray], Batch], finished: Callable[[Finished], None]
    ) -> None:
        def observed(batch: Finished) -> None:
            if not batch.error:
                self.observe(len(batch.rows), batch.seconds)
            finished(batch)

        started = time.perf_counter()
        try:
            with self._simulating():
                if not self._started:
                    self._started = True
                    self._executor.start(self._simulator, self._settings.workers)
                Dispatch(self._executor, self._pace, self._settings.retries, batch_of, observed).run(rows)
        finally:
            self.seconds += time.perf_counter() - started

    def observe(self, rows: int, seconds: float) -> None:
        """How long a batch took, now or before the run was resumed."""
        if seconds:
            self._pace.observe(rows, seconds)

    def close(self) -> None:
        with closing(self._simulator):  # an executor in this process calls it directly
            self._executor.close()
