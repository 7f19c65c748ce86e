"""A sampler and an estimator of your own, for a few inputs. They use only the public API.

harness check examples/rays.py
harness --plugins examples/rays.py scenario=emergency_braking sampler=rays estimator=shifted
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp, ndtri, softmax

import harness
from harness.hookspecs import Bound, Estimate, Estimator, Evaluator, Findings, Run, Sampler, Samples

STEPS = 6  # of bisection, which place the boundary within reach / 64
LEAST_BUDGET = 500
EXPLORE_SHARE = 0.4
LEAST_EFFECTIVE_FAILURES = 30  # with fewer, a normal interval is not to be trusted


@dataclass(frozen=True)
class Rays:
    """Bisects for the boundary along random rays from the median, out to `reach` deviations."""

    reach: float = 10.0

    def __post_init__(self) -> None:
        if self.reach <= 0:
            raise harness.ConfigError(f"Option sampler.reach is {self.reach:g}. Give deviations above 0.")

    def explore(self, evaluator: Evaluator, calls: int, rng: np.random.Generator) -> Samples:
        ends = rng.standard_normal((calls // 2, evaluator.scenario.dimension))
        ends *= self.reach / np.linalg.norm(ends, axis=1, keepdims=True)
        batches = [evaluator.evaluate(ends)]
        # The deepest failures first, as their rays are likely to cross the boundary soonest.
        count = min(int(batches[0].failed.sum()), (calls - len(ends)) // STEPS)
        failing = ends[np.argsort(batches[0].margins)[:count]]
        safe = np.zeros_like(failing)
        for _ in range(STEPS):
            batches.append(middle := evaluator.evaluate((safe + failing) / 2))
            failing = np.where(middle.failed[:, None], middle.points, failing)
            safe = np.where(middle.failed[:, None], safe, middle.points)
        return Samples.joined(batches)


@dataclass(frozen=True)
class Shifted:
    """Importance sampling from normals shifted to the likeliest failures that the sampler found."""

    centers: int = 50

    def __post_init__(self) -> None:
        if self.centers < 1:
            raise harness.ConfigError(f"Option estimator.centers is {self.centers}. Give 1 or more.")

    def estimate(self, run: Run) -> Findings:
        run.need_budget(LEAST_BUDGET)
        evaluator = run.evaluator
        evaluator.announce("exploring")
        seen = run.sampler.explore(evaluator, int(EXPLORE_SHARE * evaluator.budget), run.rng)
        if not seen.failed.any():
            return Findings(status="no_failure_found")

        failures = seen.points[seen.failed]
        centers = failures[np.argsort(np.linalg.norm(failures, axis=1))[: self.centers]]
        half_squares = np.square(centers).sum(axis=1) / 2
        shares = softmax(-half_squares / 2)  # flatter than the density, so that a less likely failure mode gets draws
        evaluator.announce("importance sampling")
        chosen = run.rng.choice(centers, evaluator.remaining, p=shares)
        draws = evaluator.evaluate(chosen + run.rng.standard_normal(chosen.shape))
        # The standard normal density over the mixture's.
        weights = np.exp(-logsumexp(draws.points @ centers.T - half_squares, b=shares, axis=1))
        return findings_from(weights * draws.failed, run.confidence)


def findings_from(terms: np.ndarray, confidence: float) -> Findings:
    """`terms`, (n,), are independent and not negative, and the mean of each is the failure probability."""
    if terms.sum() ** 2 <= LEAST_EFFECTIVE_FAILURES * np.square(terms).sum():
        return Findings(status="not_converged", warnings=["A few draws carry all the weight. Raise the budget."])
    mean, error = float(terms.mean()), float(terms.std(ddof=1) / np.sqrt(len(terms)))
    half_width = float(ndtri((1 + confidence) / 2)) * error
    low, value, high = np.clip([mean - half_width, mean, mean + half_width], 0, 1).tolist()
    return Findings(
        estimate=Estimate(value, error, (low, high)),
        # Markov's inequality holds whatever the sampler missed. No upper bound does, so none is given.
        lower=Bound((1 - confidence) * value, grade="certified", assumes=(), method="markov"),
    )


@harness.hookimpl
def harness_samplers() -> dict[str, Callable[..., Sampler]]:
    return {"rays": Rays}


@harness.hookimpl
def harness_estimators() -> dict[str, Callable[..., Estimator]]:
    return {"shifted": Shifted}
