"""A Dask cluster on loopback. Run as a program, this file starts its workers.

Dask's own way to start them runs the caller's script again, and fails inside a joblib worker.
"""

import asyncio
import os
import subprocess
import sys

from ._lifetime import end_with, kill_tree

LOOPBACK = "127.0.0.1"
QUIET_FAILURES = 5
PAUSE_SECONDS = 0.2

# A healthy call that holds the GIL keeps its worker from sending heartbeats and from reading its sockets, and Dask ends
# a worker for either. On one machine a death closes the sockets at once, so neither limit is needed.
NO_SILENCE_LIMITS = {
    "distributed.scheduler.worker-ttl": None,
    "distributed.comm.timeouts.tcp": "36h",  # about the most that Linux accepts
}
WORKER_CONFIG = NO_SILENCE_LIMITS | {"distributed.worker.daemon": False, "distributed.worker.profile.enabled": False}


class LocalCluster:
    def __init__(self, workers: int, threads: int) -> None:
        import distributed

        self._scheduler = distributed.LocalCluster(
            n_workers=0,
            host=LOOPBACK,
            dashboard_address=f"{LOOPBACK}:0",
            scheduler_kwargs={"dashboard": False, "allowed_failures": 0},
            silence_logs=100,
        )
        self.address: str = self._scheduler.scheduler_address
        arguments = [self.address, str(workers), str(threads), str(os.getpid())]
        # In a session of its own, so that Ctrl-C reaches the run alone.
        self._workers = subprocess.Popen([sys.executable, "-P", "-m", __name__, *arguments], start_new_session=True)

    def close(self) -> None:
        kill_tree(self._workers.pid)
        self._workers.wait()
        self._scheduler.close()


async def _keep_a_worker(address: str, threads: int) -> None:
    """A nanny replaces a dead worker, but not one that dies while the nanny itself is starting."""
    import distributed

    failed_starts = 0
    while True:  # until this process is killed, with every process beneath it
        try:
            async with distributed.Nanny(
                address,
                nthreads=threads,
                host=LOOPBACK,
                dashboard_address=f"{LOOPBACK}:0",
                memory_limit=0,
                silence_logs=100,
                config=WORKER_CONFIG,
            ) as nanny:
                failed_starts = 0
                if nanny.is_alive():
                    await nanny.finished()
        except Exception as error:
            failed_starts += 1
            if failed_starts == QUIET_FAILURES:
                print(f"A Dask worker keeps failing to start: {error.__cause__ or error}", file=sys.stderr)
        await asyncio.sleep(PAUSE_SECONDS)


async def _serve(address: str, workers: int, threads: int) -> None:
    await asyncio.gather(*(_keep_a_worker(address, threads) for _ in range(workers)))


if __name__ == "__main__":
    end_with(int(sys.argv[4]))
    asyncio.run(_serve(sys.argv[1], int(sys.argv[2]), int(sys.argv[3])))
