"""What the order of a run's outcomes shows, at the cost of no call."""

import numpy as np

from .history import FIRST_KEPT
from .noise import agree, scale_of

IMPOSSIBLE = 1e-9  # the chance of one count; some tens of counts are tried
STUCK = 20  # calls


def depends_on_order(margins: np.ndarray) -> bool:
    """Whether the margins of independent draws cluster or drift. Every order of them is as likely as any other."""
    from scipy.stats import hypergeom

    if (count := len(margins)) < 2 * FIRST_KEPT:
        return False
    scale, middle = scale_of(margins), np.quantile(margins, 0.5, method="lower")
    steps = count >> np.arange(1, count.bit_length() - 1)
    cuts = np.append(steps, count - steps)
    higher = (margins > middle) & ~agree(margins, middle, scale)
    for marked in (margins <= 0, higher, agree(margins, margins[-1], scale)):
        if 0 < (total := int(marked.sum())) < count:
            streaks = int(marked[0]) + int((marked[1:] & ~marked[:-1]).sum())
            early = hypergeom.logpmf(np.cumsum(marked)[cuts - 1], count, total, cuts).min()
            if min(early, hypergeom.logpmf(streaks, count, count - total + 1, total)) < np.log(IMPOSSIBLE):
                return True
    return False


def seems_stuck(margins: np.ndarray) -> bool:
    """Whether the last calls all gave one margin, which is not that of the first."""
    return bool((margins[-STUCK:] == margins[-1]).all() and margins[0] != margins[-1])
