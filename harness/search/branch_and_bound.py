"""One best-first branch and bound that yields a region's nearest points in turn.

The tree stays as points are cut off: a node's distance remains a bound, and it meets the new cuts when its turn
comes. All bounds hold within a ball, and the smaller that is the tighter they are. So the ball starts small, and a
tree is grown again only when its ball is used up. Growing it from the root measured as fast as keeping its leaves.
"""

import heapq
import itertools
import math
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cache

import numpy as np

from .contract import Effort
from .nodes import EMPTY, FAILS, Batch, Cuts, Nodes
from .projection import SLACK
from .regions import ForestRegion, Region

FIRST_BALL = 1.0
WORK_GROWTH = 4.0  # each ball is sized to take about this many times the nodes of the last
LEAST_GROWTH, MOST_GROWTH = 1.03, 1.3
FEW_NODES = 300  # below this, the count says little about its growth
MOST_SPLITS = 64  # nodes divided at once. It does not depend on the threads, so neither does the result
BATCH_VALUES = 20_000  # fewer where nodes are large, so that the clock is read often
MOST_BYTES = 1_000_000_000  # in open nodes
NODES_PER_GENERAL_NODE = 50  # these nodes are at least that much cheaper than a general solver's


@dataclass(frozen=True, slots=True)
class Node:
    """A row of a `Batch`, with `low`, `high` and `nearest` side by side in `numbers`."""

    target: int
    numbers: np.ndarray
    split: int
    at: float


