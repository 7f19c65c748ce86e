"""Calls a scenario's simulator for the checks, as sparingly as they allow."""

import warnings
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._errors import echo
from .._evaluation.seeds import seeds_for, takes_seeds
from .._evaluation.simulator import Batch, Outcome, Simulator
from .._scenario.details import least
from .._scenario.judge import Judge, Judged
from .._scenario.scenario import Scenario, likely_points
from .._scenario.simulation import Simulation
from .checks import Mistake, Skip

LIKELY_ROWS = 5
TOLERANCE = 1e-5  # relative; single precision rounds differently in batches of different sizes


class Probe:
    """`values` are likely rows in physical units, the first of them the median, and `seeds` go with them.

    Margins, (n, k), have a column for each criterion, or just one if the scenario names none.
    """

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.simulator = Simulator(scenario.margin, scenario.resource)
        self.calls = 0
        self.seeded = takes_seeds(scenario.margin)
        self.simulation = scenario.margin if isinstance(scenario.margin, Simulation) else None
        self.subject = "simulate" if self.simulation else "The margin"  # as messages begin
        self.seen: dict[int, set[float]] = defaultdict(set)  # margins, by column
        self.output_names: set[str] = set()
        self.rated = False  # whether a failure was seen with a severity
        self.unrated = ""  # why one was seen without
        rows = LIKELY_ROWS + (len(scenario.layout.columns) == LIKELY_ROWS)  # a square batch would hide swapped axes
        self.values = scenario.to_physical(likely_points(scenario, rows))
        self.seeds = seeds_for(0, np.arange(rows))
        self.batch_size = min(scenario.batch_size or rows, rows)

    def output(self, values: Any, seeds: np.ndarray) -> Any:
        """Whatever the margin returns for exactly this array."""
        self.calls += len(seeds)
        return self.simulator.output(values, seeds if self.seeded else None)

    def judged_by(self, criteria: Any, severity: Any, row: int) -> Judged:
        """One of the likely rows, simulated again and judged in another way."""
        assert self.simulation is not None
        self.calls += 1
        simulation = replace(self.simulation, judge=Judge(criteria, severity, self.scenario.layout))
        return simulation.judged(self.values[[row]], self.seeds[[row]], **self.simulator.open())

    def margins(self, values: np.ndarray, seeds: np.ndarray) -> np.ndarray:
        """The margins, (n, k), of rows at which the simulator has no reason to break."""
        parts = []
        for start in range(0, len(values), self.batch_size):
            rows = slice(start, start + self.batch_size)
            margins, outcome = self._outcome(values[rows], seeds[rows])
            if margins is None:
                raise Mistake(f"{self.subject} raised {outcome.error} at likely inputs.")
            parts.append(margins)
        return np.concatenate(parts)

    def attempt(self, row: np.ndarray) -> tuple[float, str]:
        """The least margin of a row, (d,), with a fixed seed. For a fault, NaN and its cause; if invalid, just NaN."""
        if not (self.scenario._validity.allows(row[None]) & self.scenario._validity.is_defined(row[None]))[0]:
            return np.nan, ""
        with warnings.catch_warnings(action="ignore"):  # overflow is to be expected far out
            margins, outcome = self._outcome(row[None], self.seeds[:1])
        margin = np.nan if margins is None else float(least(margins)[0])
        return margin, outcome.error or (outcome.causes.get(0, "NaN") if np.isnan(margin) else "")

    def _outcome(self, values: np.ndarray, seeds: np.ndarray) -> tuple[np.ndarray | None, Outcome]:
        self.calls += len(values)
        outcome = self.simulator(Batch(values, seeds if self.seeded else None))
        if outcome.margins is None:
            return None, outcome
        details = outcome.details
        margins = outcome.margins[:, None] if details is None or details.criteria is None else details.criteria
        for at, column in enumerate(margins.T):
            self.seen[at].update(column[~np.isnan(column)].tolist())
        if details and details.outputs:
            self.output_names.update(details.outputs.names)
        if details and details.severity is not None:
            unknown = np.isnan(details.severity[outcome.margins <= 0])
            self.rated |= not unknown.all()
            self.unrated = self.unrated or (outcome.warning if unknown.any() else "")
        return margins, outcome

    @cached_property
    def likely(self) -> np.ndarray:
        """The margins, (n, k), of `values`."""
        return self.margins(self.values, self.seeds)

    @cached_property
    def least(self) -> np.ndarray:
        """Of each row of `likely`, (n,)."""
        return least(self.likely)

    @cached_property
    def unrepeatable(self) -> str:
        """What differs when the likely rows are simulated again, if anything does."""
        return self.differing(self.likely, self.margins(self.values, self.seeds))

    def require_repeatable(self) -> None:
        if self.unrepeatable:
            raise Skip(f"{self.subject} is not repeatable.")

    def differing(self, first: np.ndarray, second: np.ndarray) -> str:
        """Names the columns in which two sets of margins, (n, k), differ. Each has a scale of its own."""
        columns = [at for at, scale in enumerate(self.likely.T) if not agree(first[:, at], second[:, at], scale)]
        return self.margin_of(columns) if columns else ""

    def margin_of(self, columns: Iterable[int]) -> str:
        names = self.scenario.criterion_names
        return f"margin for {', '.join(echo(names[at]) for at in columns)}" if names else "margin"

    def shown(self, row: np.ndarray, most: int = 6) -> str:
        return self.scenario.layout.shown(row, most, 4)


def agree(first: ArrayLike, second: ArrayLike, typical: np.ndarray) -> bool:
    """Whether they differ by no more than the rounding of `typical` margins."""
    finite = np.abs(typical[np.isfinite(typical)])
    slack = TOLERANCE * float(np.median(finite)) if len(finite) else 0.0
    return bool(np.allclose(first, second, rtol=TOLERANCE, atol=slack, equal_nan=True))
