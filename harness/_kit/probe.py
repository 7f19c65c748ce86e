"""Calls a scenario's margin for the checks, as sparingly as they allow."""

import warnings
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._evaluation.seeds import seeds_for, takes_seeds
from .._evaluation.simulator import Batch, Simulator
from .._scenario.scenario import Scenario, likely_points
from .checks import Mistake

LIKELY_ROWS = 5
TOLERANCE = 1e-5  # relative; single precision rounds differently in batches of different sizes


class Probe:
    """`values` are likely rows in physical units, the first of them the median, and `seeds` go with them."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.simulator = Simulator(scenario.margin, scenario.resource)
        self.calls = 0
        self.seeded = takes_seeds(scenario.margin)
        self.seen: set[float] = set()
        rows = LIKELY_ROWS + (len(scenario.layout.columns) == LIKELY_ROWS)  # a square batch would hide swapped axes
        self.values = scenario.to_physical(likely_points(scenario, rows))
        self.seeds = seeds_for(0, np.arange(rows))
        self.batch_size = min(scenario.batch_size or rows, rows)

    def output(self, values: Any, seeds: np.ndarray) -> Any:
        """Whatever the margin returns for exactly this array."""
        self.calls += len(seeds)
        return self.simulator.output(values, seeds if self.seeded else None)

    def margins(self, values: np.ndarray, seeds: np.ndarray) -> np.ndarray:
        """The margins of rows at which the simulator has no reason to break."""
        parts = []
        for start in range(0, len(values), self.batch_size):
            rows = slice(start, start + self.batch_size)
            margins, error = self._outcome(values[rows], seeds[rows])
            if margins is None:
                raise Mistake(f"The margin raised {error} at likely inputs.")
            parts.append(margins)
        return np.concatenate(parts)

    def attempt(self, row: np.ndarray) -> tuple[float, str]:
        """The margin of one row, (d,), with a fixed seed. For a fault, NaN and its cause; if invalid, just NaN."""
        if not (self.scenario._validity.allows(row[None]) & self.scenario._validity.is_defined(row[None]))[0]:
            return np.nan, ""
        with warnings.catch_warnings(action="ignore"):  # overflow is to be expected far out
            margins, error = self._outcome(row[None], self.seeds[:1])
        margin = np.nan if margins is None else float(margins[0])
        return margin, error or ("NaN" if np.isnan(margin) else "")

    def _outcome(self, values: np.ndarray, seeds: np.ndarray) -> tuple[np.ndarray | None, str]:
        self.calls += len(values)
        outcome = self.simulator(Batch(values, seeds if self.seeded else None))
        if outcome.margins is not None:
            self.seen.update(outcome.margins[~np.isnan(outcome.margins)].tolist())
        return outcome.margins, outcome.error

    @cached_property
    def likely(self) -> np.ndarray:
        """The margins of `values`."""
        return self.margins(self.values, self.seeds)

    @cached_property
    def repeatable(self) -> bool:
        return self.agree(self.likely, self.margins(self.values, self.seeds))

    def agree(self, first: ArrayLike, second: ArrayLike) -> bool:
        finite = np.abs(self.likely[np.isfinite(self.likely)])
        slack = TOLERANCE * float(np.median(finite)) if len(finite) else 0.0
        return bool(np.allclose(first, second, rtol=TOLERANCE, atol=slack, equal_nan=True))

    def shown(self, row: np.ndarray, most: int = 6) -> str:
        return self.scenario.layout.shown(row, most, 4)
