"""Orthogonally monotone hulls (Deep-PrAE, Definition 5).

The hull of some points is all that lies at or below one of them in every coordinate. With larger
coordinates more dangerous, the hull of the safe points is safe. Negating gives the hull of failures.
"""

import numpy as np

from ..jit import cached_njit


def covering_points(hull: np.ndarray, queries: np.ndarray) -> np.ndarray:
    """For each query, (n, d), the index of a point of `hull`, (m, d), at or above it; -1 if none is."""
    return _covering_points(np.ascontiguousarray(hull, float), np.ascontiguousarray(queries, float))


def inside(hull: np.ndarray, queries: np.ndarray) -> np.ndarray:
    """Which queries, (n, d), lie in the hull of the points `hull`, (m, d)."""
    return covering_points(hull, queries) >= 0


def cover_counts(hull: np.ndarray, queries: np.ndarray) -> np.ndarray:
    """For each query, (n, d), how many points of `hull`, (m, d), are at or above it."""
    return _cover_counts(np.ascontiguousarray(hull, float), np.ascontiguousarray(queries, float))


def best_coverers(points: np.ndarray, targets: np.ndarray, count: int, share_out: bool = False) -> np.ndarray:
    """Indices of `count` of `points`, (m, d), chosen greedily so that their hull holds most `targets`, (n, d).

    With `share_out`, a target that k of the points hold is worth 1 / k.
    """
    holds = np.array([inside(point[None], targets) for point in points])
    worth = 1 / np.maximum(holds.sum(axis=0), 1) if share_out else np.ones(len(targets))
    gains, chosen = np.array([worth[row].sum() for row in holds]), []
    for _ in range(count):
        chosen.append(best := int(gains.argmax()))
        taken = np.flatnonzero(holds[best] & (worth > 0))
        gains -= holds[:, taken] @ worth[taken]
        worth[taken], gains[best] = 0, -np.inf
    return np.array(chosen, dtype=int)


def extreme_points(points: np.ndarray) -> np.ndarray:
    """The fewest of `points`, (n, d), that have the same hull."""
    ordered = np.ascontiguousarray(points[np.argsort(-points.sum(axis=1), kind="stable")], float)
    return ordered[_uncovered_by_earlier(ordered)]


@cached_njit(inline="always")
def _covers(hull: np.ndarray, row: int, queries: np.ndarray, query: int) -> bool:
    for column in range(hull.shape[1]):  # noqa: SIM110 - Numba does not compile all() of a generator
        if hull[row, column] < queries[query, column]:
            return False
    return True


@cached_njit()
def _covering_points(hull: np.ndarray, queries: np.ndarray) -> np.ndarray:
    found = np.full(len(queries), -1)
    for query in range(len(queries)):
        for row in range(len(hull)):
            if _covers(hull, row, queries, query):
                found[query] = row
                break
    return found


@cached_njit()
def _cover_counts(hull: np.ndarray, queries: np.ndarray) -> np.ndarray:
    counts = np.zeros(len(queries), np.int64)
    for query in range(len(queries)):
        for row in range(len(hull)):
            counts[query] += _covers(hull, row, queries, query)
    return counts


@cached_njit()
def _uncovered_by_earlier(points: np.ndarray) -> np.ndarray:
    kept, count = np.empty(len(points), np.int64), 0
    for query in range(len(points)):
        for index in range(count):
            if _covers(points, kept[index], points, query):
                break
        else:
            kept[count] = query
            count += 1
    return kept[:count]
