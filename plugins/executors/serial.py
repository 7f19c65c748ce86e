"""Calls in the caller's own process."""

from concurrent.futures import Future

from harness.hookspecs import Batch, Outcome, Simulator


class Serial:
    def start(self, simulator: Simulator, workers: int) -> None:
        self._simulator = simulator

    def capacity(self) -> int:
        return 1

    def submit(self, batch: Batch) -> Future[Outcome]:
        future: Future[Outcome] = Future()
        future.set_result(self._simulator(batch))
        return future

    def close(self) -> None:
        """There is nothing to release."""
