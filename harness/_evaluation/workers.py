"""The executor of one run: started at the first call that the journal cannot answer, and closed at the end."""

import time
from collections.abc import Callable
from contextlib import AbstractContextManager, closing, nullcontext
from dataclasses import dataclass

import numpy as np

from .._config.settings import Settings
from .._errors import ConfigError, echo
from .._scenario.scenario import Scenario
from .dispatch import Dispatch, Finished, Habits
from .forgiveness import UNREPEATED
from .generators import Watch
from .history import FIRST_KEPT
from .noise import FROZEN
from .pacing import Pace
from .request import Request
from .simulator import Executor, Simulator

DRAWS = "it draws random numbers"


@dataclass(frozen=True)
class _Exactly:
    size: int

    def next_size(self, waiting: int, running: list[int], capacity: int) -> int:
        return self.size

    def parts_after_loss(self, rows: int) -> int:
        return rows


class Workers:
    """`simulating` is entered around every stretch of new calls. `watch` is as for `Simulator`."""

    def __init__(
        self,
        scenario: Scenario,
        settings: Settings,
        executor: Executor,
        simulating: Callable[[], AbstractContextManager[object]] = nullcontext,
        watch: Watch | None = None,
    ) -> None:
        self.seconds = 0.0
        self.simulator = Simulator(scenario.margin, scenario.resource, watch)
        self.habits = Habits(True if scenario.deterministic else None, 1 if scenario.batch_size == 1 else None)
        self.noise: str | None = None  # why the calls show the simulator to be noisy
        self._warnings: dict[str, None] = {}  # from the margin, in order
        self._pace = Pace(len(scenario.layout.columns), scenario.batch_size)
        self._settings, self._executor, self._simulating = settings, executor, simulating
        self._inputs = set(scenario.inputs)
        self._hidden: set[str] | None = None  # the inputs that have an output of their name
        self._started, self._is_fixed = False, scenario.batch_size is not None

    def simulate(self, request: Request, rows: np.ndarray, finished: Callable[[Finished], None]) -> None:
        def observed(batch: Finished) -> None:
            self._require_steady_names(batch)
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
                exact = bool(request.size)
                Dispatch(self._executor, pace, retries, self.habits, request.batch, observed, singles, exact).run(rows)
        finally:
            self.seconds += time.perf_counter() - started

    def observe(self, request: Request, batch: Finished) -> None:
        """Learn from a batch, of now or from before the run was resumed."""
        if batch.error.endswith(UNREPEATED) and not self.habits.repeats:
            self.habits.repeats = False
        if batch.noisy and not self.noise:
            self.noise = "a call that went wrong ended otherwise when made again" if batch.error else DRAWS
        if batch.warning == FROZEN:
            self.noise = FROZEN
        elif batch.warning:
            self._warnings[batch.warning] = None
        if batch.seconds and not batch.error:
            self.habits.was_batched |= len(batch.rows) > 1
            if not request.size:
                self.habits.plateaus.add(batch.margins)
                self._pace.observe(len(batch.rows), batch.seconds)

    def _require_steady_names(self, batch: Finished) -> None:
        """Where such an output is missing, a criterion would read the input in its place."""
        if batch.details and batch.details.outputs and not batch.error:
            hidden = self._inputs.intersection(batch.details.outputs.names)
            if self._hidden is not None and (unsteady := sorted(hidden ^ self._hidden)):
                raise ConfigError(
                    f"simulate returns {echo(unsteady[0])} in some calls only, and an input has that name too. "
                    "Rename one of them, or always return it."
                )
            self._hidden = hidden

    @property
    def warnings(self) -> list[str]:
        if not (error := self.habits.size_error):
            return list(self._warnings)
        limit = (
            f"The margin gets {self.habits.most_rows:,} row(s) at a time, as for more it raised {error.rstrip('.')}."
        )
        return [limit, *self._warnings]

    def close(self) -> None:
        with closing(self.simulator):  # an executor in this process calls it directly
            self._executor.close()
