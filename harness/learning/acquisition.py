"""Where to simulate next, when each call counts. All points are in standard coordinates."""

import numpy as np
from scipy.special import log_ndtr

from ..statistics.even import MOST_EVEN, even_normals
from .belief import SURE, Belief, Candidates
from .kernel import squared_distances

SHORTLIST = 250  # candidates whose correlations are worked out
MOST_GREEDY = 50  # picks in a batch; any more are drawn by their doubt alone
LEADING = 30  # candidates; the doubt of a few with huge weights is capped a little above that of these
WELL_SEEN = 1.8  # deviations; a random direction seldom has more along the one that matters
GOLDEN_TURN = np.pi * (3 - np.sqrt(5))


def on_shells(distances: np.ndarray, dimension: int, rng: np.random.Generator) -> np.ndarray:
    """Points, (n, d), in well-spread directions, each of which may cross a flat boundary at its distance, (n,)."""
    count = len(distances)
    if dimension <= 2:
        angles = rng.uniform(0, 2 * np.pi) + GOLDEN_TURN * np.arange(count)
        directions = np.column_stack([np.cos(angles), np.sin(angles)])[:, :dimension]
    elif dimension <= MOST_EVEN:
        directions = even_normals(count, dimension, rng)
    else:
        directions = rng.standard_normal((count, dimension))
    radii = distances * max(1.0, np.sqrt(dimension) / WELL_SEEN)
    return directions * (radii / np.linalg.norm(directions, axis=1))[:, None]


def most_telling(belief: Belief, candidates: Candidates, count: int, rng: np.random.Generator) -> np.ndarray:
    """Up to `count` valid candidates that between them settle most of the probability whose outcome is in doubt."""
    rows = np.flatnonzero(np.isfinite(candidates.safety))
    if not (count and len(rows)):
        return candidates.points[:0]
    sureness = np.abs(candidates.safety[rows])
    doubts = candidates.log_weights[rows] + log_ndtr(-sureness) - 40 * (sureness > SURE)
    drawn = np.argsort(-doubts - rng.gumbel(size=len(rows)), kind="stable")[: SHORTLIST + count]
    points, doubts = candidates.points[rows[drawn]], doubts[drawn[:SHORTLIST]]
    stakes = np.exp(np.minimum(doubts - np.sort(doubts)[-LEADING:][0], 2)) + 1e-6
    left = belief.correlations(points[:SHORTLIST])
    picks: list[int] = []
    for _ in range(min(count, MOST_GREEDY, len(stakes))):
        variances = np.maximum(left.diagonal(), 1e-6)
        gains = stakes @ np.square(left) / variances
        gains[picks] = -1
        picks.append(pick := int(gains.argmax()))
        left = (left - np.outer(left[pick], left[pick]) / variances[pick]).clip(-1, 1)
    return points[np.append(picks, np.setdiff1d(np.arange(len(points)), picks))[:count]]


def least_tried(belief: Belief, options: np.ndarray, tried: np.ndarray, count: int) -> np.ndarray:
    """Up to `count` valid `options`, far from the `tried` points and from each other, and if possible thought safe."""
    safety = belief.safety(options)
    options, safety = options[np.isfinite(safety)], safety[np.isfinite(safety)]
    gaps, picks = squared_distances(options, tried).min(axis=1, initial=1e9), []
    for _ in range(min(count, len(options))):
        picks.append(pick := int((gaps * np.where(safety > 0, 1, 0.01)).argmax()))
        gaps = np.minimum(gaps, np.square(options - options[pick]).sum(axis=1))
    return options[picks]
