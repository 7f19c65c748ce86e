"""Learns each part of the margin on its own, by a sparse plane through the calls at which that part is lowest.

A margin with no parts is taken for one, or for two opposite ones. That suits modes that rest on many inputs.
"""

import numpy as np
from scipy.linalg import eigh

from .planes import Planes
from .surrogate import Model, in_typical_units

ROWS_PER_INPUT, LEAST_ROWS = 5, 150
MOST_WORK = 1.2e9  # multiplications; past this only the parts that came nearest to failing are fitted
NEAREST_SHARE, MOST_ROWS, ALTERNATIONS = 0.8, 3000, 10  # for telling two sides apart
SPLIT_GAIN = 0.7  # of one plane's mean miss, below which two are taken
BENDS = (0.15, 0.35, 0.6, 0.8, 0.93)  # quantiles
NO_PEAK = np.float32(1e30)
SIGNIFICANT = 2.5  # standard errors, below which a slope is 0
OUTLYING = 2.0  # usual misses, past which a point counts for less, as one beyond a thin mode should


class PartPlanes:
    classifier: Model
    slope: Model

    def learn(self, points: np.ndarray, margins: np.ndarray, steps: int, parts: np.ndarray | None = None) -> None:
        dimension = points.shape[1]
        is_whole = parts is None
        parts = _sides(points, margins) if parts is None else parts
        parts = np.where(np.isfinite(parts), parts, np.inf)
        count = min(max(ROWS_PER_INPUT * dimension, LEAST_ROWS), len(points))
        norms = np.linalg.norm(points, axis=1)
        remoteness = np.maximum(norms / np.median(norms), 1)
        lowest, usual = np.partition(parts, (1, len(parts) // 2), axis=0)[[1, len(parts) // 2]]
        with np.errstate(invalid="ignore", divide="ignore"):
            nearness = np.nan_to_num(lowest / np.abs(usual), nan=np.inf, posinf=np.inf)
        planes = []
        for part in parts.T[np.argsort(nearness, kind="stable")[: int(MOST_WORK / count / dimension**2) + 1]]:
            rows = np.argsort(np.maximum(part, 0) + (remoteness - 1) * _spread(part), kind="stable")[:count]
            if len(rows := rows[np.isfinite(part[rows])]) > dimension + 5 and np.ptp(part[rows]):
                planes.append(_plane(points[rows], -part[rows].astype(float), remoteness[rows] ** -4, is_whole))
        fitted = np.array(planes or [np.append(np.zeros(dimension), -1)])
        fitted /= np.maximum(
            np.linalg.norm(fitted[:, :-1], axis=1, keepdims=True), 1e-3 * np.abs(fitted[:, -1:]) + 1e-300
        )
        single = fitted.astype(np.float32)
        self.classifier = self.slope = Planes(single[:, :-1], single[:, -1], np.full(len(single), NO_PEAK))


def _sides(points: np.ndarray, margins: np.ndarray) -> np.ndarray:
    """The margins in one column, or in two if the least of two planes fits far better. The other's are then NaN."""
    norms, is_known = np.linalg.norm(points, axis=1), np.isfinite(margins)
    rows = np.flatnonzero(is_known & (norms <= np.quantile(norms, NEAREST_SHARE)))[-MOST_ROWS:]
    if len(rows) < 4 * points.shape[1]:
        return margins[:, None]
    terms = np.column_stack([points, np.ones(len(points))])
    near, targets = terms[rows], in_typical_units(margins[rows])

    def fitted(among: np.ndarray) -> np.ndarray:
        return np.linalg.solve(near[among].T @ near[among] + np.eye(near.shape[1]), near[among].T @ targets[among])

    # One side starts where a single plane sees the least danger, or along the axis that the dangerous points spread on.
    single, centred = near @ fitted(np.ones(len(rows), bool)), points[rows] / (norms[rows, None] + 1e-9)
    axis = np.linalg.eigh((centred.T * np.clip(np.median(targets) - targets, -targets.std(), None)) @ centred)[1][:, -1]
    best, least = None, SPLIT_GAIN * float(np.abs(single - targets).mean())
    for side in (single > np.quantile(single, 0.7), centred @ axis > 0):
        for _ in range(ALTERNATIONS):
            planes = np.column_stack([fitted(side), fitted(~side)])
            side = (near @ planes).argmin(axis=1) == 0
        if (miss := float(np.abs((near @ planes).min(axis=1) - targets).mean())) < least:
            best, least = planes, miss
    if best is None:
        return margins[:, None]
    return np.where((terms @ best).argmin(axis=1)[:, None] == [0, 1], margins[:, None], np.nan)


def _spread(part: np.ndarray) -> float:
    finite = part[np.isfinite(part)]
    return float(np.subtract(*np.quantile(finite, [0.75, 0.05]))) if len(finite) else 0.0


def _plane(points: np.ndarray, targets: np.ndarray, odds: np.ndarray, may_bend: bool) -> np.ndarray:
    """Slopes and the offset, (d + 1,). If it `may_bend`, the targets may be any rising function of the plane."""
    odds = weights = odds / np.hypot(1, targets / (np.median(np.abs(targets)) or 1))
    terms = np.column_stack([points, np.ones(len(points))])
    straight, kept = _straightened(terms, targets, odds) if may_bend else targets, np.ones(terms.shape[1], dtype=bool)
    for _ in range(4):
        weighted = terms[:, kept].T * weights
        inverse = np.linalg.inv(weighted @ terms[:, kept] + 1e-6 * np.eye(kept.sum()))
        fitted = np.zeros(len(kept))
        fitted[kept] = inverse @ (weighted @ straight)
        misses = np.abs(terms @ fitted - straight)
        noise = float(weights @ np.square(misses)) / max(len(points) - kept.sum(), 1)
        kept[kept] = np.abs(fitted[kept]) >= SIGNIFICANT * np.sqrt(noise * np.abs(inverse.diagonal()))
        kept[-1], weights = True, odds / (1 + np.square(misses / (OUTLYING * np.median(misses) + 1e-300)))
    return fitted


def _straightened(terms: np.ndarray, targets: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The targets through the broken line from 0 that a plane fits best, as in Li's sliced inverse regression."""
    edges = np.concatenate([[-np.inf], np.unique(np.quantile(targets, BENDS)), [np.inf]])
    pieces = np.clip(targets[:, None], edges[:-1], edges[1:]) - np.clip(0, edges[:-1], edges[1:])
    roots = np.sqrt(weights)[:, None]
    spread = (pieces - np.average(pieces, axis=0, weights=weights)) * roots
    sizes = np.linalg.norm(spread, axis=0)
    if len(targets) < 2 * terms.shape[1] or not sizes.all():
        return targets
    weighted = terms * roots
    left = spread / sizes - weighted @ np.linalg.solve(
        weighted.T @ weighted + 1e-6 * np.eye(terms.shape[1]), weighted.T @ spread / sizes
    )
    slopes = eigh(left.T @ left, (spread / sizes).T @ (spread / sizes) + 1e-9 * np.eye(len(sizes)))[1][:, 0] / sizes
    return pieces @ np.abs(slopes) if (slopes > 0).all() or (slopes < 0).all() else targets
