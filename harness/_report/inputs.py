"""The input distributions in words, since every figure is conditional on them."""

import re
from typing import Any

import numpy as np

from .._scenario.declarations import parameter_names
from .._scenario.dependence import ROUNDING
from .._scenario.scenario import Scenario
from .plot_data import Assumed

MOST_INPUTS = 60
MOST_PAIRS = 45  # every pair of ten inputs
MOST_LETTERS = 200


def assumed_by(scenario: Scenario) -> Assumed:
    names, extents = list(scenario.inputs), scenario.source.extents if scenario.source else {}
    rows = []
    for name in names[:MOST_INPUTS]:
        extent = extents.get(name)
        data = f"{extent.rows:,.0f} rows, from {extent.least:.6g} to {extent.most:.6g}" if extent else ""
        rows.append([name, _in_words(scenario.inputs[name]), data])
    if (factor := scenario.transform.factor) is None:
        return Assumed(rows, [], 0)
    matrix = np.triu(factor @ factor.T, 1)
    pairs = np.argwhere(np.abs(matrix) > ROUNDING)
    strongest = pairs[np.argsort(-np.abs(matrix[tuple(pairs.T)]), kind="stable")[:MOST_PAIRS]]
    return Assumed(
        rows, [[names[one], names[other], float(matrix[one, other])] for one, other in strongest], len(pairs)
    )


def _in_words(distribution: Any) -> str:
    """With SciPy's names for the family and its parameters."""
    from scipy import stats

    if distribution is None:
        return "set by the scenario"
    family = getattr(distribution, "dist", distribution)
    if not isinstance(family, stats.rv_continuous):
        text = re.sub(r"^<.* at 0x\w+>$", "set by the scenario", " ".join(str(distribution).split()))
        return text if len(text) <= MOST_LETTERS else f"{text[:MOST_LETTERS]}…"
    order = parameter_names(family)
    given = dict(zip(order, getattr(distribution, "args", ()), strict=False)) | getattr(distribution, "kwds", {})
    is_scipys = type(getattr(stats, family.name, None)) is type(family)
    name = family.name if is_scipys else f"the scenario's own {type(family).__name__}"
    return f"{name}({', '.join(f'{key}={np.ravel(given[key])[0]:.10g}' for key in order if key in given)})"
