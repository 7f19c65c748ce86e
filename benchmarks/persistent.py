"""What a call of a persistent program costs, if the program takes 2 s to start and no time to answer.

Run from the project's root: python -m benchmarks.persistent
"""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np

import harness
from harness.scenarios import command  # type: ignore[import-not-found]  # mypy knows it as `scenarios`

from .runs import print_row

START = 2.0  # s
PROGRAM = f"""
import json, sys, time
time.sleep({START})
for line in sys.stdin:
    x = json.loads(line)["inputs"]
    print(json.dumps({{"margin": 4 - x["a"] - x["b"]}}), flush=True)
"""
INPUTS = {"a": {"distribution": "norm"}, "b": {"distribution": "norm"}}


def alone(scenario: harness.Scenario, calls: int) -> float:
    """Seconds for the calls and the start, with no run around them."""
    assert scenario.resource
    started = time.perf_counter()
    with scenario.resource() as program:
        scenario.margin(np.zeros((calls, 2)), seeds=np.arange(calls), resource=program)
    return time.perf_counter() - started


def in_a_run(scenario: harness.Scenario, calls: int, has_folder: bool, estimator: str) -> tuple[float, int]:
    """Seconds for all of `harness.run`, and the calls that it made."""
    with tempfile.TemporaryDirectory() as folder:
        started = time.perf_counter()
        result = harness.run(
            scenario, estimator=estimator, budget=calls, out=Path(folder, "run") if has_folder else None
        )
        return time.perf_counter() - started, result.calls


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--calls", type=int, default=5000)
    calls = parser.parse_args().calls
    margin = command(["{python}", "-c", PROGRAM], INPUTS, persistent=True)
    judged = command(["{python}", "-c", PROGRAM], INPUTS, persistent=True, criteria={"holds": "margin > 0"})

    def show(name: str, seconds: float, made: int) -> None:
        print_row(name, str(made), seconds, 1000 * (seconds - START) / made)

    warm = harness.Scenario("warm", INPUTS, lambda x: 4 - x.sum(axis=1))
    harness.run(warm, budget=1000)  # so that no row pays for importing the estimators
    print_row("", "calls", "seconds", "ms a call")
    show("the adapter alone", alone(margin, calls), calls)
    show("run", *in_a_run(margin, calls, False, "naive_mc"))
    show("run, folder", *in_a_run(margin, calls, True, "naive_mc"))
    show("run, folder, criteria", *in_a_run(judged, calls, True, "naive_mc"))
    show("the same, deep_prae", *in_a_run(judged, calls, True, "deep_prae"))


if __name__ == "__main__":
    main()
