"""Bounds a node of the branch and bound for a forest. A node is a box of features.

The box and the cuts prove a distance, which leaves a cap of the ball. Each tree can add no more than its best leaf
within that cap. A leaf too poor for the others to make up is ruled out, which shrinks the box, and so on in turn.
"""

import math
from typing import NamedTuple

import numpy as np

from ..models.forest import LEAF
from .nodes import EMPTY, FAILS, Batch, Cuts
from .projection import SLACK, Projection, dot, greatest_on_cap, proven_cap, require, require_cuts, restart
from .regions import ForestRegion
from .runs import Runs, add_row, compiled, inlined, row_times

ROUNDS = 10
MOST_HALF_SPACES = 5000  # in one round


class Trees(NamedTuple):
    rows: Runs
    closeness: float  # a squared distance is at least this times the sum of its features' squares
    roots: np.ndarray
    feature: np.ndarray
    threshold: np.ndarray
    children: np.ndarray  # (nodes, 2)
    parents: np.ndarray
    base: np.ndarray
    least: np.ndarray  # (targets, nodes), over the leaves below
    most: np.ndarray


class Work(NamedTuple):
    at: np.ndarray  # the features of the nearest point
    normal: np.ndarray
    hull: np.ndarray  # (2, features)
    best: np.ndarray  # a node for each tree
    path: np.ndarray  # (depth, 2): a node, and how many of its children were visited
    saved: np.ndarray  # (depth, 4): its feature's range, and squared distances from the origin and the nearest point


class ForestNodes:
    def __init__(self, region: ForestRegion) -> None:
        forest, rows = region.scores, region.rows
        self.dimension, self.targets, self.ranges = rows.shape[1], forest.outputs, region.box
        children = np.column_stack([forest.left, forest.right]).astype(np.int64)
        levels = [forest.roots[forest.feature[forest.roots] != LEAF]]
        while len(levels[-1]):
            below = children[levels[-1]].ravel()
            levels.append(below[forest.feature[below] != LEAF])
        least, most = np.array(forest.values.T, dtype=float, order="C"), np.array(forest.values.T, float, order="C")
        for splits in reversed(levels):
            least[:, splits], most[:, splits] = least[:, children[splits]].min(2), most[:, children[splits]].max(2)
        closeness = 1.0 if rows.nnz == rows.shape[0] else float(np.linalg.norm(rows.toarray(), 2) ** -2)
        roots, feature = forest.roots.astype(np.int64), forest.feature.astype(np.int64)
        layout = roots, feature, forest.threshold, children, region.parents
        self._trees = Trees(Runs.of(rows), closeness, *layout, forest.base.astype(float), least, most)
        self._depth = len(levels) + 1

    def bound(self, batch: Batch, cuts: Cuts, radius: float) -> None:
        size, depth = self.dimension, self._depth
        whole = np.zeros(len(self._trees.roots), dtype=np.int64), np.zeros((depth, 2), dtype=np.int64)
        work = Work(np.zeros(size), np.zeros(size), np.zeros((2, size)), *whole, np.zeros((depth, 4)))
        _bound_all(self._trees, batch, cuts, radius, Projection.empty(size), work)


@compiled
def _bound_all(trees: Trees, batch: Batch, cuts: Cuts, radius: float, state: Projection, work: Work) -> None:
    for node in range(len(batch.target)):
        low, high, nearest, target = batch.low[node], batch.high[node], batch.nearest[node], batch.target[node]
        restart(state, nearest)
        split, distance = EMPTY, 0.0
        for attempt in range(ROUNDS):
            if not _project(trees, low, high, cuts, radius, state, work):
                break
            distance = proven_cap(state, nearest)
            if distance >= radius:
                break
            _fit_to_cap(trees, low, high, nearest, distance, radius, work)
            spare = trees.base[target]
            for tree in range(len(trees.roots)):
                work.best[tree] = _scan(trees, tree, target, low, high, distance, radius, work, math.inf)
                spare += trees.most[target, work.best[tree]] if work.best[tree] >= 0 else -math.inf
            if spare < 0:
                break
            if attempt == ROUNDS - 1 or not _rule_out(trees, target, spare, low, high, distance, radius, work):
                split = _choose(trees, target, low, high, work)
                break
        batch.distance[node], batch.split[node] = distance, trees.feature[split] if split >= 0 else split
        batch.at[node] = trees.threshold[split] if split >= 0 else 0.0


@compiled
def _project(
    trees: Trees, low: np.ndarray, high: np.ndarray, cuts: Cuts, radius: float, state: Projection, work: Work
) -> bool:
    """Move the point to the nearest in the box and the cuts. False if there is none within the radius."""
    size = len(low)
    for _ in range(MOST_HALF_SPACES):
        worst, chosen, sign = SLACK, -1, 0.0
        for feature in range(size):
            value = row_times(trees.rows, feature, state.point)
            if low[feature] >= high[feature]:
                return False
            if max(low[feature] - value, value - high[feature]) > worst:
                worst, chosen = max(low[feature] - value, value - high[feature]), feature
                sign = 1.0 if value < low[feature] else -1.0
        if chosen < 0:
            added = require_cuts(state, cuts.normals, cuts.offsets, radius)
            if added <= 0:
                return added == 0
            continue
        for index in range(size):
            work.normal[index] = 0.0
        add_row(trees.rows, chosen, sign, work.normal)
        if not require(state, work.normal, low[chosen] if sign > 0 else -high[chosen], radius):
            return False
        if dot(state.point, state.point, size) > 4 * radius**2:
            break
    return True


