"""The speed of temporal logic on a nested formula, against tidystl and pybanquo."""

import argparse
import timeit
from collections.abc import Callable
from importlib import import_module
from typing import Any

import numpy as np

from harness._scenario.formula import Formula
from harness._scenario.outputs import Outputs, Signal
from harness._scenario.robustness import Criterion

from .runs import print_row

SAMPLES, STEP = 200, 0.125  # a step that is exact in binary, so that every tool sees the same windows
OURS = "always[0, 20](gap >= 0 and (gap <= 10 implies eventually[0, 2](speed <= 15)))"
TIDYSTL = "G[0,20]((gap >= 0) and ((not (gap <= 10)) or F[0,2](speed <= 15)))"
TIME = STEP * np.arange(SAMPLES)

Judge = Callable[[], Any]  # gives each trace's robustness; the formula and the data are prepared outside it


def ours(gap: np.ndarray, speed: np.ndarray, text: str = OURS) -> Judge:
    traces = {"time": np.tile(TIME, (len(gap), 1)), "gap": gap, "speed": speed}
    named = Outputs(len(gap), {}, {name: Signal(each, np.full(len(gap), SAMPLES)) for name, each in traces.items()})
    criterion = Criterion(Formula(text, "the benchmark"), 256)
    return lambda: criterion(named).margins


def tidystl(gap: np.ndarray, speed: np.ndarray) -> Judge:
    """The whole batch in one call."""
    library = import_module("tidystl")
    formula, signal = library.parse(TIDYSTL), library.Signal.from_dict(TIME, {"gap": gap, "speed": speed})
    return lambda: library.robustness(formula, signal)[:, 0]


def pybanquo(gap: np.ndarray, speed: np.ndarray) -> Judge:
    """It has no batch interface."""
    library, logic = import_module("banquo"), import_module("banquo.operators")
    at_most = library.Predicate
    slows = logic.Eventually.with_bounds((0, 2), at_most({"speed": 1.0}, 15))
    body = logic.And(at_most({"gap": -1.0}, 0), logic.Implies(at_most({"gap": 1.0}, 10), slows))
    formula = logic.Always.with_bounds((0, 20), body)
    traces = [
        library.Trace({time: {"gap": one, "speed": other} for time, one, other in zip(TIME, *rows, strict=True)})
        for rows in zip(gap.tolist(), speed.tolist(), strict=True)
    ]
    return lambda: [library.evaluate(formula, trace) for trace in traces]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--traces", type=int, default=10_000)
    parser.add_argument("--subset", type=int, default=200, help="the traces on which pybanquo is timed")
    options = parser.parse_args()
    gap, speed = 15 + 0.5 * np.random.default_rng(0).normal(size=(2, options.traces, SAMPLES)).cumsum(axis=2)
    print(f"{OURS}\nTraces of {SAMPLES} samples, best of 3. pybanquo is timed on a subset.")
    print_row("", "traces", "seconds", "us a trace", "over ours")
    expected, costs = ours(gap, speed)(), []
    for tool in (ours, tidystl, pybanquo):
        count = min(options.subset, options.traces) if tool is pybanquo else options.traces
        judge = tool(gap[:count], speed[:count])
        np.testing.assert_allclose(judge(), expected[:count], atol=1e-9)
        seconds = min(timeit.repeat(judge, number=1, repeat=3))
        costs.append(seconds / count)
        print_row(tool.__name__, str(count), seconds, 1e6 * costs[-1], costs[-1] / costs[0])
    for text in ("always(gap > 0)", OURS):
        seconds = min(timeit.repeat(ours(gap[:1], speed[:1], text), number=100, repeat=10)) / 100
        print(f"One call at a time: {1e6 * seconds:.0f} us for {text}")


if __name__ == "__main__":
    main()
