"""The cross-entropy method: fit a proposal to ever lower margins, then sample from it afresh."""

import math
from dataclasses import dataclass, replace

from harness import ConfigError
from harness.hookspecs import Findings, Run

from .._cross_entropy import LEAST_ELITES, Step, check_options, rounds
from ._steps.counting import count_failures
from ._steps.weighted import COMMON, from_terms, not_converged, simulated_terms, with_naive_bound

DRAWS_SHARE = 1 / 16  # of the budget in each round: enough rounds to go 15 deviations out
FINAL_SHARE = 0.25  # of the budget, the least that is kept for the estimate
ROUNDS_AT_FAILURE = 2  # the second refits on many failures, where the first had only its elites


@dataclass(frozen=True)
class CrossEntropy:
    """Fits `components` Gaussians to the `elite_share` of each round's `draws` with the lowest margins."""

    handles_faults = True

    components: int = 1
    elite_share: float = 0.1
    draws: int | None = None

    def __post_init__(self) -> None:
        check_options("estimator", self.components, self.elite_share)
        if self.draws is not None and self.draws < self._least_draws:
            raise ConfigError(
                f"Option estimator.draws is {self.draws}, which leaves too few elites to fit {self.components} "
                f"Gaussian(s) at elite_share={self.elite_share:g}. Use estimator.draws={self._least_draws} or more."
            )

    @property
    def _least_draws(self) -> int:
        return math.ceil(LEAST_ELITES * self.components / self.elite_share - 1e-9)

    def estimate(self, run: Run) -> Findings:
        evaluator = run.evaluator
        run.need_budget(4 * (self.draws or self._least_draws), kept=run.scenario.dimension)
        draws = self.draws or max(int(DRAWS_SHARE * evaluator.budget), self._least_draws)
        evaluator.announce("fitting the proposal")
        steps: list[Step] = []
        calls = int((1 - FINAL_SHARE) * evaluator.budget)
        for step in rounds(evaluator, draws, calls, self.components, self.elite_share, run.rng):
            steps.append(step)
            if steps[0].samples.failed.mean() >= COMMON:
                return count_failures(run).findings(run.confidence, 1 - run.confidence)
            if sum(each.level == 0 for each in steps) == ROUNDS_AT_FAILURE:
                break

        terms = simulated_terms(evaluator, steps[-1].fitted, run.rng)
        findings = from_terms(terms, run.confidence, any(each.samples.failed.any() for each in steps))
        levels = [each.level for each in steps]
        findings = replace(findings, diagnostics=findings.diagnostics | {"levels": levels})
        if levels[-1] > 0:
            stall = f"its level stalled at a margin of {levels[-1]:.3g}. Raise the budget, or use estimator=deep_prae."
            if findings.status == "no_failure_found":
                findings = replace(findings, warnings=[f"The search found nothing: {stall}"])
            else:
                findings = not_converged(findings, stall)
        return with_naive_bound(findings, steps[0].samples, run.confidence)
