"""A region as mixed-integer programs (Bai and others, "Rare-event simulation for neural network and random forest
predictors", section 5). Each is exact within its radius."""

from collections import defaultdict
from itertools import pairwise

import numpy as np
from scipy import sparse

from ..geometry.encoding import add_network
from ..geometry.program import Program
from ..models.forest import LEAF
from .regions import ForestRegion, NetworkRegion


def add_network_region(program: Program, y: list[int], region: NetworkRegion, target: int, radius: float) -> None:
    """Require the variables `y` to be a point of the region at which the output `target` is >= 0."""
    graph = region.scores.combined(np.eye(region.scores.outputs)[[target]], np.zeros(1))
    [(output, _)] = add_network(program, graph, y, lambda slopes: radius * np.linalg.norm(slopes, axis=1))
    program.constrain({output: 1}, least=0)
    for wall, offset in enumerate(region.walls.biases):
        program.constrain(_terms(region.walls.weights, wall, y), least=-offset)


def add_forest_region(
    program: Program, y: list[int], region: ForestRegion, target: int, radius: float
) -> dict[int, int]:
    """The same for a forest. Returns a variable for each leaf within reach, which is 1 if the point reaches it.

    Each feature's thresholds get one chain of binaries, shared by the trees, which needs no big-M.
    """
    forest = region.scores
    low, high = np.maximum(region.box[0], -radius), np.minimum(region.box[1], radius)
    independent = region.rows.nnz == region.rows.shape[0]
    leaves: dict[int, int] = {}
    sides: dict[tuple[int, bool], list[int]] = defaultdict(list)  # the leaves beneath each side of each split
    for root in forest.roots:
        first = len(leaves)
        stack: list[tuple[int, np.ndarray, np.ndarray, list[tuple[int, bool]]]] = [(root, low, high, [])]
        while stack:
            node, least, most, path = stack.pop()
            if (least >= most).any() or (independent and np.linalg.norm(np.clip(0, least, most)) > radius):
                continue
            if (feature := forest.feature[node]) == LEAF:
                leaves[node] = program.variable()
                for side in path:
                    sides[side].append(leaves[node])
                continue
            threshold, on = forest.threshold[node], np.arange(len(low)) == feature
            divides = low[feature] < threshold < high[feature]
            for child, right in ((forest.left[node], False), (forest.right[node], True)):
                start = np.where(on & right, np.maximum(least, threshold), least)
                end = np.where(on & (not right), np.minimum(most, threshold), most)
                stack.append((child, start, end, [*path, (node, right)] if divides else path))
        program.constrain(dict.fromkeys(list(leaves.values())[first:], 1.0), 1, 1)

    passed: dict[tuple[int, float], int] = {}
    for feature in range(len(low)):
        levels = sorted({forest.threshold[node] for node, _ in sides if forest.feature[node] == feature})
        chain = [program.variable(binary=True) for _ in levels]
        passed |= {(feature, level): variable for level, variable in zip(levels, chain, strict=True)}
        for lower, higher in pairwise(chain):
            program.constrain({lower: 1, higher: -1}, least=0)
        edges, value = np.array([low[feature], *levels, high[feature]]), _terms(region.rows, feature, y)
        program.constrain(value | dict(zip(chain, -np.diff(edges)[:-1], strict=True)), least=edges[0])
        program.constrain(value | dict(zip(chain, -np.diff(edges)[1:], strict=True)), most=edges[1])
    for (node, right), beneath in sides.items():
        beyond = passed[forest.feature[node], forest.threshold[node]]
        program.constrain(dict.fromkeys(beneath, 1.0) | {beyond: -1 if right else 1}, most=0 if right else 1)
    scale = np.abs(forest.values[list(leaves), target]).max(initial=0) or 1.0
    score = {variable: forest.values[leaf, target] / scale for leaf, variable in leaves.items()}
    program.constrain(score, least=-forest.base[target] / scale)
    return leaves


def _terms(matrix: sparse.csr_array, row: int, variables: list[int]) -> dict[int, float]:
    span = slice(*matrix.indptr[row : row + 2])
    return {variables[column]: value for column, value in zip(matrix.indices[span], matrix.data[span], strict=True)}
