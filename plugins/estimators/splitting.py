"""Adaptive multilevel splitting: the probability as a product of the shares that pass each level."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import stdtrit

from harness import ConfigError
from harness.hookspecs import Estimate, Findings, Run

from .._splitting import Level, check_share, levels
from ._steps.counting import Count
from ._steps.weighted import WeightLimits, judged, not_converged, with_naive_bound

LEAST_BUDGET = 500
LEAST_SURVIVORS = 2
PILOT_PARTICLES = 0.01  # of the budget
PILOT_CALLS = 0.35  # of the budget, at most
SPARE_LEVELS = 0.15  # in case the pilot was hopeful: this share more, as its error grows with the depth

# Here a weight is a family: the failures that descend from one first-level particle.
POOR, UNUSABLE = WeightLimits(10, 0.3), WeightLimits(2.5, 0.6)


@dataclass(frozen=True)
class Splitting:
    """Keeps `survivor_share` of the `particles` at each level. By default a pilot fits their number to the budget."""

    handles_faults = True

    particles: int | None = None
    survivor_share: float = 0.2

    def __post_init__(self) -> None:
        check_share("estimator", self.survivor_share)
        if self.particles is not None and self.particles < self._least_particles:
            raise ConfigError(
                f"Option estimator.particles is {self.particles}, too few to split at "
                f"survivor_share={self.survivor_share:g}. Use estimator.particles={self._least_particles} or more."
            )

    @property
    def _least_particles(self) -> int:
        return math.ceil(LEAST_SURVIVORS / min(self.survivor_share, 1 - self.survivor_share) - 1e-9)

    def estimate(self, run: Run) -> Findings:
        least = 2 * self.particles if self.particles else max(LEAST_BUDGET, 10 * self._least_particles)
        run.need_budget(least, kept=run.scenario.dimension)
        count, failed_in_pilot = (self.particles, False) if self.particles else self._plan(run)
        run.evaluator.announce("splitting")
        passed = list(levels(run.evaluator, count, run.evaluator.remaining, self.survivor_share, run.rng))
        final = passed[-1]
        if final.particles.failed.any():
            findings = _product(passed, run.confidence)
        else:
            findings = Findings(status="not_converged" if failed_in_pilot else "no_failure_found")
        shares = [float(each.surviving.mean()) for each in passed]
        findings = replace(findings, diagnostics=findings.diagnostics | {"particles": count, "level_shares": shares})
        if not final.last:
            cause = "the budget ran out" if final.surviving.any() else "the margins were all tied"
            stall = (
                f"splitting stalled at a margin of {np.median(final.particles.margins):.3g}, where {cause}. "
                f"Raise {'estimator.particles' if self.particles and not final.surviving.any() else 'the budget'}, "
                "or use estimator=deep_prae."
            )
            if findings.status == "no_failure_found":
                findings = replace(findings, warnings=[f"The search found nothing: {stall}"])
            elif findings.estimate is None:
                findings = not_converged(findings, stall)
        return with_naive_bound(findings, passed[0].particles, run.confidence)

    def _plan(self, run: Run) -> tuple[int, bool]:
        """The most particles that the budget can take through every level, and whether the pilot saw a failure."""
        evaluator = run.evaluator
        evaluator.announce("pilot run")
        count = max(int(PILOT_PARTICLES * evaluator.budget), 2 * self._least_particles)
        pilot = list(
            levels(evaluator, count, max(int(PILOT_CALLS * evaluator.budget), count), self.survivor_share, run.rng)
        )
        calls_each = sum(len(each.simulated) for each in pilot) / count
        if not pilot[-1].last and pilot[-1].surviving.any():  # it ran out of calls at an unknown depth
            calls_each *= 1.5
        elif len(pilot) > 1:
            calls_each *= 1 + SPARE_LEVELS
        return max(int(evaluator.remaining / calls_each), count), bool(pilot[-1].particles.failed.any())


def _product(passed: list[Level], confidence: float) -> Findings:
    """The estimate, with Chan and Lai's error, which allows for all dependence within and between levels.

    Families that descend from different first-level particles are nearly independent, so the spread of
    their sizes among the failures shows the variance.
    """
    final, count = passed[-1], len(passed[0].particles)
    failed = final.particles.failed
    if len(passed) == 1:
        return Count.of(final.particles).findings(confidence, 1 - confidence)
    stages = [*(each.surviving for each in passed[:-1]), failed]
    value = math.prod(float(stage.mean()) for stage in stages)
    families = np.bincount(final.ancestors[failed]) / failed.sum()
    kinship = float(np.square(families).sum())  # the chance that two failures share an ancestor
    if_independent = sum((1 - stage.mean()) / stage.sum() for stage in stages)
    # Kinship is the variance over the mean square; one family alone gives no measure of it.
    spread = (kinship - 1 / count) / (1 - kinship) if kinship < 1 else 1.0
    variance = max(spread, float(if_independent))

    # A product of shares is nearer log-normal than normal, and its variance is known from few families.
    log_variance = math.log1p(variance)
    reach = float(stdtrit(max(1 / kinship - 1, 2), (1 + confidence) / 2)) * math.sqrt(log_variance)
    interval = (value * math.exp(-reach), math.exp(min(math.log(max(value, 1e-320)) + reach + log_variance / 2, 0)))
    estimate = Estimate(value, value * math.sqrt(variance), interval)
    without = value * float(final.particles.really_failed.sum() / failed.sum())
    return judged(Findings(estimate=estimate, estimate_without_faults=without), families, POOR, UNUSABLE)
