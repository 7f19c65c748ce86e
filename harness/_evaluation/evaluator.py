"""The only way to a simulator."""

from collections.abc import Callable

import numpy as np

from .._errors import RunError
from .._scenario.scenario import Scenario
from .caller import Caller
from .history import History
from .samples import FAULT_MARGIN, Samples

FAILURES_KEPT = 10_000  # the most likely ones, so that memory does not grow with the budget
FAILURE_VALUES_KEPT = 2_000_000  # fewer rows when they are long


class Evaluator:
    """Simulates points given in standard normal coordinates, within the budget."""

    def __init__(
        self,
        scenario: Scenario,
        budget: int,
        caller: Caller,
        on_progress: Callable[[str, int], object] = lambda stage, calls: None,
    ) -> None:
        self.scenario = scenario
        self.budget = budget
        self.calls = 0
        self._caller = caller
        self._on_progress = on_progress
        self._stage = "simulating"
        self._failure_count = 0
        self._failures = Samples(np.empty((0, scenario.dimension)), np.empty(0))
        self._failure_calls = np.empty(0, dtype=int)
        self._history = History(scenario.dimension)

    @property
    def remaining(self) -> int:
        """The calls left in the budget."""
        return self.budget - self.calls

    def announce(self, stage: str) -> None:
        """Tell the progress display what the run is doing now."""
        self._stage = stage
        self._show_progress()

    def evaluate(self, points: np.ndarray) -> Samples:
        """Simulate `points`, (n, d), at one call each."""
        points = np.array(points, dtype=float)
        if points.ndim != 2 or points.shape[1] != self.scenario.dimension or not np.isfinite(points).all():
            raise RunError(
                f"A method asked to simulate an array of shape {points.shape}. "
                f"It must be finite and of shape (n, {self.scenario.dimension})."
            )
        if len(points) > self.remaining:
            raise RunError(
                f"A method asked for {len(points):,} calls with {self.remaining:,} left in the budget. "
                "It must keep within evaluator.remaining."
            )
        if len(points) == 0:
            return Samples(points, np.empty(0))
        margins = self._caller.margins(self.calls, self.scenario.to_physical(points), self._show_progress)
        faulty = np.isnan(margins)
        samples = Samples(points, np.where(faulty, FAULT_MARGIN, margins), faulty)
        self._keep(samples)
        self._history.add(self.calls, samples)
        self.calls += len(points)
        self._show_progress()
        return samples

    def _show_progress(self) -> None:
        self._on_progress(self._stage, self._caller.finished)

    def _keep(self, samples: Samples) -> None:
        if len(rows := np.flatnonzero(samples.really_failed)):
            self._failure_count += len(rows)
            pool, calls = self._failures + samples[rows], np.append(self._failure_calls, self.calls + rows)
            most = min(FAILURES_KEPT, FAILURE_VALUES_KEPT // self.scenario.dimension)
            likeliest = np.argsort(np.square(pool.points).sum(axis=1), kind="stable")[:most]
            self._failures, self._failure_calls = pool[likeliest], calls[likeliest]
