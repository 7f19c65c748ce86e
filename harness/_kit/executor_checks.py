"""The checks of an executor."""

from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from dataclasses import dataclass
from numbers import Integral

import numpy as np

from .._errors import ConfigError, HarnessError
from .._evaluation.simulator import Batch, Executor, Outcome, Simulator
from .checks import Line, Mistake, Suite, cause_of

WORKERS = 2
PATIENCE = 120.0  # seconds for trivial batches, which may wait for workers to start
CRASH, STOP = -1.0, -2.0  # inputs at which the test margin raises


@dataclass
class ExecutorTrial:
    executor: Executor
    build: Callable[[], Executor]

    def settled(self, *batches: Batch) -> list["Future[Outcome]"]:
        futures = [self.executor.submit(batch) for batch in batches]
        if not all(isinstance(future, Future) for future in futures):
            raise Mistake(f"submit returned {type(futures[0]).__name__}. Return a concurrent.futures.Future.")
        if wait(futures, PATIENCE).not_done:
            raise Mistake(f"A trivial batch had no outcome after {PATIENCE:g} s. Settle every future, on errors too.")
        return futures


def _batch(*values: float) -> Batch:
    return Batch(np.array(values)[:, None], 100 * np.arange(1, len(values) + 1))


def can_close_before_it_starts(trial: ExecutorTrial) -> None:
    try:
        trial.build().close()
    except Exception as error:
        raise Mistake(f"{cause_of(error)} A run that is refused calls close without start.") from error


def starts(trial: ExecutorTrial) -> None:
    def margin(x: np.ndarray, seeds: np.ndarray) -> np.ndarray:  # local, so that plain pickle cannot send it
        if x[0, 0] == CRASH:
            raise ValueError("a planted crash")
        if x[0, 0] == STOP:
            raise ConfigError("a planted refusal")
        return x[:, 0] + seeds

    trial.executor.start(Simulator(margin), WORKERS)
    if not (isinstance(capacity := trial.executor.capacity(), Integral) and capacity >= 1):
        raise Mistake(f"capacity returned {capacity!r}. Return how many batches to keep submitted, at least 1.")


def returns_the_outcome_of_each_batch(trial: ExecutorTrial) -> None:
    batches = [_batch(1, 2, 3), _batch(4), _batch(5, 6)]
    capacity = trial.executor.capacity()
    futures = [each for start in range(0, 3, capacity) for each in trial.settled(*batches[start : start + capacity])]
    for batch, future in zip(batches, futures, strict=True):
        if error := future.exception():
            raise Mistake(f"{cause_of(error)} To reach another process, send simulator.portable().")
        if not isinstance(outcome := future.result(), Outcome):
            raise Mistake(f"A future held {type(outcome).__name__}. It must hold what simulator(batch) returns.")
        if outcome.margins is None or not np.array_equal(outcome.margins, batch.values[:, 0] + batch.seeds):
            raise Mistake(f"A batch came back as {outcome}, which is wrong. Pass it on whole, with its seeds.")


def survives_a_fault(trial: ExecutorTrial) -> None:
    [crashed] = trial.settled(_batch(CRASH))
    if crashed.exception() is None and crashed.result().margins is not None:
        raise Mistake("A batch that raised came back with margins. Return the simulator's Outcome unchanged.")
    returns_the_outcome_of_each_batch(trial)


def passes_on_an_error_that_stops_the_run(trial: ExecutorTrial) -> None:
    try:
        error = trial.settled(_batch(STOP))[0].exception()
    except HarnessError as raised:
        error = raised
    if not isinstance(error, HarnessError):
        raise Mistake("A HarnessError from the simulator was lost. Set it as the future's exception, unwrapped.")


def closes(trial: ExecutorTrial) -> None:
    trial.executor.close()


SUITE = Suite(
    first=(can_close_before_it_starts,),
    essential=(starts, returns_the_outcome_of_each_batch),
    others=(survives_a_fault, passes_on_an_error_that_stops_the_run),
)


def tried_and_closed(trial: ExecutorTrial) -> Iterator[Line]:
    try:
        yield from SUITE.tried_on(trial)
    finally:  # workers must not outlive an interrupt
        closed = list(Suite(essential=(), others=(closes,)).tried_on(trial))
    yield from closed
