"""How well slow simulators keep workers busy: `python -m benchmarks.workers`. Run it on an idle machine."""

import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import stats

import harness

LEAST_SPEEDUP, LEAST_BUSY = 1.8, 0.8
THREADS, SLEEP = 32, 0.5


def slow(wait: Callable[[], None]) -> harness.Scenario:
    def margin(x: np.ndarray) -> np.ndarray:
        for _ in x:
            wait()
        return 4.5 - x.sum(axis=1) / 2

    return harness.Scenario("slow", dict.fromkeys("abcd", stats.norm()), margin)


def compute_for_20_ms() -> None:
    end = time.thread_time() + 0.02
    while time.thread_time() < end:
        pass


def calls_a_second(scenario: harness.Scenario, **options: Any) -> float:
    """Over all the time spent waiting for calls, which includes starting the workers."""
    result = harness.run(scenario, **options)
    return result.calls / result.timings["simulator"]


def main() -> int:
    one, two = (calls_a_second(slow(compute_for_20_ms), budget=2000, workers=workers) for workers in (1, 2))
    print(f"20 ms of computing a call: {one:.1f} calls/s with 1 worker, {two:.1f} with 2: {two / one:.2f} times")
    executor = {"name": "dask", "threads": THREADS}
    busy = calls_a_second(slow(lambda: time.sleep(SLEEP)), executor=executor) * SLEEP / THREADS
    print(f"{SLEEP} s of sleep a call: {THREADS} Dask threads are {busy:.0%} busy")
    return int(two < LEAST_SPEEDUP * one or busy < LEAST_BUSY)


if __name__ == "__main__":
    sys.exit(main())