class BranchAndBound:
    """A `Search`. `max_nodes` and `time_limit` are the solver's own limits on each point."""

    def __init__(self, region: Region, threads: int, max_nodes: int | None, time_limit: float | None) -> None:
        self.reach = 0.0
        self.nodes = 0
        self._region, self._threads, self._max_nodes, self._time_limit = region, threads, max_nodes, time_limit
        self._bounder = _bounder(region)
        self._cuts = Cuts(np.empty((0, self._bounder.dimension)), np.empty(0))
        self._open: list[tuple[float, int, Node]] = []
        self._order = itertools.count(0, -1)  # among equals the newest comes first, so the search dives
        self._balls: list[tuple[float, int]] = []  # each one's radius, and the nodes bounded before it
        self._quantities = len(self._bounder.ranges[0])
        self._width = 2 * self._quantities + self._bounder.dimension
        self._bounder.bound(self._roots().rows(slice(0)), self._cuts, FIRST_BALL)  # compiles, if it must

    def nearest(self, radius: float, effort: Effort) -> np.ndarray | None:
        deadline = min(effort.deadline, time.monotonic() + (self._time_limit or math.inf))
        last_node = self.nodes + (self._max_nodes or NODES_PER_GENERAL_NODE * (effort.max_nodes or math.inf))
        while True:
            ball = self._balls[-1][0] if self._balls else 0.0
            self.reach = max(self.reach, self._open[0][0] if self._open else ball)
            if self.reach >= radius:
                return None
            if self._open and self._is_point(self._open[0][2]):
                return self._point_of(self._open[0][2])
            full = len(self._open) * (8 * self._width + 400) > MOST_BYTES
            if full or self.nodes >= last_node or time.monotonic() >= deadline:
                return None
            if self._open:
                self._bound(self._next_batch())
            else:
                self._balls.append((min(self._wider_ball(), radius), self.nodes))
                self._bound(self._roots())

    def cut(self, normal: np.ndarray, offset: float) -> None:
        self._cuts = Cuts(np.vstack([self._cuts.normals, -normal]), np.append(self._cuts.offsets, -offset))

    def reject(self) -> None:
        assert isinstance(self._region, ForestRegion)
        node = heapq.heappop(self._open)[2]
        cell = self._region.cell(self._region.scores.leaves(self._region.rows @ self._point_of(node)))
        # What is left of the node's box is a slab beyond each face of the cell.
        rest, size, slabs = node.numbers.copy(), self._quantities, []
        for feature in np.flatnonzero((cell[0] > rest[:size]) | (cell[1] < rest[size : 2 * size])):
            for face, inner, outer in ((cell[0], feature, size + feature), (cell[1], size + feature, feature)):
                if rest[feature] < face[feature] < rest[size + feature]:
                    slabs.append(rest.copy())
                    slabs[-1][outer] = rest[inner] = face[feature]
        if slabs:
            self._bound(self._batch([node.target] * len(slabs), np.array(slabs)))

    def _is_point(self, node: Node) -> bool:
        nearest = node.numbers[2 * self._quantities :]
        return node.split == FAILS and bool((self._cuts.normals @ nearest >= self._cuts.offsets - 100 * SLACK).all())

    def _point_of(self, node: Node) -> np.ndarray:
        low, high, nearest = np.split(node.numbers, [self._quantities, 2 * self._quantities])
        return self._region.moved_into((low, high), nearest) if isinstance(self._region, ForestRegion) else nearest

    def _wider_ball(self) -> float:
        if not self._balls:
            return FIRST_BALL
        ball, before = self._balls[-1]
        if len(self._balls) < 2 or self.nodes - before < FEW_NODES:
            return ball * MOST_GROWTH
        smaller, earlier = self._balls[-2]
        rise = max(math.log((self.nodes - before) / (before - earlier)), 0.1)
        return ball * min(max((ball / smaller) ** (math.log(WORK_GROWTH) / rise), LEAST_GROWTH), MOST_GROWTH)

    def _roots(self) -> Batch:
        numbers = np.concatenate([*self._bounder.ranges, np.zeros(self._bounder.dimension)])
        return self._batch(list(range(self._bounder.targets)), np.tile(numbers, (self._bounder.targets, 1)))

    def _next_batch(self) -> Batch:
        """The halves of the nearest nodes. One whose point was cut off goes in whole, to be bounded again."""
        most, targets = max(min(MOST_SPLITS, BATCH_VALUES // self._width), 2), []
        rows: list[np.ndarray] = []
        while self._open and len(rows) < 2 * most and not self._is_point(node := self._open[0][2]):
            heapq.heappop(self._open)
            halves = [node.numbers] if node.split == FAILS else [node.numbers, node.numbers.copy()]
            if node.split != FAILS:
                halves[0][self._quantities + node.split] = halves[1][node.split] = node.at
            rows += halves
            targets += [node.target] * len(halves)
        return self._batch(targets, np.array(rows))

    def _batch(self, targets: list[int], numbers: np.ndarray) -> Batch:
        count, size = len(targets), self._quantities
        low, high, nearest = (part.copy() for part in np.split(numbers, [size, 2 * size], axis=1))
        return Batch(np.array(targets), low, high, nearest, np.zeros(count), np.zeros(count, int), np.zeros(count))

    def _bound(self, batch: Batch) -> None:
        count, ball = len(batch.target), self._balls[-1][0]
        if self._threads == 1 or count == 1:
            self._bounder.bound(batch, self._cuts, ball)
        else:
            step = math.ceil(count / self._threads)
            parts = [batch.rows(slice(start, start + step)) for start in range(0, count, step)]
            list(_pool(self._threads).map(lambda part: self._bounder.bound(part, self._cuts, ball), parts))
        self.nodes += count
        kept = batch.rows((batch.split != EMPTY) & (batch.distance < ball))
        columns = kept.distance.tolist(), kept.target.tolist(), kept.split.tolist(), kept.at.tolist()
        for numbers, distance, target, split, at in zip(np.hstack(kept[1:4]), *columns, strict=True):
            heapq.heappush(self._open, (distance, next(self._order), Node(target, numbers.copy(), split, at)))


_pool: Callable[[int], ThreadPoolExecutor] = cache(ThreadPoolExecutor)


def _bounder(region: Region) -> Nodes:
    if isinstance(region, ForestRegion):
        from .forest_nodes import ForestNodes

        return ForestNodes(region)
    from .network_nodes import NetworkNodes

    return NetworkNodes(region)
