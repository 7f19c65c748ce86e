"""Wall time and peak memory of whole commands, start-up included, and the speed of the compiled `idm`."""

import json
import os
import subprocess
import sys
import tempfile
import time
import timeit
from functools import partial
from importlib import import_module
from pathlib import Path

import numpy as np

from . import idm_numpy
from .runs import print_row

# Each command, with its targets in seconds and megabytes.
COMMANDS = {
    "scenario=idm": (10, 1500),
    "scenario=random_walk": (30, 1500),
    "scenario=fifteen": (30, 1500),
    "scenario=sigmoid_2d": (30, 1500),
    "scenario=emergency_braking": (30, 1500),
    "scenario=idm scenario.assume_monotone=true": (30, 1500),
    "scenario=sigmoid_2d estimator=naive_mc budget=1e8": (60, 500),
}
SCALED = ["scenario=idm", "scenario=emergency_braking"]  # run again at ten times the budget
MOST_GROWTH = 12
BATCH = 10_000
LEAST_SPEED_UP = 5


def measure(overrides: str) -> tuple[float, float]:
    """Seconds outside the simulator, and peak megabytes."""
    with tempfile.TemporaryDirectory() as folder:
        command = [
            sys.executable,
            "-m",
            "harness",
            "--plugins",
            str(Path(__file__).with_name("fifteen.py")),
            *overrides.split(),
            f"hydra.run.dir={folder}",
        ]
        started = time.perf_counter()
        process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        usage = os.wait4(process.pid, 0)[2]
        seconds = time.perf_counter() - started
        timings = json.loads((Path(folder) / "result.json").read_text())["timings"]
    return seconds - timings["simulator"], usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def compiled_speed_up() -> float:
    least_gaps = import_module("harness.scenarios.idm.physics").least_gaps  # mypy cannot see the mapped package
    changes = np.random.default_rng(0).normal(0, 0.6, (BATCH, 15))
    plain, compiled = (
        min(timeit.repeat(partial(function, changes, 1.0), number=1, repeat=7))
        for function in (idm_numpy.least_gaps, least_gaps)
    )
    return plain / compiled


def main() -> int:
    print_row(" " * 50, "seconds", "target", "MB", "target")
    met, measured = True, {}
    for overrides, (most_seconds, most_megabytes) in COMMANDS.items():
        seconds, megabytes = measured[overrides] = measure(overrides)
        print_row(overrides.ljust(50), seconds, most_seconds, f"{megabytes:.0f}", str(most_megabytes))
        met &= seconds <= most_seconds and megabytes <= most_megabytes
    for overrides in SCALED:
        seconds, megabytes = measure(f"{overrides} budget=100000")
        most_seconds, most_megabytes = MOST_GROWTH * np.array(measured[overrides])
        print_row(
            f"{overrides} budget=100000".ljust(50),
            *(f"{each:.0f}" for each in (seconds, most_seconds, megabytes, most_megabytes)),
        )
        met &= seconds <= most_seconds and megabytes <= most_megabytes
    speed_up = compiled_speed_up()
    print(f"\nCompiled idm against NumPy, {BATCH:,} episodes: {speed_up:.1f} times as fast (target {LEAST_SPEED_UP})")
    return 0 if met and speed_up >= LEAST_SPEED_UP else 1


if __name__ == "__main__":
    sys.exit(main())
