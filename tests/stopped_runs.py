"""A plugin that logs its calls, and ways to stop a run part of the way through."""

import subprocess
import sys
import time

import harness

PLUGIN = """
import os, time
from pathlib import Path
from scipy import stats
import harness

def logged(limit: float = 3.0):
    def margin(x, seeds):
        with open("calls.log", "a") as log:
            log.write("".join(f"{seed}\\n" for seed in seeds))
            log.flush()
            if Path("hold").exists() and log.tell() > int(Path("hold").read_text()):
                Path("holding").touch()
                time.sleep(600)
        return limit - x[:, 0] - 0.3 * x[:, 1] + seeds % 7 / 100
    return harness.Scenario("logged", {"a": stats.norm(), "b": stats.gamma(3)}, margin, batch_size=5)

@harness.hookimpl
def harness_scenarios():
    return {"logged": logged}
"""
START = ["--plugins", "logged.py", "scenario=logged", "scenario.limit=4.5", "budget=1000", "hydra.run.dir=out"]
BYTES_A_CALL = 10.5


def launch(folder, *arguments, **options):
    command = [sys.executable, "-m", "harness", *arguments]
    return subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **options)


def held_at(folder, call, *arguments):
    (folder / "hold").write_text(str(int(call * BYTES_A_CALL)))
    process = launch(folder, *arguments)
    while not (folder / "holding").exists():
        assert process.poll() is None, process.communicate()
        time.sleep(0.02)
    return process


def release(folder):
    (folder / "hold").unlink()
    (folder / "holding").unlink()


def broken_run(scenario, folder, keep=0.5, **options):
    """A finished run's result, and its folder as a crash would have left it."""
    result = harness.run(scenario, out=folder, **options)
    journal = (folder / "journal.jsonl").read_bytes()
    (folder / "journal.jsonl").write_bytes(journal[: int(keep * len(journal))])
    (folder / "result.json").unlink()
    return result
