"""Repeats that tell a mistake from honest noise. Each test stops as soon as noise explains what it has seen."""

import math
from collections.abc import Callable

import numpy as np

from .noise import MATERIAL, agree
from .samples import Samples

Simulate = Callable[[np.ndarray, int], np.ndarray]  # margins of points in batches of a size; NaN for a fault

CERTAIN = 1e-5  # a p-value
APART = 10  # times the scatter of repeats, by which a margin must differ from them
ROUNDS = 9  # noise keeps two outcomes apart this often with a chance of 4 ** -9 at most
RECOUNTED = 40  # rows
LEAST_LOST = 4  # of the first calls' margins


def alone_and_together(
    simulate: Simulate, batch: np.ndarray, row: int, together: float, alone: float | None, scale: float
) -> tuple[float, np.ndarray, np.ndarray]:
    """The gap that noise cannot explain between a row's margins alone and in the batch, and those margins."""
    singly, jointly = np.array([] if alone is None else [alone]), np.array([together])
    while True:
        singly = np.append(singly, simulate(batch[[row]], 1))
        if not (np.isfinite(singly).all() and np.isfinite(jointly).all()):
            return 0.0, singly, jointly
        gap = float(np.abs(singly[:, None] - jointly).min())
        if gap <= APART * max(np.ptp(singly), np.ptp(jointly)):
            return 0.0, singly, jointly
        if len(jointly) >= (ROUNDS if gap > MATERIAL * scale else 2):
            return gap, singly, jointly
        jointly = np.append(jointly, simulate(batch, len(batch))[row])


def shares_noise(simulate: Simulate, point: np.ndarray) -> bool:
    """Whether a point that is twice in a batch gives one margin, and another in the next batch."""
    margins: list[float] = []
    while len(margins) < (2 * ROUNDS if len(set(margins)) > 1 else 3):
        one, other = simulate(np.array([point, point]), 2)
        if one != other:
            return False
        margins.append(one)
        # The chance that these margins, in any order, would fall in equal pairs.
        counts = np.unique(margins, return_counts=True)[1].tolist()
        if _orders(counts) < CERTAIN * _orders([2 * each for each in counts]):
            return True
    return False


def have_changed(simulate: Simulate, calls: Samples, scale: float, least: float) -> tuple[float, float] | None:
    """A margin in the run and alone, if these calls now differ by over `least`, as noise would not make them."""
    from scipy.stats import binom

    before, again = calls.margins, simulate(calls.points, 1)
    differ = ~np.isnan(again) & ~agree(again, before, scale, MATERIAL)
    if not differ.any():
        return None
    example = float(before[differ][0]), float(again[differ][0])
    with np.errstate(invalid="ignore"):
        if not np.quantile(np.abs(again - before)[differ], 0.5, method="higher") > least:
            return None
    # Noise moves as many margins up as down, and gives the old margin again as often as the new one.
    rose, count = int((again > before)[differ].sum()), int(differ.sum())
    is_stuck = (again == again[0]).all() and len(again) >= RECOUNTED and len(set(before[:8][differ[:8]])) >= LEAST_LOST
    if is_stuck or binom.cdf(min(rose, count - rose), count, 0.5) < CERTAIN:
        return example
    rows = np.flatnonzero(differ)[: (enough := math.ceil(-math.log2(CERTAIN)))]
    is_steady = len(rows) == enough and all(agree(simulate(calls.points[[row]], 1), again[row], scale) for row in rows)
    return example if is_steady else None


def _orders(counts: list[int]) -> int:
    return math.factorial(sum(counts)) // math.prod(map(math.factorial, counts))
