"""Looks for a wrong sign in a monotone declaration.

The declaration is about failures, not margins. So a margin that moves the wrong way only raises a suspicion, and a
mistake takes a failure that a push in a dangerous direction makes safe.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._scenario.layout import in_brief
from .._scenario.scenario import likely_points
from .checks import Mistake, Note, Skip
from .probe import Probe, agree

MOST_INPUTS = 20  # each costs three calls
DISTANCES = (4.0, 8.0, 16.0, 32.0)  # deviations at which to look for a failure
BISECTIONS = 7
PUSHES = (0.5, 3.0)  # deviations


def leaves_monotone_unrefuted(probe: Probe) -> None:
    probe.require_repeatable()
    scenario = probe.scenario
    if not scenario.independent and None in scenario.inputs.values():
        raise Skip("The scenario's transform cannot move one input alone. A run tests the declaration.")
    uncorrelated = scenario if scenario.correlation is None else replace(scenario, correlation=None)
    if (order := uncorrelated.order) is None and not uncorrelated.independent:
        raise Skip("Some inputs depend on others, so they cannot move alone. A run tests the declaration.")
    owners, inputs = uncorrelated.transform.owners(uncorrelated.dimension), list(scenario.inputs)
    names = [inputs[at] for at in owners]  # of the coordinates
    signs = order.signs if order else np.array([(scenario.monotone or {}).get(name, 0) for name in names], dtype=float)
    start = likely_points(uncorrelated, 1)[0]

    def physical(point: np.ndarray) -> np.ndarray:
        return uncorrelated.to_physical((start + point)[None])[0]

    def value(point: np.ndarray, column: int) -> str:
        return in_brief(uncorrelated.named(start + point)[names[column]], 4)

    def margin(point: np.ndarray) -> float:
        return probe.attempt(physical(point))[0]

    if not len(directed := np.flatnonzero(signs)):
        raise Skip("No input has a direction.")
    columns = directed[np.unique(np.linspace(0, len(directed) - 1, MOST_INPUTS).round().astype(int))]
    steps = {int(column): signs * (np.arange(len(names)) == column) for column in columns}
    median = float(probe.least[0]) if not start.any() else margin(0 * start)
    rises = {column: margin(step) - median for column, step in steps.items()}
    suspects = [column for column, rise in rises.items() if rise > 0 and not agree(median + rise, median, probe.least)]
    downhill = -sum(np.nan_to_num(rise, posinf=0, neginf=0) * steps[column] for column, rise in rises.items())
    failure = _barely_failing(margin, [np.asarray(downhill), signs, -signs], median)
    if failure is not None:
        saved = {
            column: next((push for push in PUSHES if margin(failure + push * step) > 0), None)
            for column, step in steps.items()
        }
        if wrong := {column: push for column, push in saved.items() if push is not None}:
            column, push = next(iter(wrong.items()))
            raise Mistake(
                f"The sign is wrong for {', '.join(names[each] for each in wrong)}, or the scenario is not monotone. "
                f"It fails at {probe.shown(physical(failure))}, yet is safe when {names[column]} moves from "
                f"{value(failure, column)} to {value(failure + push * steps[column], column)}, which "
                "is declared more dangerous. Use +1 if larger is more dangerous and -1 if smaller is, or drop monotone."
            )
    if suspects:
        raise Note(
            f"The margin grows when {', '.join(names[each] for each in suspects)} moves from its median in the "
            "direction declared dangerous. No failure contradicted the declaration, but check the sign."
        )
    if failure is None:
        raise Skip("These few calls found no boundary of failure to test it at. A run tests it further.")
    if len(steps) < len(directed):
        raise Note(
            f"Only {len(steps)} of the {len(directed):,} inputs were tried. A run tests the declaration further."
        )


def _barely_failing(
    margin: Callable[[np.ndarray], float], directions: list[np.ndarray], at_median: float
) -> np.ndarray | None:
    """A failure beside the boundary, in standard coordinates, (d,), along the first direction that crosses it."""
    for direction in (each / np.linalg.norm(each) for each in directions if each.any()):
        for far in np.copysign(DISTANCES, 1 if at_median > 0 else -1):
            there = margin(far * direction)
            if np.isnan(there) or (there > 0) == (at_median > 0):
                continue
            safe, failing = (0.0, far) if at_median > 0 else (far, 0.0)
            for _ in range(BISECTIONS):
                middle = (safe + failing) / 2
                safe, failing = (safe, middle) if margin(middle * direction) <= 0 else (middle, failing)
            return failing * direction
    return None
