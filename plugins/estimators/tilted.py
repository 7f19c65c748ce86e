"""Importance sampling from a mixture of exponential tilts, for a sum of independent light-tailed terms."""

from dataclasses import dataclass, replace

import numpy as np

from harness import ConfigError, Scenario, SumOfTerms
from harness.hookspecs import Findings, Run
from harness.statistics.means import Mean
from harness.statistics.mixture import Mixture
from harness.statistics.tilting import MIDDLES, Terms, Tilt
from harness.statistics.weights import hedged_shares

from ._weighted import from_terms, simulated_terms

LEAST_BUDGET = 100


@dataclass(frozen=True)
class Tilted:
    """`max_tilts` keeps only the likeliest tilts: a partial list. By default all are used."""

    max_tilts: int | None = None

    def __post_init__(self) -> None:
        if self.max_tilts is not None and self.max_tilts < 1:
            raise ConfigError(f"Option estimator.max_tilts is {self.max_tilts}. Give 1 or more, or null for all.")

    def estimate(self, run: Run) -> Findings:
        every = sorted(_tilts(run.scenario), key=lambda tilt: -tilt.log_chernoff())
        run.need_budget(LEAST_BUDGET)
        used = every[: self.max_tilts]
        log_bounds = np.array([tilt.log_chernoff() for tilt in used])
        shares = hedged_shares(log_bounds)
        terms = simulated_terms(run.evaluator, Mixture(used, shares), run.rng)
        findings = from_terms(terms, run.confidence)

        largest = float((np.exp(log_bounds) / shares).max())  # on the part of the set that the list covers
        diagnostics = {
            "tilts": [{"theta": tilt.theta, "share": share} for tilt, share in zip(used, shares, strict=True)],
            "intervals": Mean.of(terms).intervals(largest, 1 - run.confidence),
        }
        warnings = [
            f"The list of tilts is partial. The way of failing that it leaves out has a probability of up to about "
            f"{np.exp(tilt.log_chernoff()):.1e}, which the estimate and its intervals will usually miss."
            for tilt in every[len(used) :]
        ]
        return replace(findings, diagnostics=findings.diagnostics | diagnostics, warnings=findings.warnings + warnings)


def _tilts(scenario: Scenario) -> list[Tilt]:
    """One for each end of the declared sum that can be reached."""
    declared = scenario.sum_of_terms
    if declared is None or not scenario.independent:
        raise ConfigError(
            f"estimator=tilted needs independent inputs and a sum_of_terms declaration, which {scenario.name!r} "
            "lacks. Declare it with harness.SumOfTerms, or use estimator=deep_prae."
        )
    terms = _terms(scenario, declared)
    ends = [(level, side) for level, side in ((declared.above, 1), (declared.below, -1)) if level is not None]
    tilts = [tilt for level, side in ends if (tilt := terms.tilt_to(level, side))]
    if not tilts:
        raise ConfigError("The declared sum can never reach its limit. Check sum_of_terms against the inputs' ranges.")
    if not all(tilt.is_light_tailed() for tilt in tilts):
        raise ConfigError(
            "No exponential tilt reaches the limit of the sum: a term's tail is too heavy, or the limit is "
            "beyond 36 deviations. Use estimator=deep_prae."
        )
    return tilts


def _terms(scenario: Scenario, declared: SumOfTerms) -> Terms:
    """Inputs with one distribution and one weight share a table."""
    keys = [(id(distribution), declared.weights.get(name, 0.0)) for name, distribution in scenario.inputs.items()]
    names = dict(zip(keys, scenario.inputs, strict=True))
    kinds = {key: kind for kind, key in enumerate(names)}
    distinct = Scenario("terms", {name: scenario.inputs[name] for name in names.values()}, scenario.margin)
    values = distinct.to_physical(np.tile(MIDDLES[:, None], len(names))) * [weight for _, weight in names]
    return Terms(values.T, np.array([kinds[key] for key in keys]))
