"""A few journalled calls, made again when a margin's code is the same but the values that it holds are not.

Those values may be a parameter, which changes the scenario, or only a counter or a cache.
"""

import warnings
from collections.abc import Callable

import numpy as np

from .._errors import ConfigError
from .simulator import Batch, Simulator

MOST_INPUTS = 6  # whose extremes are repeated


class SpotCheck:
    """The first call, the extreme margins, the nearest to the boundary on each side, and the extremes of the inputs.

    Another failure mode changes no margin near the known one, but shows where an input is extreme.
    """

    def __init__(self) -> None:
        self._best: dict[str, tuple[float, float, Batch]] = {}

    def consider(self, values: np.ndarray, margins: np.ndarray, batch_of: Callable[[np.ndarray], Batch]) -> None:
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
                self._best[role] = (rank[row], margins[row], batch_of(np.array([row])))

    def examine(self, simulator: Simulator) -> None:
        calls = {batch.values.tobytes(): (margin, batch) for _, margin, batch in self._best.values()}.values()
        # A pass or fail outcome can agree at a few points by luck; a measured quantity cannot.
        telling = not calls or any(round(margin, 3) != margin for margin, _ in calls)
        for margin, batch in calls if telling else ():
            again = simulator(batch).margins
            telling &= again is not None and bool(np.isclose(again[0], margin, rtol=1e-9, atol=1e-12))
        if not telling:
            raise ConfigError(
                "The scenario has changed since the run began: its margin holds other values, and repeating a few "
                "calls did not show it to be the same. Restore it, or start again in a new folder."
            )
        if calls:
            warnings.warn(
                f"The margin holds other values than when the run began. {len(calls)} repeated calls agreed, so the "
                "journal is kept. If you changed a parameter, start again in a new folder.",
                stacklevel=1,
            )
