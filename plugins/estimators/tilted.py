"""Importance sampling from a mixture of exponential tilts, for a sum of light-tailed terms.

For correlated terms, a mixture fitted to each limit of the sum stands in for its tilt.
"""

from dataclasses import dataclass, replace

import numpy as np

from harness import ConfigError, Scenario, SumOfTerms
from harness.hookspecs import Assumption, Findings, Run, Samples
from harness.statistics.means import Mean
from harness.statistics.mixture import Mixture
from harness.statistics.tilting import MIDDLES, Terms, Tilt
from harness.statistics.weights import hedged_shares

from .._widening import widen
from ._steps.audit import AUDIT_SHARE, shown
from ._steps.correlated_sum import Aim, Excess, aim_at
from ._steps.weighted import from_terms, not_converged, simulated_terms

LEAST_BUDGET = 300
AUDITED_BUDGET = 100_000  # past this, more probes would only take memory


@dataclass(frozen=True)
class Tilted:
    """`max_tilts` keeps only the likeliest tilts: a partial list. By default all are used."""

    handles_faults = True

    max_tilts: int | None = None

    def __post_init__(self) -> None:
        if self.max_tilts is not None and self.max_tilts < 1:
            raise ConfigError(f"Option estimator.max_tilts is {self.max_tilts}. Give 1 or more, or null for all.")

    def estimate(self, run: Run) -> Findings:
        every = sorted(_aims(run.scenario, run.rng), key=lambda aim: -aim.log_mass)
        run.need_budget(LEAST_BUDGET, kept=1)
        used = every[: self.max_tilts]
        log_bounds = np.array([aim.log_mass for aim in used])
        shares = hedged_shares(log_bounds)
        check = _SumCheck(run.scenario)
        check.observe(widen(run.evaluator, int(AUDIT_SHARE * min(run.evaluator.budget, AUDITED_BUDGET)), run.rng))
        draws = simulated_terms(run.evaluator, Mixture([aim.proposal for aim in used], shares), run.rng, check.observe)
        if any(aim.theta != 0 for aim in used):
            findings = from_terms(draws, run.confidence, check.saw_failure)
        else:  # the proposal is the input distribution
            findings = draws.counted().findings(run.confidence, 1 - run.confidence)
        findings = replace(findings, assumptions={"sum_of_terms": check.assumption})
        if findings.estimate and check.assumption.verdict == "refuted":
            findings = not_converged(findings, "the tilts aim at the wrong failures. Use estimator=deep_prae.")

        diagnostics: dict[str, object] = {
            "tilts": [{"theta": aim.theta, "share": share} for aim, share in zip(used, shares, strict=True)]
        }
        if findings.estimate and run.scenario.independent:  # a fitted mixture has no known largest weight
            largest = float((np.exp(log_bounds) / shares).max())  # on the part of the set that the list covers
            diagnostics["intervals"] = Mean.of(draws.terms).intervals(largest, 1 - run.confidence)
        warnings = [
            f"The list of tilts is partial. The failure mode that it leaves out has a probability of up to about "
            f"{np.exp(aim.log_mass):.1e}, which the estimate and its intervals will usually miss."
            for aim in every[len(used) :]
        ]
        return replace(findings, diagnostics=findings.diagnostics | diagnostics, warnings=findings.warnings + warnings)


class _SumCheck:
    """Compares the outcome of every call with what the declaration predicts."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self.assumption = Assumption("untested")
        self.saw_failure = False

    def observe(self, samples: Samples) -> None:
        declared = self._scenario.sum_of_terms
        assert declared is not None
        self.saw_failure |= bool(samples.failed.any())
        samples = samples.without_faults()
        terms = self._scenario.to_physical(samples.points) * [
            declared.weights.get(name, 0) for name in self._scenario.inputs
        ]
        sums, rounding = terms.sum(axis=1), 1e-9 * np.abs(terms).sum(axis=1)
        past = np.max([side * (sums - level) for level, side in _ends(declared)], axis=0)
        wrong = np.flatnonzero(np.where(samples.failed, -past, past) > rounding)
        example = self.assumption.counterexample
        if example is None and len(wrong):
            example = {"failing" if samples.failed[wrong[0]] else "safe": shown(self._scenario, samples, wrong[0])}
        self.assumption = Assumption(
            "refuted" if example else "unrefuted", self.assumption.tests + len(samples), example
        )


def _ends(declared: SumOfTerms) -> list[tuple[float, int]]:
    """Each limit, and the side of it that fails."""
    return [(level, side) for level, side in ((declared.above, 1), (declared.below, -1)) if level is not None]


def _aims(scenario: Scenario, rng: np.random.Generator) -> list[Aim]:
    """One for each end of the declared sum that can be reached."""
    declared = scenario.sum_of_terms
    if declared is None:
        raise ConfigError(
            f"estimator=tilted needs a sum_of_terms declaration, which {scenario.name!r} lacks. "
            "Declare it with harness.SumOfTerms, or use estimator=deep_prae."
        )
    terms = _terms(scenario, declared)
    ends = [(level, side) for level, side in _ends(declared) if terms.can_pass(level, side)]
    if not ends:
        raise ConfigError("The declared sum can never reach its limit. Check sum_of_terms against the inputs' ranges.")
    if scenario.independent:
        return _exponential_aims([terms.tilt_to(level, side) for level, side in ends])
    mixing = scenario.correlated(np.eye(scenario.dimension))
    if aims := [aim for level, side in ends if (aim := aim_at(Excess(terms, mixing, level, side), rng))]:
        return aims
    raise ConfigError("Under this correlation, no search reaches the limit of the sum. Use estimator=deep_prae.")


def _exponential_aims(tilts: list[Tilt]) -> list[Aim]:
    if not all(tilt.is_light_tailed() for tilt in tilts):
        raise ConfigError(
            "No exponential tilt reaches the limit of the sum: a term's tail is too heavy, or the limit is "
            "beyond 36 deviations. Use estimator=deep_prae."
        )
    return [Aim(tilt, tilt.log_chernoff(), tilt.theta) for tilt in tilts]


def _terms(scenario: Scenario, declared: SumOfTerms) -> Terms:
    """Inputs with one distribution and one weight share a table."""
    keys = [(id(distribution), declared.weights.get(name, 0.0)) for name, distribution in scenario.inputs.items()]
    names = dict(zip(keys, scenario.inputs, strict=True))
    kinds = {key: kind for kind, key in enumerate(names)}
    distinct = Scenario("terms", {name: scenario.inputs[name] for name in names.values()}, scenario.margin)
    values = distinct.to_physical(np.tile(MIDDLES[:, None], len(names))) * [weight for _, weight in names]
    return Terms(values.T, np.array([kinds[key] for key in keys]))
