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
        terms = self._scenario.to_physical(samples.points) * _weights(self._scenario, declared)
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
    if reason := _why_no_terms(scenario, declared):
        raise ConfigError(
            f"estimator=tilted tilts each term of the sum by itself, but {reason}. Use estimator=deep_prae."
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


def _weights(scenario: Scenario, declared: SumOfTerms) -> np.ndarray:
    """Of each column. Every step of a series has the series' weight."""
    steps = scenario.layout.steps
    return np.repeat(
        [declared.weights.get(name, 0.0) for name in scenario.inputs], [steps.get(name, 1) for name in scenario.inputs]
    )


def _why_no_terms(scenario: Scenario, declared: SumOfTerms) -> str | None:
    """Each column in the sum must be a rising function of one normal score, and the scores jointly normal."""
    if not scenario.transform.is_gaussian:
        return "these inputs depend on each other by more than a correlation"
    owners = scenario.transform.owners(scenario.dimension)
    for at, name in enumerate(scenario.inputs):
        is_split = name in scenario.layout.labels or (owners == at).sum() > scenario.layout.steps.get(name, 1)
        if declared.weights.get(name) and is_split:
            return f"{name!r} is a category or has parts"
    return None


def _terms(scenario: Scenario, declared: SumOfTerms) -> Terms:
    """One for each coordinate. Those with the same table share it, and constants are added to the first."""
    owners, names, tables = scenario.transform.owners(scenario.dimension), list(scenario.inputs), {}
    weights = [declared.weights.get(name, 0.0) for name in names]
    keys = [(id(scenario.inputs[names[at]]) * bool(weights[at]), weights[at]) for at in owners]
    for key, at in dict(zip(keys, owners, strict=True)).items():
        tables[key] = weights[at] * _quantiles(scenario, names[at]) if weights[at] else np.zeros(len(MIDDLES))
    fixed = [names[at] for at in np.setdiff1d(np.flatnonzero(weights), owners)]
    medians = scenario.named(np.zeros(scenario.dimension))
    if constant := sum(declared.weights[name] * np.sum(medians[name]) for name in fixed):
        tables[-1, 0.0], keys[0] = tables[keys[0]] + constant, (-1, 0.0)
    kinds = {key: kind for kind, key in enumerate(dict.fromkeys(keys))}
    return Terms(np.array([tables[key] for key in kinds]), np.array([kinds[key] for key in keys]))


def _quantiles(scenario: Scenario, name: str) -> np.ndarray:
    """At the normal scores `MIDDLES`. A direction keeps a mixture in one coordinate."""
    alone = Scenario("term", {name: scenario.inputs[name]}, scenario.margin, monotone={name: 1})
    return alone.to_physical(np.tile(MIDDLES[:, None], alone.dimension))[:, 0]
