"""Steps that the two-stage estimators share."""

from typing import Any

import numpy as np

from harness import ConfigError, RunError, Scenario
from harness.hookspecs import Assumption, Findings, Run, Samples
from harness.learning.surrogate import Surrogate

from .audit import AUDIT_SHARE, check_monotone, probe

LEAST_BUDGET = 1000  # with less, Stage 1 cannot both find and trace a boundary
TRAINING_STEPS = 500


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


def trained_on(samples: Samples, rng: np.random.Generator) -> Surrogate:
    surrogate = Surrogate(samples.points.shape[1], rng)
    surrogate.learn(samples.points, samples.margins, TRAINING_STEPS)
    return surrogate


def explore_and_probe(run: Run, calls: int) -> Samples:
    """Spend `calls` on Stage 1 and on probing the monotone declaration, which the caller then checks."""
    return _explored_and_probed(run, calls)[0]


def explore_and_audit(run: Run, calls: int) -> tuple[Samples, Surrogate, dict[str, Assumption]]:
    """The same, with the surrogate that chose the probes, and the verdict so far."""
    samples, surrogate = _explored_and_probed(run, calls)
    return samples, surrogate, check_monotone(run.scenario, samples)


def _explored_and_probed(run: Run, calls: int) -> tuple[Samples, Surrogate]:
    samples = explore(run, calls - int(AUDIT_SHARE * run.evaluator.budget))
    surrogate = trained_on(samples, run.rng)
    return probe(run, samples, surrogate.classifier, ["monotone"])[0], surrogate


def has_boundary(samples: Samples) -> bool:
    """Whether some points failed and some did not, so that there is something to learn."""
    return bool(samples.failed.any() and not samples.failed.all())


def require_monotone(scenario: Scenario) -> None:
    """For an estimator that can do nothing without the declaration."""
    if scenario.monotone is None:
        raise ConfigError(
            f"This estimator needs a monotone declaration, and {scenario.name!r} has none. "
            "Declare one if it is true, or use estimator=deep_prae."
        )


def refuted(assumptions: dict[str, Assumption], name: str) -> bool:
    return name in assumptions and assumptions[name].verdict == "refuted"


def correlation_warnings(scenario: Scenario) -> list[str]:
    """Why a monotone declaration earns no bound, if correlation is the reason."""
    if scenario.monotone is None or scenario.directions is not None:
        return []
    cause = "no independent coordinates were found that keep the declared directions"
    if scenario.correlation is not None:
        names, signs = list(scenario.monotone), list(scenario.monotone.values())
        matrix = np.array(scenario.correlation, dtype=float)
        oriented = matrix * np.outer(signs, signs)
        first, second = np.unravel_index(oriented.argmin(), oriented.shape)
        if oriented[first, second] < 0:
            cause = (
                f"{names[first]!r} tends to be safer when {names[second]!r} is more dangerous (correlation "
                f"{matrix[first, second]:.3g}), so no independent coordinates keep the declared directions"
            )
            if oriented[first, second] > -0.1:  # the most that `harness fit` ever takes for noise
                cause += ". If so small a correlation is only noise, set it to 0"
    return [
        "Bounds that rest on the monotone declaration are withheld. Their proof needs independent coordinates, and "
        f"these inputs are correlated: {cause}. convex=True, if it is true, certifies a bound under any correlation."
    ]


def withheld(scenario: Scenario) -> Findings:
    """The answer of an estimator that has only bounds that correlation rules out."""
    remedy = "This estimator gives nothing else, so it made no call. Use estimator=deep_prae."
    return Findings(warnings=[f"{warning} {remedy}" for warning in correlation_warnings(scenario)])


def described(scenario: Scenario, points: np.ndarray) -> list[dict[str, Any]]:
    """Points in standard coordinates, (n, d), as `diagnostics.dominating_points` lists them."""
    return [{"distance": float(np.linalg.norm(point)), "inputs": scenario.named(point)} for point in points]
