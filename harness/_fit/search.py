"""Levenberg-Marquardt for many small problems at once. SciPy's solves one, and a fit has thousands."""

from collections.abc import Callable

import numpy as np

# For positions (b, m, p) of the problems with the indices (b,), the residuals (b, m, k).
Residuals = Callable[[np.ndarray, np.ndarray], np.ndarray]

NUDGE = 1e-5  # for the finite differences
LONGEST_STEP = 1.5  # positions are mostly logarithms
SETTLED = 2e-3  # a gain in deviance that moves no parameter by over a twentieth of its standard error
STUCK = 1e5  # the damping at which no step helps


def minimise(
    residuals: Residuals, starts: np.ndarray, least: np.ndarray, most: np.ndarray, steps: int
) -> tuple[np.ndarray, np.ndarray]:
    """From `starts`, (b, p), the best positions within the bounds, and their sums of squares (infinite for NaN)."""
    size, active = starts.shape[1], np.arange(len(starts))
    nudges = np.vstack([np.zeros(size), NUDGE * np.eye(size)])

    def probe(at: np.ndarray, which: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        found = residuals(at[:, None] + nudges, which)
        usable = np.isfinite(found.sum(axis=(1, 2)))
        found = np.where(usable[:, None, None], found, 0)
        here, slopes = found[:, 0], (found[:, 1:] - found[:, :1]) / NUDGE
        return (
            np.where(usable, np.square(here).sum(axis=1), np.inf),
            (slopes @ here[..., None])[..., 0],
            slopes @ slopes.mT,
        )

    positions, damping = starts.clip(least, most), np.full(len(starts), 1e-3)
    costs, gradients, curvatures = probe(positions, active)
    for _ in range(steps if size else 0):
        at, gradient = positions[active], gradients[active]
        free = ~(((at <= least) & (gradient > 0)) | ((at >= most) & (gradient < 0)))
        gradient, curvature = gradient * free, curvatures[active] * free[:, None] * free[..., None]
        ridge = damping[active, None] * (np.einsum("bii->bi", curvature) + 1)
        step = -np.linalg.solve(curvature + ridge[..., None] * np.eye(size), gradient[..., None])[..., 0]
        going = (-(gradient * step).sum(axis=1) * (1 + damping[active]) > SETTLED) & (damping[active] < STUCK)
        if not going.any():
            break
        step /= np.maximum(np.abs(step).max(axis=1, keepdims=True) / LONGEST_STEP, 1)
        active, trial = active[going], (at + step)[going].clip(least, most)
        cost, gradient, curvature = probe(trial, active)
        better = cost < costs[active]
        damping[active] = np.maximum(damping[active] * np.where(better, 0.2, 10), 1e-7)
        for kept, new in ((positions, trial), (costs, cost), (gradients, gradient), (curvatures, curvature)):
            kept[active[better]] = new[better]
    return positions, costs