@inlined
def _fit_to_cap(
    trees: Trees, low: np.ndarray, high: np.ndarray, nearest: np.ndarray, distance: float, radius: float, work: Work
) -> None:
    for feature in range(len(low)):
        work.at[feature] = row_times(trees.rows, feature, nearest)
        along = work.at[feature] / distance if distance > 0 else 0.0
        high[feature] = min(high[feature], greatest_on_cap(along, 1.0, distance, radius) + SLACK)
        low[feature] = max(low[feature], -greatest_on_cap(-along, 1.0, distance, radius) - SLACK)


@inlined
def _squared_gap(value: float, low: float, high: float) -> float:
    return max(low - value, value - high, 0.0) ** 2


@compiled
def _scan(
    trees: Trees,
    tree: int,
    target: int,
    low: np.ndarray,
    high: np.ndarray,
    distance: float,
    radius: float,
    work: Work,
    needed: float,
) -> int:
    """The tree's best leaf within reach, or -1. With `needed` finite, it finds the hull of the leaves that good.

    The cap lies within `radius` of the origin and within the root of `radius`**2 - `distance`**2 of its nearest point.
    """
    path, saved, best, value = work.path, work.saved, -1, -math.inf
    outer, inner = radius**2 / trees.closeness + SLACK, (radius**2 - distance**2) / trees.closeness + SLACK
    path[0, 0], path[0, 1], saved[0, 2], saved[0, 3], depth = trees.roots[tree], 0, 0.0, 0.0, 0
    for feature in range(len(low)):
        saved[0, 2] += _squared_gap(0.0, low[feature], high[feature])
        work.hull[0, feature], work.hull[1, feature] = math.inf, -math.inf
    while depth >= 0:
        node, visited = path[depth, 0], path[depth, 1]
        feature = trees.feature[node]
        if visited == 0:
            if trees.least[target, node] >= needed:
                for each in range(len(low)):
                    work.hull[0, each] = min(work.hull[0, each], low[each])
                    work.hull[1, each] = max(work.hull[1, each], high[each])
                depth -= 1
                continue
            if feature == LEAF:
                best, value, depth = node, trees.most[target, node], depth - 1
                continue
            saved[depth, 0], saved[depth, 1] = low[feature], high[feature]
        least, most = saved[depth, 0], saved[depth, 1]
        low[feature], high[feature] = least, most
        if visited == 2:
            depth -= 1
            continue
        path[depth, 1] += 1
        right_first = trees.most[target, trees.children[node, 1]] > trees.most[target, trees.children[node, 0]]
        side = visited ^ right_first
        child = trees.children[node, side]
        if trees.most[target, child] < needed if needed < math.inf else trees.most[target, child] <= value:
            continue
        start = max(least, trees.threshold[node]) if side else least
        end = most if side else min(most, trees.threshold[node])
        at = work.at[feature]
        from_origin = saved[depth, 2] + _squared_gap(0.0, start, end) - _squared_gap(0.0, least, most)
        from_nearest = saved[depth, 3] + _squared_gap(at, start, end) - _squared_gap(at, least, most)
        if start < end and from_origin <= outer and from_nearest <= inner:
            low[feature], high[feature], depth = start, end, depth + 1
            path[depth, 0], path[depth, 1], saved[depth, 2], saved[depth, 3] = child, 0, from_origin, from_nearest
    return best


@inlined
def _rule_out(
    trees: Trees,
    target: int,
    spare: float,
    low: np.ndarray,
    high: np.ndarray,
    distance: float,
    radius: float,
    work: Work,
) -> bool:
    """Shrink the box to each tree's leaves that are within `spare` of its best. True if it shrank."""
    shrank = False
    for tree in range(len(trees.roots)):
        needed = trees.most[target, work.best[tree]] - spare
        if trees.least[target, trees.roots[tree]] < needed:
            _scan(trees, tree, target, low, high, distance, radius, work, needed)
            for feature in range(len(low)):
                if work.hull[0, feature] > low[feature] or work.hull[1, feature] < high[feature]:
                    low[feature], high[feature], shrank = work.hull[0, feature], work.hull[1, feature], True
            if low[0] >= high[0]:
                break
    return shrank


@compiled
def _choose(trees: Trees, target: int, low: np.ndarray, high: np.ndarray, work: Work) -> int:
    """`FAILS`, or the split that parts the nearest point from the best leaf of the tree with most to gain."""
    total, chosen, widest = trees.base[target], FAILS, 0.0
    for tree in range(len(trees.roots)):
        node = trees.roots[tree]
        while trees.feature[node] != LEAF:
            node = trees.children[node, _side(trees, node, low, high, work)]
        total += trees.most[target, node]
        gain = trees.most[target, work.best[tree]] - trees.most[target, node]
        if gain > widest:
            widest, node = gain, work.best[tree]
            while trees.parents[node] >= 0:
                above = trees.parents[node]
                if trees.children[above, _side(trees, above, low, high, work)] != node:
                    chosen = above
                node = above
    return FAILS if total >= 0 else chosen


@inlined
def _side(trees: Trees, node: int, low: np.ndarray, high: np.ndarray, work: Work) -> int:
    feature, threshold = trees.feature[node], trees.threshold[node]
    return 1 if low[feature] >= threshold or (high[feature] > threshold and work.at[feature] > threshold) else 0
