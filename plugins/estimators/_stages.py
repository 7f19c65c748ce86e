"""Steps that the two-stage estimators share."""

from typing import Any

import numpy as np

from harness import RunError, Scenario
from harness.hookspecs import Assumption, Run, Samples

LEAST_BUDGET = 1000  # with less, Stage 1 cannot both find and trace a boundary

CORRELATED = (
    "No bound rests on the monotone declaration, because the inputs are correlated: "
    "the hulls' probabilities are exact only for independent inputs."
)


def explore(run: Run, calls: int) -> Samples:
    """Stage 1, with the run's sampler."""
    run.evaluator.announce("Stage 1: exploring")
    before = run.evaluator.calls
    samples = run.sampler.explore(run.evaluator, calls, run.rng)
    if not isinstance(samples, Samples) or len(samples) < 2:
        raise RunError("The sampler must return the Samples that it simulated, and at least two.")
    if (spent := run.evaluator.calls - before) > calls:
        raise RunError(f"The sampler made {spent:,} calls where it was given {calls:,}. It must keep to that.")
    return samples


def directions(scenario: Scenario) -> np.ndarray | None:
    """Signs, (d,), that make larger standard coordinates more dangerous; None if there are none."""
    if scenario.monotone is None or not scenario.independent:
        return None
    return np.array(list(scenario.monotone.values()), dtype=float)


def check_monotone(scenario: Scenario, samples: Samples) -> dict[str, Assumption]:
    """Compare every failure with every safe point, in physical units. Empty without a declaration."""
    if scenario.monotone is None:
        return {}
    from harness.geometry.hull import covering_points

    failing, safe = samples[samples.failed], samples[~samples.failed]
    signs = np.array(list(scenario.monotone.values()))
    above = covering_points(scenario.to_physical(safe.points) * signs, scenario.to_physical(failing.points) * signs)
    tests = len(failing) * len(safe)
    contradicted = np.flatnonzero(above >= 0)
    if len(contradicted) == 0:
        return {"monotone": Assumption("unrefuted" if tests else "untested", tests)}
    likeliest = contradicted[np.linalg.norm(failing.points[contradicted], axis=1).argmin()]
    pair = {"failing": _shown(scenario, failing, likeliest), "safe": _shown(scenario, safe, above[likeliest])}
    return {"monotone": Assumption("refuted", tests, pair)}


def usable_directions(scenario: Scenario, assumptions: dict[str, Assumption]) -> np.ndarray | None:
    """The directions, if a bound may still rest on them."""
    refuted = "monotone" in assumptions and assumptions["monotone"].verdict == "refuted"
    return None if refuted else directions(scenario)


def correlation_warnings(scenario: Scenario) -> list[str]:
    return [CORRELATED] if scenario.monotone is not None and not scenario.independent else []


def described(scenario: Scenario, points: np.ndarray) -> list[dict[str, Any]]:
    """Points in standard coordinates, (n, d), as `diagnostics.dominating_points` lists them."""
    return [{"distance": float(np.linalg.norm(point)), "inputs": scenario.named(point)} for point in points]


def _shown(scenario: Scenario, samples: Samples, row: int) -> dict[str, Any]:
    return {"inputs": scenario.named(samples.points[row]), "margin": float(samples.margins[row])}
