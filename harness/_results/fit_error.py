"""How far the answer moves over other fits to the same data, by reweighting the run's own failures."""

import math
from dataclasses import replace

import numpy as np

from .._config.settings import BY_DEFAULT
from .._errors import ConfigError
from .._scenario.comparison import Rows, changed
from .._scenario.inputs_file import Alternative
from .._scenario.scenario import Scenario
from .findings import Findings, FitError
from .reweighting import is_too_few, mean_ratio

TAIL = 0.025  # of the refits, left out at each end
MOST_FAILURES, VALID_DRAWS = 2000, 2000


def with_fit_error(findings: Findings, scenario: Scenario) -> Findings:
    source, estimate, sample = scenario.source, findings.estimate, findings.failure_sample
    if source is None or findings.status != "complete" or not (estimate and estimate.value):
        return findings
    if not (source.refits or source.rivals):
        return _noted(findings, "the inputs file holds no refits. `harness fit` writes them")
    if sample is None:
        return _noted(findings, f"this estimator keeps no weights. Use {BY_DEFAULT}")
    stride = 1 if sample.whole else math.ceil(len(sample.weights) / MOST_FAILURES)
    failures, weights = Rows(scenario, sample.points[::stride]), sample.weights[::stride]
    rng = np.random.default_rng(0)
    valid = None if scenario.where is None else Rows(scenario, scenario.valid_draws(VALID_DRAWS, rng))

    def ratio(alternative: Alternative) -> tuple[float, bool]:
        other = changed(scenario, alternative.inputs, *alternative.correlation)
        mean, shares = mean_ratio(weights, failures.log_ratios(other))
        divisor = float(np.exp(valid.log_ratios(other)).mean()) if valid else 1.0
        return mean / max(divisor, 1e-300), not sample.whole and is_too_few(shares)

    try:
        ratios, too_few = np.array([ratio(each) for each in (*source.refits, *source.rivals)]).T
    except ConfigError as error:
        return _noted(findings, f"its refits do not suit the inputs as they are now. {str(error).rstrip('.')}")
    refits, rivals = np.split(ratios, [len(source.refits)])
    ends = np.array([1.0, *rivals, *(np.quantile(refits, [TAIL, 1 - TAIL]) if len(refits) else ())])
    low, high = float(ends.min() * estimate.interval[0]), float(ends.max() * estimate.interval[1])
    found = FitError(min(low, 1.0), min(high, 1.0), len(refits), len(rivals), int(too_few.sum()))
    edits = f"The error of the fit leaves out what was edited in the inputs file: {', '.join(source.edited[:10])}."
    return replace(findings, fit_error=found, notes=findings.notes + [edits] * bool(source.edited))


def _noted(findings: Findings, cause: str) -> Findings:
    return replace(findings, notes=[*findings.notes, f"The error of the fit is not measured, as {cause}."])
