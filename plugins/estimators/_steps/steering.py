"""Reused calls as hints for the surrogate. The simulator may have changed since, so fresh calls correct them first.

A hint is never a sample: it enters no hull, audit, estimate or bound.
"""

import numpy as np

from harness.hookspecs import Run, Samples
from harness.learning.surface import typical_margin

RECHECK_SHARE = 0.1  # of the budget
LEAST_RECHECKS, MOST_RECHECKS = 5, 300  # to fit the correction
NEARNESS = 2  # the power that skews the rechecks toward the median, where the probability is
RIDGES = np.geomspace(1e-3, 1e4, 8)
LEAST_EXPLAINED = 0.5  # of the new margins' variance; hints that explain less would only mislead
LARGEST = 1e6  # in typical margins


def recheck_calls(run: Run) -> int:
    return min(int(RECHECK_SHARE * run.evaluator.budget), MOST_RECHECKS, len(run.evaluator.reused))


def recheck_reused(run: Run, calls: int) -> tuple[Samples, Samples]:
    """Simulate some reused points again. Returns those, and the others with the margins now to be expected."""
    reused = run.evaluator.reused
    if not (calls := min(calls, len(reused))):
        return reused[:0], reused[:0]
    run.evaluator.announce("rechecking reused calls")
    rows = _informative(reused, calls // 2, run.rng)
    fresh = run.evaluator.evaluate(reused.points[rows])
    # The rest go where the boundary now seems to be, so that the correction is right there.
    others = np.setdiff1d(np.arange(len(reused)), rows)
    expected = _corrected(reused[others], reused[rows], fresh) or reused[others]
    rows = np.append(rows, more := others[_informative(expected, calls - len(rows), run.rng)])
    fresh += run.evaluator.evaluate(reused.points[more])
    return fresh, _corrected(reused[np.setdiff1d(others, more)], reused[rows], fresh)


def _informative(reused: Samples, calls: int, rng: np.random.Generator) -> np.ndarray:
    """Rows, two thirds of them failures: most often the likelier ones, and the safe points nearest to failing."""
    odds = np.zeros(len(reused))
    sides = (reused.failed, np.linalg.norm(reused.points, axis=1), 2), (~reused.failed, reused.margins, 1)
    for side, order, share in sides:
        ranks = np.lexsort([rng.random(side.sum()), order[side]]).argsort()
        odds[side] = (each := (1.0 + ranks) ** (1 / NEARNESS - 1)) * share / (each.sum() or 1)
    return rng.choice(len(reused), calls, replace=False, p=odds / odds.sum())


def _corrected(others: Samples, old: Samples, new: Samples) -> Samples:
    """Regress the new margins on the old ones and on the inputs, with the ridge that is best by leave-one-out."""
    old, new = old[~new.faulty], new.without_faults()
    if len(new) < LEAST_RECHECKS:
        return others[:0]
    old_unit, new_unit = (typical_margin(each.margins[np.isfinite(each.margins)]) for each in (old, new))

    def terms(samples: Samples) -> np.ndarray:
        return np.column_stack([np.ones(len(samples)), _compressed(samples.margins, old_unit), samples.points])

    fitted, targets = terms(old), _compressed(new.margins, new_unit)
    fits = []
    for ridge in RIDGES:
        # In the dual form, as there may be more inputs than calls. The first two terms are all but free.
        scales = np.append([1e4, 1e4], np.full(old.points.shape[1], 1 / ridge))
        inverse = np.linalg.inv((fitted * scales) @ fitted.T + np.eye(len(fitted)))
        duals = inverse @ targets
        fits.append((float(np.mean(np.square(duals / np.diag(inverse)))), scales * (fitted.T @ duals)))
    error, coefficients = min(fits, key=lambda fit: fit[0])
    if not error < (1 - LEAST_EXPLAINED) * targets.var():
        return others[:0]
    expected = np.clip(terms(others) @ coefficients, -np.arcsinh(LARGEST), np.arcsinh(LARGEST))
    return Samples(others.points, new_unit * np.sinh(expected))


def _compressed(margins: np.ndarray, unit: float) -> np.ndarray:
    with np.errstate(over="ignore"):
        return np.arcsinh(np.clip(margins / unit, -LARGEST, LARGEST))
