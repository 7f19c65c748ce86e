"""Dominating points by listing every linear piece, with SciPy's least squares. It shares no code with the search."""

from itertools import product

import numpy as np
from scipy.optimize import nnls

from harness.models.forest import LEAF, Forest


def nearest_in(normals, offsets):
    """The nearest point with normals @ z >= offsets, or None (Lawson and Hanson's least distance programming)."""
    lengths = np.linalg.norm(normals, axis=1)
    if (offsets[lengths == 0] > 0).any():
        return None
    system = np.column_stack([normals, offsets])[lengths > 0].T / lengths[lengths > 0]
    wanted = np.eye(len(system))[-1]
    residual = system @ nnls(system, wanted, maxiter=10_000)[0] - wanted
    return -residual[:-1] / residual[-1] if residual[-1] < -1e-6 else None


def network_pieces(graph):
    """(A, b) for each piece A x >= b on which an output is >= 0."""
    weights, size = graph.weights.toarray(), graph.inputs
    stack = [(np.eye(size, size + 1), [])]  # the inputs and units so far, as affine functions
    while stack:
        values, signed = stack.pop()
        sums = weights[:, : len(values)] @ values + np.outer(graph.biases, np.eye(size + 1)[-1])
        if (unit := len(values) - size) == graph.units:
            for output in sums[unit:]:
                rows = np.array([*signed, output])
                yield rows[:, :-1], -rows[:, -1]
            continue
        for sign in (1, -1):
            rows = np.array([*signed, sign * sums[unit]])
            if nearest_in(rows[:, :-1], -rows[:, -1]) is not None:
                stack.append((np.vstack([values, sums[unit] * (sign > 0)]), list(rows)))


def forest_pieces(forest, fails, box):
    """Each combination of leaves is a box, and `fails` at its middle says whether it counts."""

    def boxes(node, low, high):
        if (feature := forest.feature[node]) == LEAF:
            return [(low, high)]
        on, threshold = np.arange(forest.inputs) == feature, forest.threshold[node]
        left = boxes(forest.left[node], low, np.where(on, np.minimum(high, threshold), high))
        return left + boxes(forest.right[node], np.where(on, np.maximum(low, threshold), low), high)

    cells = np.array(
        [
            (np.max([low for low, _ in each], axis=0), np.min([high for _, high in each], axis=0))
            for each in product(*(boxes(root, *box) for root in forest.roots))
        ]
    )
    cells = cells[(cells[:, 0] < cells[:, 1]).all(axis=1)]
    sides = np.vstack([np.eye(forest.inputs), -np.eye(forest.inputs)])
    return [(sides, np.concatenate([low, -high])) for low, high in cells[fails(cells.mean(axis=1))]]


def dominating_distances(scenario, count, radius, depth=1e-3):
    model = scenario.model
    [noise], size = model.components, model.scores.inputs
    factor = np.diag(noise.factor) if noise.factor.ndim == 1 else noise.factor
    if isinstance(model.scores, Forest):
        pieces = forest_pieces(
            model.scores, lambda x: scenario.margin(x) <= 0, model.box or (np.full(size, -99), np.full(size, 99))
        )
    else:
        pieces = list(network_pieces(model.scores))
    if model.box is not None:
        walls = np.vstack([np.eye(size), -np.eye(size)]), np.concatenate([model.box[0], -model.box[1]])
        pieces = [(np.vstack([rows, walls[0]]), np.append(least, walls[1])) for rows, least in pieces]
    pieces = [(rows @ factor, least - rows @ noise.mean) for rows, least in pieces]
    distances = []
    while len(distances) < count:
        points = [nearest_in(*piece) for piece in pieces]
        kept = [index for index, point in enumerate(points) if point is not None and np.linalg.norm(point) < radius]
        if not kept:
            break
        point = min((points[index] for index in kept), key=np.linalg.norm)
        distances.append(distance := np.linalg.norm(point))
        pieces = [
            (np.vstack([pieces[index][0], -point / distance]), np.append(pieces[index][1], depth - distance))
            for index in kept
        ]
    return distances
