"""The calls that gave no margin: their record, and when they are too many to go on."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._errors import RunError
from .._scenario.layout import Layout

LEAST_TO_STOP = 20
KEPT, VALUES_KEPT = 100_000, 2_000_000  # in memory and in faults.csv; the journal has every one
SHOWN = 20  # in the result, and inputs in a message


@dataclass(frozen=True)
class Fault:
    call: int
    values: np.ndarray
    seed: int | None
    error: str


class Faults:
    def __init__(self, layout: Layout, max_share: float, since: int = 0) -> None:
        """Only the calls after the first `since` can stop the run, or an earlier look's would hide an outage."""
        self._layout, self._max_share, self.since = layout, max_share, since
        self.recent = 0  # faults among those calls
        self.count = 0
        self.passing, self.first_passing = 0, ""  # errors that did not come back, of a simulator that repeats itself
        self.kept: list[Fault] = []
        self.undefined: tuple[float, str] | None = None  # the distance of the likeliest such point, and its cause

    def add_undefined(self, point: np.ndarray, cause: str) -> None:
        """A point at which an input has no value. It took no call."""
        self.undefined = min(self.undefined or (np.inf, ""), (float(np.linalg.norm(point)), cause))

    def add(
        self,
        calls: np.ndarray,
        values: np.ndarray,
        seeds: np.ndarray | None,
        margins: np.ndarray,
        errors: Sequence[str],
    ) -> None:
        """Calls that had an error. One that has a margin too is no fault."""
        faulty, passing = np.flatnonzero(np.isnan(margins)), np.flatnonzero(~np.isnan(margins))
        self.count, self.passing = self.count + len(faulty), self.passing + len(passing)
        self.first_passing = self.first_passing or (errors[passing[0]] if len(passing) else "")
        self.kept += [
            Fault(int(calls[row]), values[row].copy(), None if seeds is None else int(seeds[row]), errors[row])
            for row in faulty[: min(KEPT, VALUES_KEPT // len(self._layout.columns)) - len(self.kept)]
        ]

    def too_many_at(self, calls_before: int, faulty: np.ndarray, whole: bool) -> int | None:
        """The number of a request's leading rows after which the run must stop, if it must.

        Part of a request stops it only if the share is far past the limit, so that chance alone does not.
        """
        calls = calls_before + 1 + np.arange(len(faulty)) - self.since
        counts = self.recent + np.cumsum(faulty & (calls > 0))
        limits = np.full(len(faulty), (1 + self._max_share) / 2)
        if whole:
            limits[-1] = self._max_share
        past = (counts >= LEAST_TO_STOP) & (counts > limits * calls)
        return int(past.argmax()) + 1 if past.any() else None

    def stop(self, calls: int) -> RunError:
        if self.count >= calls:
            remedy = "No call has worked: try the simulator with `harness check`. If the cause lay outside it, resume."
        else:
            remedy = (
                "If the simulator breaks only at extreme inputs, resume with a higher max_fault_share. If the cause "
                "lay outside it and is gone, resume. Otherwise mend it, and start a new run."
            )
        return RunError(
            f"{self.recent:,} of the first {calls - self.since:,} {'new ' * bool(self.since)}calls were faults, "
            f"more than max_fault_share={self._max_share:g}. "
            f"{self.first()} {remedy}"
        )

    def first(self) -> str:
        fault = self.kept[0]
        return f"The first, at {self._layout.shown(fault.values, SHOWN, 6)}: {fault.error.rstrip('.')}."

    def described(self) -> list[dict[str, Any]]:
        """The first few, for the result."""
        return [
            {"call": each.call, "inputs": self._layout.named(each.values), "error": each.error}
            for each in self.kept[:SHOWN]
        ]
