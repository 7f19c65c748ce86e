"""A margin as an executor runs it: a batch goes in, and an outcome comes back whatever the margin does."""

import atexit
import threading
import time
import warnings
from asyncio import CancelledError
from collections.abc import Callable, Mapping
from concurrent.futures import Future
from contextlib import AbstractContextManager, ExitStack, nullcontext
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from .._errors import ConfigError, HarnessError, RunError, describe
from .._scenario.details import Details, as_parts, least
from .._scenario.judge import Judged
from .._scenario.simulation import Simulation
from .diagnosis import why_misshapen
from .forks import ending_forks
from .generators import Seen, Watch
from .noise import FROZEN
from .shipping import Parcel

LONGEST_ERROR = 1000  # characters


@dataclass(frozen=True)
class Batch:
    """Physical values, (n, d), and a seed for each row if the margin takes seeds."""

    values: np.ndarray
    seeds: np.ndarray | None = None
    watched: bool = False  # whether it matters if the call draws random numbers


@dataclass(frozen=True)
class Outcome:
    """The margins of a batch, or the `error` that it raised. `noisy` is whether it was seen to draw random numbers."""

    margins: np.ndarray | None
    seconds: float = 0.0
    error: str = ""
    noisy: bool = False
    warning: str = ""
    unseeded: bool = False  # whether it drew numbers that the same seeds would not give again
    details: Details | None = None
    causes: Mapping[int, str] = field(default_factory=dict)  # of NaN margins, by row
    lost_state: bool = False  # whether state that may have caused the error is gone, so that a retry proves nothing


class Simulator:
    """Call it with a batch. To call it in another process, send `portable()` there.

    Each thread that calls it enters the scenario's `resource` once, and `close` leaves them all. With a `watch`, it
    tells whether the margin draws random numbers.
    """

    def __init__(
        self,
        margin: Callable[..., ArrayLike],
        resource: Callable[[], AbstractContextManager[Any]] | None = None,
        watch: Watch | None = None,
    ) -> None:
        self._margin, self._resource, self._watch = margin, resource, watch
        self._entered: dict[int, tuple[ExitStack, Any]] = {}  # by thread

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_entered": {}}

    def __call__(self, batch: Batch) -> Outcome:
        holders, is_seeded = [self._margin, self.open()], batch.seeds is not None
        values, seen = batch.values.copy(), Seen()  # a margin may write to its argument
        watching = self._watch.call(holders, batch.values, is_seeded, batch.watched) if self._watch else None
        with watching or nullcontext(seen) as seen:
            started = time.perf_counter()
            try:
                output = self.output(values, batch.seeds, whole=True)
            except HarnessError:
                raise
            except (Exception, SystemExit, CancelledError) as error:
                seconds, lost_state = time.perf_counter() - started, getattr(error, "lost_state", False) is True
                return Outcome(None, seconds, describe(error)[:LONGEST_ERROR], lost_state=lost_state)
            judged = output if isinstance(output, Judged) else _judged(output, batch.values)
            seconds = time.perf_counter() - started
        noisy = getattr(self._margin, "drew_noise", False) is True or seen.drew
        warning = FROZEN if seen.frozen else getattr(self._margin, "output_warning", "")
        warning = (warning if isinstance(warning, str) else "") or judged.warning
        return Outcome(judged.margins, seconds, "", noisy, warning, seen.drew, judged.details, judged.causes)

    @ending_forks
    def output(self, values: Any, seeds: np.ndarray | None, whole: bool = False) -> Any:
        """Whatever the margin returns or raises, unchecked. With `whole`, all that `simulate` and its criteria give."""
        margin: Any = self._margin.judged if whole and isinstance(self._margin, Simulation) else self._margin
        return margin(values, **({} if seeds is None else {"seeds": seeds.copy()}), **self.open())

    def open(self) -> dict[str, Any]:
        """Enter this thread's resource, if it has not. Returns the margin's keyword for it."""
        if self._resource is None:
            return {}
        if (thread := threading.get_ident()) not in self._entered:
            stack = ExitStack()
            try:
                self._entered[thread] = stack, stack.enter_context(self._resource())
            except HarnessError:
                raise
            except (Exception, SystemExit) as error:
                raise RunError(
                    f"The scenario's resource could not be opened: {describe(error)}. Mend that, then resume."
                ) from error
            atexit.register(self.close)  # for a worker whose executor never closes it
        return {"resource": self._entered[thread][1]}

    def close(self) -> None:
        """The calls are made by now, so a resource that cannot be left is only a warning."""
        atexit.unregister(self.close)
        while self._entered:
            try:
                self._entered.popitem()[1][0].close()
            except (Exception, SystemExit) as error:
                warnings.warn(f"The scenario's resource could not be closed: {describe(error)}", stacklevel=1)

    def portable(self) -> "PortableSimulator":
        return PortableSimulator(Parcel(self))


