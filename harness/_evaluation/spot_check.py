"""A few journalled calls, made again when a margin's code is the same but the values that it holds are not.

Those values may be a parameter, which changes the scenario, or only a counter or a cache.
"""

import numpy as np

from .simulator import Batch, Simulator
from .stored_calls import StoredCalls

MOST_INPUTS = 6  # whose extremes are repeated


class SpotCheck:
    """The first call, the extreme margins, the nearest to the boundary on each side, and the extremes of the inputs.

    Another failure mode changes no margin near the known one, but shows where an input is extreme.
    """

    def __init__(self) -> None:
        self._best: dict[str, tuple[float, float, Batch]] = {}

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
        for role, rank in ranks.items():
            row = int(rank.argmin())
            if rank[row] < self._best.get(role, (np.inf,))[0]:
                batch = Batch(values[[row]], None if stored.seeds is None else stored.seeds[[row]])
                self._best[role] = (rank[row], margins[row], batch)

    def agreeing_calls(self, simulator: Simulator) -> int | None:
        """How many were repeated, or None if they did not show the simulator to be the same."""
        calls = {batch.values.tobytes(): (margin, batch) for _, margin, batch in self._best.values()}.values()
        # A pass or fail outcome can agree at a few points by luck; a measured quantity cannot.
        if calls and not any(round(margin, 3) != margin for margin, _ in calls):
            return None
        for margin, batch in calls:
            again = simulator(batch).margins
            if again is None or not np.isclose(again[0], margin, rtol=1e-9, atol=1e-12):
                return None
        return len(calls)
