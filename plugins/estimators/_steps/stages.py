"""Steps that the two-stage estimators share."""

from dataclasses import dataclass, field

import numpy as np

from harness import ConfigError, RunError, Scenario
from harness.hookspecs import Assumption, BlindSpot, DesignPoint, Findings, Run, Samples
from harness.learning.choice import surrogate_for
from harness.learning.surrogate import Surrogate

from ..._kinds import kinds_of
from .audit import AUDIT_SHARE, check_monotone, probe
from .blind_search import blind_search_calls, search_blindly
from .ladder import Ladder
from .steering import recheck_calls, recheck_reused
from .windows import Window

LEAST_BUDGET = 1000  # with less, Stage 1 cannot both find and trace a boundary
LEAST_NEW_CALLS = 100  # for a run that carries on from stored calls, and for its sampler to be worth starting
TRAINING_STEPS = 500


@dataclass
class Evidence:
    """What a run has learned so far. Each step adds to it."""

    samples: Samples
    surrogate: Surrogate
    assumptions: dict[str, Assumption] = field(default_factory=dict)
    blind_spot: BlindSpot | None = None
    windows: list[Window] = field(default_factory=list)
    hints: dict[int, Samples] = field(default_factory=dict)  # from reused calls, for each of several criteria
    ladder: Ladder | None = None  # which takes the surrogate's place in Stage 2, if no surrogate fits

    def learn(self) -> None:
        self.surrogate.learn(self.samples.points, self.samples.margins, TRAINING_STEPS, self.samples.parts)


def need_budget(run: Run) -> None:
    run.need_budget(max(LEAST_BUDGET - len(run.evaluator.earlier), LEAST_NEW_CALLS), kept=run.scenario.dimension)


def explore(run: Run, calls: int) -> Samples:
    """Stage 1, with the run's sampler. The run's earlier calls come first."""
    evaluator = run.evaluator
    if evaluator.earlier and calls < LEAST_NEW_CALLS:
        return evaluator.earlier
    evaluator.announce("Stage 1: exploring")
    before = evaluator.calls
    samples = run.sampler.explore(evaluator, calls, run.rng)
    if not isinstance(samples, Samples) or len(samples) < 2:
        raise RunError("The sampler must return the Samples that it simulated, and at least two.")
    if (spent := evaluator.calls - before) > calls:
        raise RunError(f"The sampler made {spent:,} calls where it was given {calls:,}. It must keep to that.")
    if len(samples := evaluator.earlier + samples.simulated()) < 2:
        raise RunError("The sampler found hardly a valid point. Use sampler=boundary, which draws only those.")
    return samples


def explore_and_learn(run: Run, calls: int) -> Evidence:
    """Stage 1, steered by any reused calls, and a surrogate of all that it showed."""
    repeated, hints = recheck_reused(run, recheck_calls(run))
    samples = explore(run, calls) + repeated
    return Evidence(samples, trained_on(run, samples, hints))


def trained_on(run: Run, samples: Samples, hints: Samples | None = None) -> Surrogate:
    hinted = (hints.points, hints.margins) if hints else None
    kinds = kinds_of(run.scenario)
    kinds = np.append(kinds, kinds.max() + 1 + np.arange(samples.points.shape[1] - len(kinds)))  # of added coordinates
    surrogate = surrogate_for(kinds, run.scenario.transform.steps(), run.rng, hinted)
    surrogate.learn(samples.points, samples.margins, TRAINING_STEPS, samples.parts)
    return surrogate


def explore_and_probe(run: Run, calls: int | None = None) -> Evidence:
    """Stage 1, then an audit of the monotone declaration. Without `calls` for Stage 1, they take all that is left."""
    left = run.evaluator.remaining - audit_calls(run) - recheck_calls(run)
    evidence = explore_and_learn(run, left if calls is None else calls)
    audit(run, evidence, ["monotone"])
    return evidence


def audit_calls(run: Run) -> int:
    """The most that an audit of declarations takes."""
    return blind_search_calls(run) + int(AUDIT_SHARE * run.evaluator.budget)


def audit(run: Run, evidence: Evidence, names: list[str]) -> None:
    """Search for failure modes that Stage 1 missed, then probe the named declarations and note how they fared."""
    found, evidence.blind_spot, evidence.windows = search_blindly(run, evidence.samples, evidence.surrogate.classifier)
    evidence.samples += found
    if names and not run.evaluator.noisy:
        evidence.samples, verdicts = probe(run, evidence.samples, evidence.surrogate.classifier, names)
        evidence.assumptions |= verdicts | check_monotone(run.scenario, evidence.samples)
    if found.failed.any():
        evidence.learn()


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


def withheld_warnings(scenario: Scenario) -> list[str]:
    """Why a declaration earns no bound with these inputs."""
    return [
        f"Bounds that rest on the {name} declaration are withheld. Their proof does not carry over, as {reason}."
        for name, reason in scenario.obstacles.items()
    ]


def withheld(scenario: Scenario) -> Findings:
    """The answer of an estimator that has only bounds that the inputs rule out."""
    remedy = "This estimator gives nothing else, so it made no call. Use estimator=deep_prae."
    return Findings(warnings=[f"{warning} {remedy}" for warning in withheld_warnings(scenario)])


def design_points(scenario: Scenario, points: np.ndarray) -> list[DesignPoint]:
    """For points in standard coordinates, (n, d)."""
    return [DesignPoint(float(np.linalg.norm(point)), scenario.named(point)) for point in points]
