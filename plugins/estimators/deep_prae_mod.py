"""Deep-PrAE Mod: Stage 2 asks the real simulator, so the estimate is unbiased whatever was learned."""

from dataclasses import dataclass, replace

from harness import ConfigError
from harness.hookspecs import Findings, Run

from ._steps.audit import check_monotone
from ._steps.estimation import importance_rounds
from ._steps.stages import explore_and_learn, need_budget


@dataclass(frozen=True)
class DeepPraeMod:
    """`explore_share` of the budget goes to Stage 1."""

    handles_faults = True

    explore_share: float = 0.3

    def __post_init__(self) -> None:
        if not 0.1 <= self.explore_share <= 0.7:
            raise ConfigError(f"Option estimator.explore_share is {self.explore_share:g}. Give 0.1 to 0.7.")

    def estimate(self, run: Run) -> Findings:
        need_budget(run)
        evidence = explore_and_learn(run, int(self.explore_share * run.evaluator.budget))
        estimation = importance_rounds(run, evidence, run.evaluator.remaining)
        bounds = estimation.count.findings(run.confidence, 1 - run.confidence).every_bound() if estimation.count else []
        return replace(estimation.findings, bounds=bounds, assumptions=check_monotone(run.scenario, evidence.samples))
