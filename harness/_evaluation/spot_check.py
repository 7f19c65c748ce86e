"""A few journalled calls, made again when a margin's code is the same but the values that it holds are not.

Those values may be a parameter, which changes the scenario, or only a counter or a cache.
"""

import numpy as np

from .._scenario.details import Details
from .simulator import Batch, Simulator
from .stored_calls import StoredCalls

MOST_INPUTS = 6  # whose extremes are repeated


class SpotCheck:
    """The first call, the extreme margins, the nearest to the boundary on each side, and the extremes of the inputs.

    Another failure mode changes no margin near the known one, but shows where an input is extreme.
    """

    def __init__(self) -> None:
        self._best: dict[str, tuple[float, np.ndarray, Batch]] = {}

    def consider(self, stored: StoredCalls) -> None:
        values, margins = stored.inputs, np.where(stored.has_inputs, stored.margins, np.nan)
        ranks = {
            "first": np.where(np.isnan(margins), np.inf, 0.0),
            "lowest": np.where(np.isnan(margins), np.inf, margins),
            "highest": np.where(np.isnan(margins), np.inf, -margins),
            "barely safe": np.where(margins > 0, margins, np.inf),
            "barely failing": np.where(margins <= 0, -margins, np.inf),
        }
        for column, each in enumerate(values.T[:MOST_INPUTS]):
            ranks |= {f"{sign} {column}": np.where(np.isnan(margins), np.inf, sign * each) for sign in (1, -1)}
        judged = _judged(stored.margins, stored.details)
        for column, each in enumerate(judged.T[1:]):
            ranks[f"extreme {column}"] = np.where(np.isnan(margins + each), np.inf, each)
        for role, rank in ranks.items():
            row = int(rank.argmin())
            if rank[row] < self._best.get(role, (np.inf,))[0]:
                batch = Batch(values[[row]], None if stored.seeds is None else stored.seeds[[row]])
                self._best[role] = (rank[row], judged[row], batch)

    def agreeing_calls(self, simulator: Simulator) -> int | None:
        """How many were repeated, or None if they did not show the simulator to be the same."""
        calls = {batch.values.tobytes(): (margin, batch) for _, margin, batch in self._best.values()}.values()
        # A pass or fail outcome can agree at a few points by luck; a measured quantity cannot.
        if calls and not any((np.round(judged, 3) != judged)[~np.isnan(judged)].any() for judged, _ in calls):
            return None
        for judged, batch in calls:
            if (outcome := simulator(batch)).margins is None:
                return None
            again = _judged(outcome.margins, outcome.details)[0]
            if again.shape != judged.shape or not np.allclose(again, judged, 1e-9, 1e-12, equal_nan=True):
                return None
        return len(calls)


def _judged(margins: np.ndarray, details: Details | None) -> np.ndarray:
    """For each call its margin, then those of its criteria, and minus its severity."""
    if details is None or details.criteria is None:
        return margins[:, None]
    return np.column_stack([margins, details.criteria, *([] if details.severity is None else [-details.severity])])
