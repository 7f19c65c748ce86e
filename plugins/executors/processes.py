"""Calls in local processes, each of which can crash or be stopped without harm to the others."""

import math
import signal
import threading
import time
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from typing import TYPE_CHECKING

from harness import ConfigError, HarnessError, RunError
from harness.hookspecs import Batch, Outcome, Simulator

if TYPE_CHECKING:
    from ._process_handle import Worker

CLOSING_SECONDS = 30.0  # for the idle workers to leave the scenario's resource


class Processes:
    """`timeout` is the seconds that one call of the margin may take before its worker is replaced."""

    def __init__(self, timeout: float | None = None) -> None:
        if timeout is not None and timeout <= 0:
            raise ConfigError(f"Option executor.timeout is {timeout:g}. Give seconds above 0, or null for no limit.")
        self._timeout = timeout or math.inf
        self._threads: ThreadPoolExecutor | None = None
        # Each thread has one worker. A ready-made pool breaks as a whole at one death, and loky's replaces a worker
        # that grows, without leaving its resource.
        self._workers: dict[int, Worker] = {}
        self._modules: list[str] = []  # that a worker has after loading the simulator
        self._lock = threading.Lock()  # for the launcher and the set of workers
        self._closed = False

    def start(self, simulator: Simulator, workers: int) -> None:
        from ._launchers import new_launcher

        self._simulator, self._capacity = simulator.portable(), workers
        self._launcher = new_launcher()
        self._threads = ThreadPoolExecutor(workers)

    def capacity(self) -> int:
        return self._capacity

    def submit(self, batch: Batch) -> Future[Outcome]:
        assert self._threads is not None
        return self._threads.submit(self._call, batch)

    def close(self) -> None:
        if self._threads is None:
            return
        self._closed = True
        try:
            self._leave_resources()
        finally:
            with self._lock:
                for worker in self._workers.values():
                    worker.kill()
            self._threads.shutdown(cancel_futures=True)
            for thread in list(self._workers):
                self._end(thread)
            self._launcher.close()

    def _call(self, batch: Batch) -> Outcome:
        thread = threading.get_ident()
        worker = self._workers.get(thread)
        if worker is None or not worker.is_alive():  # a death between batches is no row's fault
            worker = self._begin(thread)
        try:
            answer = worker.ask(batch, self._timeout)
        except TimeoutError:
            self._end(thread)
            raise TimeoutError(f"Timed out after executor.timeout={self._timeout:g} s") from None
        except (EOFError, OSError):
            raise RuntimeError(_death(self._end(thread))) from None
        if isinstance(answer, BaseException):
            raise answer
        return answer

    def _begin(self, thread: int) -> "Worker":
        from ._process_handle import Worker

        self._end(thread)
        try:
            with self._lock:
                if self._closed:
                    raise RunError("The run has ended.")
                worker = self._workers[thread] = Worker(lambda end: self._launcher.start(end, self._modules))
            answer = worker.ask(self._simulator)
        except (EOFError, ConnectionError):
            answer = RuntimeError(_death(self._end(thread)))
        except Exception as error:
            answer = error
        if not isinstance(answer, BaseException):
            self._modules = answer
            return worker
        self._end(thread)
        if isinstance(answer, HarnessError) or not isinstance(answer, Exception):
            raise answer
        raise RunError(f"A worker process could not start: {answer}. Check the memory, or lower workers.") from answer

    def _end(self, thread: int) -> int | None:
        """Returns the exit code of the thread's worker, if it is known."""
        with self._lock:
            if (worker := self._workers.pop(thread, None)) is None:
                return None
            worker.kill()
            worker.connection.close()
            return self._launcher.end(worker.pid)

    def _leave_resources(self) -> None:
        idle = [worker for worker in list(self._workers.values()) if worker.turn.acquire(blocking=False)]
        deadline = time.monotonic() + CLOSING_SECONDS
        try:
            for worker in idle:
                with suppress(OSError):  # it may have died
                    worker.connection.send(None)
            for worker in idle:
                with suppress(EOFError, OSError):
                    worker.answer(deadline)
        finally:
            for worker in idle:
                worker.kill()
                worker.turn.release()


def _death(exit_code: int | None) -> str:
    if exit_code is None:
        return "The worker process died"
    with suppress(ValueError):
        return f"The worker process died of {signal.Signals(-exit_code).name}"
    return f"The worker process died with exit code {exit_code}"