@dataclass(frozen=True)
class PortableSimulator:
    """Can be pickled, and gives each thread that calls it a copy of the simulator."""

    parcel: Parcel

    def load(self) -> None:
        """Do now what would otherwise slow this thread's first call."""
        self.parcel.opened().open()

    def close(self) -> None:
        """Leave the scenario's resource in every copy that this process has."""
        for simulator in self.parcel.copies():
            simulator.close()

    def __call__(self, batch: Batch) -> Outcome:
        return self.parcel.opened()(batch)


class Executor(Protocol):
    """Runs batches of calls somewhere."""

    def start(self, simulator: Simulator, workers: int) -> None:
        """Called once, before the first batch."""

    def capacity(self) -> int:
        """How many batches to keep submitted at once."""

    def submit(self, batch: Batch) -> "Future[Outcome]":
        """Run `simulator(batch)`.

        An exception in the future is a fault of the batch. `concurrent.futures.BrokenExecutor` says that another batch
        may be to blame, and a `HarnessError` stops the run.
        """

    def close(self) -> None:
        """Release the workers, and end any call in progress. Called however the run ends, even before `start`."""


def _judged(output: ArrayLike, values: np.ndarray) -> Judged:
    try:
        margins = np.asarray(output)
    except (TypeError, ValueError, RuntimeError) as error:
        raise ConfigError(f"The margin must return an array of one number a row: {error}") from error
    squeezed = output is not None and margins.shape == () and len(values) == 1
    has_parts = margins.ndim == 2 and len(margins) == len(values) and margins.size > 0
    if margins.shape != (len(values),) and not (squeezed or has_parts):
        returned = "None" if output is None else f"shape {margins.shape}"
        raise ConfigError(
            f"The margin returned {returned} for inputs of shape {values.shape}. "
            f"It must return one number a row: shape ({len(values)},), or ({len(values)}, k) for its parts. "
            f"{why_misshapen(output, *values.shape)}"
        )
    # One such row is the simulator breaking, as in the root of a negative number.
    if margins.dtype.kind == "O" and all(each is None or isinstance(each, float | int) for each in margins.flat):
        if not any(isinstance(each, bool) for each in margins.flat):
            margins = margins.astype(float)
    elif margins.dtype.kind == "c":
        margins = np.where(margins.imag == 0, margins.real, np.nan)
    if margins.dtype.kind not in "iuf":
        raise ConfigError(
            f"The margin returned values of type {margins.dtype}. It must return real numbers, <= 0 for "
            "a failure. For a pass or fail outcome, return np.where(failed, -1.0, 1.0)."
        )
    # A masked value is undefined, whatever number lies beneath the mask.
    margins = np.where(np.ma.getmask(output), np.nan, margins.astype(float)).reshape(len(values), -1)
    if margins.shape[1] == 1:
        return Judged(margins[:, 0])
    return Judged(least(margins), Details(len(values), parts=as_parts(margins)))
