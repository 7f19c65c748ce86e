"""Tells when a run's figures rest on fitted inputs where the data does not reach."""

from collections.abc import Mapping

import numpy as np
from scipy.special import log_ndtr, ndtr

from .._scenario.inputs_file import Extent
from .._scenario.scenario import Scenario
from ..geometry.dominating import dominating_among
from .findings import Findings

MINOR_MODE = 0.05  # a failure mode matters down to this share of the likeliest one's probability
FEW_ROWS = 3.0  # data that should hold fewer failing rows may well hold none
MOST_NAMED = 3
MOST_REPEATED = 6  # of the fit's warnings, so that they do not bury the run's own


def extrapolation_warnings(findings: Findings, scenario: Scenario, failures: np.ndarray) -> list[str]:
    """`failures`, (n, d), are simulated ones in standard coordinates."""
    if scenario.source is None:
        return []
    extents = {name: extent for name, extent in scenario.source.extents.items() if _is_number(scenario, name)}
    doubts = scenario.source.warnings
    warnings = [f"From the fit of the inputs: {doubt}" for doubt in doubts[:MOST_REPEATED]]
    if len(doubts) > MOST_REPEATED:
        warnings.append(f"The inputs file has {len(doubts) - MOST_REPEATED} more warning(s) from the fit.")
    if extents:
        modes = _modes_that_matter(failures)
        warnings += _out_of_range(scenario, extents, modes) or _too_rare(findings, extents, modes)
    return warnings


def _is_number(scenario: Scenario, name: str) -> bool:
    return name in scenario.inputs and name not in (*scenario.layout.labels, *scenario.layout.steps)


def _modes_that_matter(failures: np.ndarray) -> np.ndarray:
    """Most failures come from widened draws, far beyond any data. Only the nearest in each direction count."""
    if len(failures) == 0:
        return failures
    modes = dominating_among(failures)
    log_masses = log_ndtr(-np.linalg.norm(modes, axis=1))
    return modes[log_masses >= log_masses.max() + np.log(MINOR_MODE)]


def _out_of_range(scenario: Scenario, extents: Mapping[str, Extent], modes: np.ndarray) -> list[str]:
    for rank, mode in enumerate(modes):
        values = scenario.named(mode)
        outside = [
            f"{name!r} is {values[name]:.5g}, and its {extent.rows:,.0f} rows run from {extent.least:.5g} "
            f"to {extent.most:.5g}"
            for name, extent in extents.items()
            if not extent.least <= values[name] <= extent.most
        ]
        if outside:
            more = f"; and so for {len(outside) - MOST_NAMED} more" if len(outside) > MOST_NAMED else ""
            return [
                f"{'One of the most likely failures' if rank else 'The most likely failure'} found lies beyond the "
                f"data: {'; '.join(outside[:MOST_NAMED])}{more}. Every figure, a certified bound too, takes the "
                "fitted tails on trust there. Get more data, or compare runs with other families."
            ]
    return []


def _too_rare(findings: Findings, extents: Mapping[str, Extent], modes: np.ndarray) -> list[str]:
    """Inputs that were each seen may never have been seen together."""
    if findings.estimate:
        probability = findings.estimate.value or findings.estimate.interval[1]
    elif len(modes):
        probability = max(float(ndtr(-np.linalg.norm(modes[0]))), findings.lower.value if findings.lower else 0.0)
    else:
        probability = findings.upper.value if findings.upper else 1.0
    rows = min(extent.rows for extent in extents.values())
    if probability * rows >= FEW_ROWS:
        return []
    within = "Each input of the most likely failures is within its range, but failure" if len(modes) else "Failure"
    return [
        f"{within} is too rare for {rows:,.0f} rows to show, so it lies beyond the data. Every figure, a certified "
        "bound too, takes the fitted tails and their dependence on trust there."
    ]
