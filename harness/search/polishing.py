"""The exact nearest point of the linear piece that a general solver's point lies in.

A solver that is within 1e-6 of the least squared distance can be 1e-3 from the nearest point. A cut through its point
is then tilted, and leaves slivers that pass for dominating points.
"""

import numpy as np
from scipy.optimize import nnls

from .regions import Box, ForestRegion, NetworkRegion

HalfSpaces = tuple[np.ndarray, np.ndarray]  # rows @ y >= offsets

FARTHER = 1e-4  # deviations by which the exact point may be farther than the solver's, which bends its constraints


def network_piece(region: NetworkRegion, target: int, point: np.ndarray) -> HalfSpaces:
    """Where every unit is on or off as at `point`, and the output `target` is >= 0."""
    graph, size = region.scores, len(point)
    values, sums = np.eye(graph.weights.shape[1], size + 1), np.zeros((len(graph.biases), size + 1))
    sums[:, -1] = graph.biases
    for rows in graph.layers():
        sums[rows] += graph.weights[rows] @ values
        on = (sums[rows] @ np.append(point, 1) > 0)[:, None]
        values[size:][rows] = sums[rows] * on
        sums[rows] *= np.where(on, 1, -1)
    sums[graph.units :] += graph.weights[graph.units :] @ values
    walls = np.column_stack([region.walls.weights.toarray(), region.walls.biases])
    conditions = np.vstack([sums[: graph.units], sums[graph.units + target], walls])
    return conditions[:, :-1], -conditions[:, -1]


def forest_piece(region: ForestRegion, cell: Box) -> HalfSpaces:
    rows, offsets = np.vstack([region.rows.toarray(), -region.rows.toarray()]), np.concatenate([cell[0], -cell[1]])
    return rows[np.isfinite(offsets)], offsets[np.isfinite(offsets)]


def polished(point: np.ndarray, piece: HalfSpaces, cuts: list[tuple[np.ndarray, float]]) -> np.ndarray:
    """By least distance programming (Lawson and Hanson, "Solving least squares problems"), or `point` if that fails."""
    system = np.vstack([np.column_stack(piece), *(-np.append(normal, offset) for normal, offset in cuts)])
    lengths = np.linalg.norm(system[:, :-1], axis=1)
    if not lengths.any():
        return point
    system, wanted = system[lengths > 0].T / lengths[lengths > 0], np.eye(len(point) + 1)[-1]
    try:
        residual = system @ nnls(system, wanted)[0] - wanted
    except RuntimeError:  # it did not converge
        return point
    if residual[-1] > -1e-9:
        return point
    exact = -residual[:-1] / residual[-1]
    return exact if np.linalg.norm(exact) <= np.linalg.norm(point) + FARTHER else point
