"""Steps along a network's slope. They prove nothing, and are quick at any size."""

from collections.abc import Iterator

import numpy as np

from .regions import NetworkRegion

NUDGES = (1e-5, 1e-4, 1e-3, 5e-3, 2e-2, 5e-2)  # deviations
STEPS_PER_NUDGE = 8
BLIND_STEPS = 256
LINEARISATIONS = 30


def nudged(region: NetworkRegion, point: np.ndarray) -> Iterator[np.ndarray]:
    """Points ever deeper in the region than `point`, (r,), which is on its surface, where rounding decides."""
    target = int(region.scores(point[None]).argmax())
    rng = np.random.default_rng(0)
    for length in NUDGES:
        start = point
        for _ in range(STEPS_PER_NUDGE):  # short steps zigzag along a ridge, where one long step would leave it
            slope = region.scores.gradient(point, target)
            slope = slope if slope.any() else point
            point = _within_walls(region, point + length / STEPS_PER_NUDGE * slope / (np.linalg.norm(slope) or 1.0))
        before, after = region.scores(np.array([start, point]))[:, target]
        if after <= before:  # a ridge too sharp for that
            steps = start / (np.linalg.norm(start) or 1.0) + rng.standard_normal((BLIND_STEPS, len(start)))
            tries = start + length * steps / np.linalg.norm(steps, axis=1, keepdims=True)
            point = _within_walls(region, tries[region.scores(tries)[:, target].argmax()])
        yield point


def nearby_failures(region: NetworkRegion, radius: float) -> np.ndarray:
    """For each output where it works, a locally nearest point of the region, (k, r), by the Hasofer-Lind iteration."""
    found = []
    for target in range(region.scores.outputs):
        point, best, nearest = np.zeros(region.scores.inputs), radius, None
        for step in range(LINEARISATIONS):
            slope, score = region.scores.gradient(point, target), region.scores(point[None])[0, target]
            if not slope.any():
                break
            on_plane = slope * (slope @ point - score) / (slope @ slope)
            if abs(score) < 0.1 * np.linalg.norm(slope) and np.linalg.norm(point) < best:
                best, nearest = float(np.linalg.norm(point)), point
            point = _within_walls(region, point + (on_plane - point) / (1 + step / 5))
        found += [] if nearest is None else [nearest]
    return np.reshape(found, (-1, region.scores.inputs))


def _within_walls(region: NetworkRegion, point: np.ndarray) -> np.ndarray:
    """Each wall's normal has length 1, so this steps back through those that were crossed."""
    for _ in range(LINEARISATIONS):
        crossed = np.minimum(region.walls.weights @ point + region.walls.biases - 1e-9, 0)
        if not (crossed < -1e-9).any():
            break
        point = point - crossed @ region.walls.weights / np.count_nonzero(crossed)
    return point
