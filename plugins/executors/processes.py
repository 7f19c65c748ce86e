"""Calls in local processes, each of which can crash or be stopped without harm to the others."""

import os
import signal
import threading
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import suppress
from typing import Any

from harness import ConfigError, HarnessError, RunError
from harness.hookspecs import Batch, Outcome, PortableSimulator, Simulator

CLOSING_SECONDS = 30.0  # for an idle worker to leave the scenario's resource

_in_worker: dict[str, PortableSimulator] = {}


class Processes:
    """`timeout` is the seconds that one call of the margin may take before its worker is replaced."""

    def __init__(self, timeout: float | None = None) -> None:
        if timeout is not None and timeout <= 0:
            raise ConfigError(f"Option executor.timeout is {timeout:g}. Give seconds above 0, or null for no limit.")
        self._timeout = timeout
        self._threads: ThreadPoolExecutor | None = None
        # loky takes closures and does not run the caller's script again, but one death breaks a whole pool.
        # So each thread has a pool of one.
        self._pools: dict[int, Any] = {}
        self._idle: set[int] = set()
        self._lock = threading.Lock()
        self._closed = False

    def start(self, simulator: Simulator, workers: int) -> None:
        self._simulator, self._workers = simulator.portable(), workers
        self._threads = ThreadPoolExecutor(workers)

    def capacity(self) -> int:
        return self._workers

    def submit(self, batch: Batch) -> Future[Outcome]:
        assert self._threads is not None
        return self._threads.submit(self._call, batch)

    def close(self) -> None:
        with self._lock:
            self._closed = True
        with suppress(Exception):  # a worker may have died
            wait([self._pools[thread].submit(_close) for thread in list(self._idle)], CLOSING_SECONDS)
        for thread in list(self._pools):
            self._end(thread)
        if self._threads is not None:
            self._threads.shutdown(cancel_futures=True)

    def _call(self, batch: Batch) -> Outcome:
        from loky import BrokenProcessPool

        thread = threading.get_ident()
        self._idle.discard(thread)
        pool = self._pools.get(thread) or self._begin(thread)
        try:
            future = pool.submit(_simulate, batch)
            if wait([future], self._timeout).done:
                self._idle.add(thread)
                return future.result()
        except BrokenProcessPool as error:
            self._end(thread)
            raise RuntimeError("The worker process died") from error
        self._end(thread)
        raise TimeoutError(f"Timed out after executor.timeout={self._timeout:g} s")

    def _begin(self, thread: int) -> Any:
        from loky import ProcessPoolExecutor

        with self._lock:
            if self._closed:
                raise RunError("The run has ended.")
            pool = self._pools[thread] = ProcessPoolExecutor(max_workers=1)
            loaded = pool.submit(_load, self._simulator, os.getpid())
        try:
            loaded.result()
        except HarnessError:
            raise
        except Exception as error:
            raise RunError(f"A worker process could not start: {error}. Check the memory, or lower workers.") from error
        return pool

    def _end(self, thread: int) -> None:
        self._idle.discard(thread)
        if pool := self._pools.pop(thread, None):
            pool.shutdown(kill_workers=True)


def _load(simulator: PortableSimulator, owner: int) -> None:
    from ._lifetime import end_with

    signal.signal(signal.SIGINT, lambda *_: None)  # Ctrl-C is for the run to handle
    end_with(owner)
    simulator.load()
    _in_worker["simulator"] = simulator


def _simulate(batch: Batch) -> Outcome:
    return _in_worker["simulator"](batch)


def _close() -> None:
    _in_worker["simulator"].close()
