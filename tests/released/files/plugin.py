"""The scenarios of the stored runs. Their code is part of the runs' fingerprints, so it must stay as it is."""

import os
import signal
import time
from pathlib import Path

import numpy as np
from scipy import stats

import harness


def count(rows):
    with Path("calls.log").open("a") as log:
        log.write("." * rows)
        if log.tell() > int(os.getenv("KILL_AT", "1000000")):
            os.kill(os.getpid(), signal.SIGKILL)


def slow():
    def margin(x, seeds):
        count(len(x))
        time.sleep(float(os.getenv("PAUSE", "0")))
        return np.where(x[:, 1] < 0.05, np.nan, 4.5 - x[:, 0] - np.log(x[:, 1]))

    return harness.Scenario("slow", {"a": stats.norm(), "b": stats.lognorm(1)}, margin, batch_size=1)


def vectorised():
    def margin(x):
        count(len(x))
        return 10 - x.sum(axis=1)

    inputs = {f"x{index}": stats.norm() for index in range(6)}
    return harness.Scenario("vectorised", inputs, margin, monotone=dict.fromkeys(inputs, 1), batch_size=500)


@harness.hookimpl
def harness_scenarios():
    return {"slow": slow, "vectorised": vectorised}
