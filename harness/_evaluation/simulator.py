"""A margin as an executor runs it: a batch goes in, and an outcome comes back whatever the margin does."""

import inspect
import time
from asyncio import CancelledError
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from .._errors import ConfigError, HarnessError, describe
from .shipping import Parcel

SEEDS = 2**31  # outside programs often read a seed as a signed 32-bit integer
LONGEST_ERROR = 1000  # characters


@dataclass(frozen=True)
class Batch:
    """Physical values, (n, d), and a seed for each row if the margin takes seeds."""

    values: np.ndarray
    seeds: np.ndarray | None = None


@dataclass(frozen=True)
class Outcome:
    """The margins of a batch, or the `error` that it raised."""

    margins: np.ndarray | None
    seconds: float = 0.0
    error: str = ""


class Simulator:
    """Call it with a batch. To call it in another process, send `portable()` there."""

    def __init__(self, margin: Callable[..., ArrayLike]) -> None:
        self._margin = margin

    def __call__(self, batch: Batch) -> Outcome:
        values, started = batch.values.copy(), time.perf_counter()  # a margin may write to its argument
        try:
            output = self._margin(values) if batch.seeds is None else self._margin(values, seeds=batch.seeds.copy())
        except HarnessError:
            raise
        except (Exception, SystemExit, CancelledError) as error:
            return Outcome(None, time.perf_counter() - started, describe(error)[:LONGEST_ERROR])
        return Outcome(_margins(output, batch.values), time.perf_counter() - started)

    def portable(self) -> "PortableSimulator":
        return PortableSimulator(Parcel(self))


@dataclass(frozen=True)
class PortableSimulator:
    """Can be pickled, and gives each thread that calls it a copy of the simulator."""

    parcel: Parcel

    def load(self) -> None:
        """Do now what would otherwise slow this thread's first call."""
        self.parcel.opened()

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


def takes_seeds(margin: Callable[..., Any]) -> bool:
    try:
        return "seeds" in inspect.signature(margin).parameters
    except (TypeError, ValueError):  # a compiled function may have no signature
        return False


def seeds_for(run_seed: int, calls: np.ndarray) -> np.ndarray:
    """A seed for each call index. Every step is a bijection of 31 bits, so none is repeated in a run."""
    seeds, mask = calls.astype(np.uint64), np.uint64(SEEDS - 1)
    for key in np.random.SeedSequence(run_seed, spawn_key=(SEEDS,)).generate_state(3):
        seeds = ((seeds + np.uint64(key)) & mask) * np.uint64(0x2C1B3C6D) & mask
        seeds ^= seeds >> np.uint64(15)
    return seeds.astype(np.int64)


def _margins(output: ArrayLike, values: np.ndarray) -> np.ndarray:
    try:
        margins = np.asarray(output)
    except (TypeError, ValueError, RuntimeError) as error:
        raise ConfigError(f"The margin must return an array of one number a row: {error}") from error
    squeezed = output is not None and margins.shape == () and len(values) == 1
    if margins.shape != (len(values),) and not squeezed:
        returned = "None" if output is None else f"shape {margins.shape}"
        raise ConfigError(
            f"The margin returned {returned} for inputs of shape {values.shape}. "
            f"It must return one number a row: shape ({len(values)},)."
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
    return np.where(np.ma.getmask(output), np.nan, margins.astype(float)).reshape(len(values))
