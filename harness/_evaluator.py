"""The only code that calls a simulator."""

import time
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from ._errors import ConfigError, HarnessError, RunError, describe
from ._scenario import Scenario

FAILURES_KEPT = 10_000  # the most likely ones, so that memory does not grow with the budget
FAILURE_VALUES_KEPT = 2_000_000  # fewer rows when they are long


class Executor(Protocol):
    """Runs batches of calls somewhere."""

    def map(self, margin: Callable[[np.ndarray], ArrayLike], batches: list[np.ndarray]) -> list[ArrayLike]:
        """`margin` of each batch of physical values, in order."""

    def close(self) -> None:
        """Release the workers. Called once, however the run ends."""


@dataclass(frozen=True)
class Samples:
    """Simulated points in standard normal coordinates, (n, d), and their margins, (n,)."""

    points: np.ndarray
    margins: np.ndarray

    @property
    def failed(self) -> np.ndarray:
        """Which points failed, (n,)."""
        return self.margins <= 0

    def __len__(self) -> int:
        return len(self.margins)

    def __getitem__(self, rows: Any) -> "Samples":
        return Samples(self.points[rows], self.margins[rows])

    def __add__(self, other: "Samples") -> "Samples":
        return Samples.joined([self, other])

    @staticmethod
    def joined(parts: Sequence["Samples"]) -> "Samples":
        """All the rows of one or more parts, in order."""
        return Samples(np.vstack([part.points for part in parts]), np.concatenate([part.margins for part in parts]))


class Evaluator:
    """Simulates points given in standard normal coordinates, within the budget."""

    def __init__(
        self,
        scenario: Scenario,
        budget: int,
        executor: Executor,
        workers: int = 1,
        on_progress: Callable[[str, int], object] = lambda stage, calls: None,
        simulating: Callable[[], AbstractContextManager[Any]] = nullcontext,
    ) -> None:
        self.scenario = scenario
        self.budget = budget
        self.calls = 0
        self._executor = executor
        self._workers = workers
        self._on_progress = on_progress
        self._simulating = simulating
        self._stage = "simulating"
        self._seconds = 0.0
        self._failure_count = 0
        self._failures = Samples(np.empty((0, scenario.dimension)), np.empty(0))

    @property
    def remaining(self) -> int:
        """The calls left in the budget."""
        return self.budget - self.calls

    def announce(self, stage: str) -> None:
        """Tell the progress display what the run is doing now."""
        self._stage = stage
        self._on_progress(stage, self.calls)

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
        samples = Samples(points, self._simulate(self.scenario.to_physical(points)))
        self.calls += len(points)
        self._keep(samples[samples.failed])
        self._on_progress(self._stage, self.calls)
        if (undefined := np.isnan(samples.margins)).any():
            raise RunError(
                f"The margin is NaN at {self._shown(points[undefined][0])}. A NaN is never counted as safe: "
                "make the margin a number there, and <= 0 if in doubt. The search visits extreme inputs."
            )
        return samples

    def _simulate(self, values: np.ndarray) -> np.ndarray:
        # Copies, because a margin may write to its argument.
        batches = [batch.copy() for batch in np.array_split(values, min(self._workers, len(values)))]
        started = time.perf_counter()
        try:
            with self._simulating():
                outputs = self._executor.map(self.scenario.margin, batches)
        except HarnessError:
            raise
        except (Exception, SystemExit) as error:
            raise RunError(
                f"The margin of {self.scenario.name!r} raised {describe(error)}. It must accept an "
                f"(n, {self.scenario.dimension}) array of physical values, extreme ones too."
            ) from error
        finally:
            self._seconds += time.perf_counter() - started
        return np.concatenate([_margins(*pair) for pair in zip(outputs, batches, strict=True)])

    def _keep(self, failures: Samples) -> None:
        if len(failures):
            self._failure_count += len(failures)
            pool = self._failures + failures
            most = min(FAILURES_KEPT, FAILURE_VALUES_KEPT // self.scenario.dimension)
            self._failures = pool[np.argsort(np.square(pool.points).sum(axis=1), kind="stable")[:most]]

    def _shown(self, point: np.ndarray) -> str:
        values = [f"{name}={value:.6g}" for name, value in self.scenario.named(point).items()]
        return ", ".join(values[:20]) + (", ..." if len(values) > 20 else "")


def _margins(output: ArrayLike, batch: np.ndarray) -> np.ndarray:
    try:
        margins = np.asarray(output)
    except (TypeError, ValueError, RuntimeError) as error:
        raise ConfigError(f"The margin must return an array of one number a row: {error}") from error
    if margins.shape != (len(batch),):
        returned = "None" if output is None else f"shape {margins.shape}"
        raise ConfigError(
            f"The margin returned {returned} for inputs of shape {batch.shape}. "
            f"It must return one number a row: shape ({len(batch)},)."
        )
    if margins.dtype.kind not in "iuf":
        raise ConfigError(
            f"The margin returned values of type {margins.dtype}. It must return real numbers, <= 0 for "
            "a failure. For a pass or fail outcome, return np.where(failed, -1.0, 1.0)."
        )
    # A masked value is undefined, whatever number lies beneath the mask.
    return np.where(np.ma.getmask(output), np.nan, margins.astype(float))
