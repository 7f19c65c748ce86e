"""Signs, at no cost in calls, that independent draws gave other margins in batches than they would alone.

They only decide whether a few calls are repeated on top of the budget.
"""

import numpy as np

from ..learning.surface import Surface
from .history import FIRST_KEPT, History
from .noise import MATERIAL, scale_of
from .order import seems_stuck
from .samples import Samples

DOUBTFUL = 3e-4  # a p-value
MOST_ROWS, MOST_CROSSED, MOST_INPUTS = 1500, 6, 40  # that a linear program is given


def looks_odd(history: History) -> bool:
    first, sample = history.first.without_faults(), history.sample.without_faults()
    if sample.failed.mean() > 0.75 or seems_stuck(sample.margins):
        return True
    return _first_are_unlike(first, sample[FIRST_KEPT:]) or _are_mingled(history.failures, sample[~sample.failed])


def _first_are_unlike(first: Samples, rest: Samples) -> bool:
    """The first draws ran alone."""
    if not 0 < len(first) <= len(rest):
        return False
    if len(np.unique(first.margins)) == 1 < len(first) and (rest.margins == first.margins[0]).mean() < 0.1:
        return True
    if _are_unlike(first.margins, rest.margins):
        return True
    # What a surface through the rest leaves unexplained shows a far smaller shift.
    if not np.isfinite(both := np.append(first.margins, rest.margins)).all() or np.abs(both).max() > 1e100:
        return False
    if (surface := Surface.fit(rest.points[::2], rest.margins[::2])) is None:
        return False
    digits = MATERIAL * scale_of(both) or 1.0  # rounding must not count
    return _are_unlike(
        *(np.round((surface.score(each.points) + each.margins) / digits) for each in (first, rest[1::2]))
    )


def _are_unlike(some: np.ndarray, others: np.ndarray) -> bool:
    from scipy import stats

    return bool(stats.ks_2samp(some, others, method="asymp").pvalue < DOUBTFUL)


def _are_mingled(failures: Samples, safe: Samples) -> bool:
    """Whether no quadric parts them, as when one failure hides the others of its batch. Many inputs part anything."""
    from scipy.optimize import linprog

    if len(failures) < 2 or not len(safe):
        return False
    if (dimension := safe.points.shape[1]) > MOST_INPUTS:
        return True
    failing = failures.points[: MOST_ROWS // 3]
    nearest = np.argsort(-(safe.points @ failing.T / np.linalg.norm(failing, axis=1).clip(1e-9)).max(axis=1))
    points = np.vstack([failing, safe.points[nearest[: MOST_ROWS - len(failing)]]])
    one, other = np.triu_indices(dimension) if dimension <= MOST_CROSSED else np.diag_indices(dimension)
    terms = np.column_stack([np.ones(len(points)), points, points[:, one] * points[:, other]])
    terms[: len(failing)] *= -1
    return linprog(np.zeros(terms.shape[1]), terms, -np.ones(len(terms)), bounds=(None, None)).status != 0
