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
LEAST_LOST = 4  # different margins of the first calls that are now one, if a simulator is to be called stuck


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

    changes: list[tuple[float, float]] = []
    margins, is_steady = set(), True
    for done, (point, before) in enumerate(zip(calls.points, calls.margins.tolist(), strict=True), 1):
        margins.add(again := float(simulate(point[None], 1)[0]))
        if abs(again - before) > least:
            changes.append((before, again))
            is_steady = is_steady and bool(agree(simulate(point[None], 1), again, scale))
        # Noise moves as many margins up as down, and gives the old margin again as often as the new one.
        rose, count = sum(old < new for old, new in changes), len(changes)
        against = 0 if is_steady else min(rose, count - rose)
        is_stuck = len(margins) == 1 and len({old for old, _ in changes}) >= min(LEAST_LOST, done - LEAST_LOST)
        if binom.cdf(against, count, 0.5) < CERTAIN or (is_stuck and done == RECOUNTED):
            return changes[0]
        if against > 2 or (count < done / 4 - 1 and not is_stuck):
            break
    return None


def _orders(counts: list[int]) -> int:
    return math.factorial(sum(counts)) // math.prod(map(math.factorial, counts))
