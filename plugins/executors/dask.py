"""Calls on a Dask distributed cluster."""

import importlib.util
import threading
import time
import uuid
from concurrent.futures import BrokenExecutor, Future
from contextlib import ExitStack, closing, suppress
from typing import Any

from harness import ConfigError, RunError
from harness.hookspecs import Batch, Outcome, Simulator

QUEUED_PER_THREAD = 2  # so that no thread waits for a trip to the scheduler
WATCH_SECONDS = 1.0


class Dask:
    """Starts a cluster of `workers` processes on loopback, unless `address` names a scheduler.

    Args:
        address: Of a running scheduler, such as tcp://host:8786.
        threads: In each local worker. More than one suits a simulator that waits for another program.
        wait: Seconds to wait for the scheduler, and whenever calls are waiting and the cluster has no worker.
    """

    def __init__(self, address: str | None = None, threads: int = 1, wait: float = 120.0) -> None:
        if importlib.util.find_spec("distributed") is None:
            raise ConfigError("executor=dask needs Dask. Install it with: pip install 'deep-prae-harness[dask]'")
        if not 1 <= threads <= 1024:
            raise ConfigError(f"Option executor.threads is {threads}. Give 1 to 1024.")
        if wait <= 0:
            raise ConfigError(f"Option executor.wait is {wait:g}. Give seconds above 0.")
        self._address, self._threads_each, self._wait = address, threads, wait
        self._name = f"harness-{uuid.uuid4().hex}"
        self._resources = ExitStack()
        self._pending: dict[Future[Outcome], Any] = {}
        self._closing = threading.Event()
        self._threads = 0
        self._trouble: RunError | None = None

    def start(self, simulator: Simulator, workers: int) -> None:
        from ._dask_worker import Holder

        holder = Holder(simulator.portable())
        self._client = self._resources.enter_context(self._connect(self._address or self._start_cluster(workers)))
        try:
            if not self._address:  # another cluster may start no worker until it has a task
                self._client.wait_for_workers(workers, timeout=self._wait)
            self._client.register_plugin(holder, name=self._name)
        except TimeoutError as error:
            raise self._no_worker() from error
        except Exception as error:
            raise self._not_installed(error) from error
        self._resources.callback(self._clear_cluster)
        self._threads = sum(self._client.nthreads().values())
        threading.Thread(target=self._watch, daemon=True).start()

    def capacity(self) -> int:
        return QUEUED_PER_THREAD * max(self._threads, 1)

    def submit(self, batch: Batch) -> Future[Outcome]:
        from ._dask_worker import simulate

        if self._trouble or self._client.status != "running":
            raise self._trouble or self._lost()
        future: Future[Outcome] = Future()
        task = self._pending[future] = self._client.submit(simulate, self._name, batch, pure=False)
        task.add_done_callback(lambda _: self._settle(future))
        return future

    def close(self) -> None:
        self._closing.set()
        self._pending.clear()
        self._resources.close()

    def _start_cluster(self, workers: int) -> str:
        """Returns its address."""
        import dask

        from ._dask_cluster import NO_SILENCE_LIMITS, LocalCluster

        self._resources.enter_context(dask.config.set(NO_SILENCE_LIMITS))  # the scheduler runs in this process
        return self._resources.enter_context(closing(LocalCluster(workers, self._threads_each))).address

    def _connect(self, address: str) -> Any:
        from distributed import Client

        try:
            return Client(address, timeout=self._wait, set_as_default=False)
        except (OSError, ValueError) as error:
            raise ConfigError(
                f"Cannot reach a Dask scheduler at {address}: {error}. Start one, or correct executor.address."
            ) from error

    def _settle(self, future: Future[Outcome]) -> None:
        from distributed import KilledWorker

        if (task := self._pending.get(future)) is None:
            return
        try:
            # Blocks if the result is lost with its worker, so the future stays pending for `_watch` to end.
            self._finish(future, task.result())
        except KilledWorker:
            silent = ", or held the GIL past the cluster's distributed.scheduler.worker-ttl" if self._address else ""
            self._finish(future, BrokenExecutor(f"The Dask worker died{silent}"))
        except ImportError as error:  # on a worker that joined late; the margin's own errors come as outcomes
            self._finish(future, self._not_installed(error))
        except BaseException as error:  # a cancelled task is no fault of the simulator's
            self._finish(future, self._lost() if task.cancelled() or self._client.status != "running" else error)
        task.release()

    def _finish(self, future: Future[Outcome], ending: Outcome | BaseException) -> None:
        if self._pending.pop(future, None) is None:
            return
        if isinstance(ending, BaseException):
            future.set_exception(ending)
        else:
            future.set_result(ending)

    def _watch(self) -> None:
        """Follows the size of the cluster, and ends the wait for one that has gone."""
        last_seen = time.monotonic()
        while not self._closing.wait(WATCH_SECONDS):
            try:
                self._threads = sum(self._client.nthreads().values())
            except Exception:
                self._threads = 0
            if self._threads or not self._pending:  # an adaptive cluster may shrink to nothing between sets of calls
                last_seen = time.monotonic()
            elif time.monotonic() - last_seen > self._wait:
                self._trouble = self._no_worker()
                for future in list(self._pending):
                    self._finish(future, self._trouble)

    def _clear_cluster(self) -> None:
        if self._client.status == "running":
            with suppress(Exception):  # the cluster may be going down
                self._client.unregister_worker_plugin(self._name)

    def _no_worker(self) -> RunError:
        return RunError(
            f"The Dask cluster had no worker for {self._wait:g} s. Start some, with the harness installed, or raise "
            "executor.wait."
        )

    def _not_installed(self, error: Exception) -> RunError:
        return RunError(f"The Dask cluster cannot load the harness: {error}. Install it on every node.")

    def _lost(self) -> RunError:
        return RunError("The Dask scheduler went away. Start it again, then resume the run.")
