"""Bounds a node of the branch and bound for a network. A node is a range for each unit's input.

Substituting lines for the ReLUs, from the output back to the inputs, turns a condition on a unit into a true
half-space (Zhang and others, "Efficient neural network robustness certification with general activation
functions"). The nearest point of those half-spaces proves a distance, and leaves only a cap of the ball. Over that
cap the units' ranges shrink, which tightens the lines, and so on in turn.

With few inputs a node also has a range for each of them. Halving one of those decides many units at once.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .nodes import EMPTY, FAILS, Batch, Cuts
from .projection import SLACK, Projection, dot, greatest_on_cap, proven_cap, require, require_cuts, restart
from .regions import NetworkRegion
from .runs import Runs, add_row, compiled, inlined, row_times

ROUNDS = 10
WORTH_A_ROUND = 0.9  # tighten again when the cap's squared width has shrunk to this share
MOST_HALF_SPACES = 5000  # in one round
# A unit's blame for missing a wall or an earlier split counts this much. At full weight trees were 4 times larger.
SIDE_BLAME = 0.01
MOST_BOXED = 12  # inputs
NARROWEST = 1e-3  # deviations; where many units change at one point, no halving decides them


class Network(NamedTuple):
    """Its rows are the units, then the walls from `units` on, then the outputs from `outputs` on."""

    rows: Runs
    biases: np.ndarray
    before: np.ndarray  # for each row, the units that it can depend on
    units: int
    outputs: int


class Work(NamedTuple):
    values: np.ndarray  # the point, then each unit's output there
    sums: np.ndarray  # each unit's input at the point
    slope: np.ndarray
    normal: np.ndarray
    blame: np.ndarray


class NetworkNodes:
    def __init__(self, region: NetworkRegion) -> None:
        graph, walls = region.scores, region.walls
        units, self.dimension, self.targets = graph.units, graph.inputs, graph.outputs
        padded = sparse.hstack([walls.weights, sparse.csr_array((walls.outputs, units))])
        rows = sparse.vstack([graph.weights[:units], padded, graph.weights[units:]], format="csr")
        biases = np.concatenate([graph.biases[:units], walls.biases, graph.biases[units:]])
        before = np.zeros(len(biases), dtype=np.int64)
        for layer in graph.layers():
            before[layer] = layer.start
        before[units + walls.outputs :] = units
        self._network = Network(Runs.of(rows), biases, before, units, units + walls.outputs)
        quantities = units + (self.dimension if self.dimension <= MOST_BOXED else 0)
        self.ranges = np.full(quantities, -np.inf), np.full(quantities, np.inf)

    def bound(self, batch: Batch, cuts: Cuts, radius: float) -> None:
        units, width = self._network.units, self.dimension + self._network.units
        work = Work(np.zeros(width), np.zeros(units), np.zeros(width), np.zeros(self.dimension), np.zeros(units))
        _bound_all(self._network, batch, cuts, radius, Projection.empty(self.dimension), work)


@compiled
def _bound_all(network: Network, batch: Batch, cuts: Cuts, radius: float, state: Projection, work: Work) -> None:
    for node in range(len(batch.target)):
        low, high, nearest = batch.low[node], batch.high[node], batch.nearest[node]
        target = network.outputs + batch.target[node]
        restart(state, nearest)
        distance, outcome = proven_cap(state, nearest), EMPTY
        for _ in range(ROUNDS):
            width = radius**2 - distance**2
            if not tighten(network, low, high, nearest, distance, radius, work.slope):
                outcome = EMPTY
                break
            outcome = _project(network, target, low, high, cuts, radius, state, work, nearest)
            distance = proven_cap(state, nearest)
            if outcome < 0 or radius**2 - distance**2 > WORTH_A_ROUND * width:
                break
        if outcome >= 0:
            outcome = _or_widest_input(network, outcome, low, high)
        batch.distance[node], batch.split[node] = distance, outcome
        batch.at[node] = (low[outcome] + high[outcome]) / 2 if outcome >= network.units else 0.0


@inlined
def _or_widest_input(network: Network, chosen: int, low: np.ndarray, high: np.ndarray) -> int:
    """Halving inputs measured faster while the undecided units outnumber the square of the inputs."""
    undecided, widest = 0, NARROWEST
    for unit in range(network.units):
        undecided += low[unit] < 0 < high[unit]
    if undecided > (len(low) - network.units) ** 2:
        for side in range(network.units, len(low)):
            if high[side] - low[side] > widest:
                chosen, widest = side, high[side] - low[side]
    return chosen


@compiled
def tighten(
    network: Network,
    low: np.ndarray,
    high: np.ndarray,
    nearest: np.ndarray,
    distance: float,
    radius: float,
    slope: np.ndarray,
) -> bool:
    """Shrink the range of each undecided unit to what the cap allows. False if one is left empty."""
    size, boxed = len(nearest), len(low) - network.units
    for index in range(boxed):
        side, along = network.units + index, nearest[index] / distance if distance > 0 else 0.0
        high[side] = min(high[side], greatest_on_cap(along, 1.0, distance, radius) + SLACK)
        low[side] = max(low[side], -greatest_on_cap(-along, 1.0, distance, radius) - SLACK)
        if low[side] > high[side]:
            return False
    for unit in range(network.units):
        for sign in (1.0, -1.0):
            if not low[unit] < 0 < high[unit]:
                break
            for index in range(size + network.before[unit]):
                slope[index] = 0.0
            add_row(network.rows, unit, sign, slope)
            constant = sign * network.biases[unit]
            for earlier in range(network.before[unit] - 1, -1, -1):
                weight = slope[size + earlier]
                if weight == 0 or high[earlier] <= 0:
                    continue
                if low[earlier] < 0:
                    if weight > 0:
                        weight *= high[earlier] / (high[earlier] - low[earlier])
                        constant -= weight * low[earlier]
                    elif high[earlier] < -low[earlier]:
                        continue
                add_row(network.rows, earlier, weight, slope)
                constant += weight * network.biases[earlier]
            along = dot(slope, nearest, size) / distance if distance > 0 else 0.0
            most = constant + greatest_on_cap(along, math.sqrt(dot(slope, slope, size)), distance, radius)
            if boxed:
                for index in range(boxed):
                    constant += slope[index] * (high if slope[index] > 0 else low)[network.units + index]
                most = min(most, constant)
            if sign > 0:
                high[unit] = min(high[unit], most)
            else:
                low[unit] = max(low[unit], -most)
        if low[unit] > high[unit] + SLACK * (abs(low[unit]) + 1):
            return False
    return True


@compiled
def _project(
    network: Network,
    target: int,
    low: np.ndarray,
    high: np.ndarray,
    cuts: Cuts,
    radius: float,
    state: Projection,
    work: Work,
    nearest: np.ndarray,
) -> int:
    """Add half-spaces until the nearest point obeys them all. Returns a unit to split, `EMPTY` or `FAILS`."""
    size = len(state.point)
    for _ in range(MOST_HALF_SPACES):
        if dot(state.point, state.point, size) >= radius**2 and proven_cap(state, nearest) >= radius:
            return EMPTY
        added = _require_box(state, low, high, network.units, radius, work.normal)
        if added == 0:
            added = require_cuts(state, cuts.normals, cuts.offsets, radius)
        if added < 0:
            return EMPTY
        if added:
            continue
        _forward(network, state.point, work)
        worst, offset, walled = SLACK, 0.0, False
        for row in range(network.outputs + 1):
            row, sign = (target if row == network.outputs else row), 1.0
            if row < network.units:
                if high[row] <= 0 < work.sums[row]:
                    sign = -1.0
                elif not work.sums[row] < 0 <= low[row]:
                    continue
            elif row_times(network.rows, row, work.values) + network.biases[row] >= 0:
                if row == target and not walled:
                    return FAILS
                continue
            constant, length = _half_space(network, row, sign, low, high, work)
            if constant + radius * length < 0:
                return EMPTY
            missing = -(constant + dot(work.slope, state.point, size)) / length if length > 0 else 0.0
            walled |= network.units <= row < network.outputs and missing > SLACK
            if missing > worst:
                worst, offset = missing, -constant / length
                for index in range(size):
                    work.normal[index] = work.slope[index] / length
        if worst == SLACK:
            break
        if not require(state, work.normal, offset, radius):
            return EMPTY
    chosen, most = FAILS, 0.0
    for unit in range(network.units):
        if work.blame[unit] > most:
            chosen, most = unit, work.blame[unit]
    return chosen


@inlined
def _require_box(
    state: Projection, low: np.ndarray, high: np.ndarray, first: int, radius: float, normal: np.ndarray
) -> int:
    """As `require_cuts`, for the ranges of the inputs, which start at `first`."""
    for index in range(len(low) - first):
        below = state.point[index] < low[first + index] - SLACK
        if below or state.point[index] > high[first + index] + SLACK:
            for each in range(len(normal)):
                normal[each] = 0.0
            normal[index] = 1.0 if below else -1.0
            return 1 if require(state, normal, low[first + index] if below else -high[first + index], radius) else -1
    return 0


@inlined
def _forward(network: Network, point: np.ndarray, work: Work) -> None:
    size = len(point)
    for index in range(size):
        work.values[index] = point[index]
    for unit in range(network.units):
        work.sums[unit] = row_times(network.rows, unit, work.values) + network.biases[unit]
        work.values[size + unit] = max(work.sums[unit], 0.0)
        work.blame[unit] = 0.0


@compiled
def _half_space(
    network: Network, row: int, sign: float, low: np.ndarray, high: np.ndarray, work: Work
) -> tuple[float, float]:
    """Bound `sign` times a row by `work.slope` . y + a constant, as closely as lines allow at the point.

    Returns the constant and the slope's length. Each unit is blamed for what its line adds at the point.
    """
    size, slope = len(work.normal), work.slope
    for index in range(size + network.before[row]):
        slope[index] = 0.0
    add_row(network.rows, row, sign, slope)
    constant = sign * network.biases[row]
    for unit in range(network.before[row] - 1, -1, -1):
        weight = slope[size + unit]
        slope[size + unit] = 0.0
        if weight == 0 or high[unit] <= 0:
            continue
        if low[unit] < 0:
            if weight > 0:
                rise = high[unit] / (high[unit] - low[unit])
                slope[size + unit] = weight * (rise * (work.sums[unit] - low[unit]) - work.values[size + unit])
                weight *= rise
                constant -= weight * low[unit]
            elif work.sums[unit] < 0:
                continue
        add_row(network.rows, unit, weight, slope)
        constant += weight * network.biases[unit]
    length = math.sqrt(dot(slope, slope, size))
    scale = (1.0 if row >= network.outputs else SIDE_BLAME) / (length + 1e-150)
    for unit in range(network.before[row]):
        work.blame[unit] += scale * max(slope[size + unit], 0.0)
    return constant, length
