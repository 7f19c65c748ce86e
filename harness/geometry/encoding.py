"""A ReLU network as constraints of a mixed-integer program (Deep-PrAE, appendix B)."""

from collections.abc import Callable

import numpy as np

from ..models.graph import ReluGraph
from .program import Program

# The greatest value of each row of a matrix, (m, d), times the input, over a domain symmetric about the origin.
Extent = Callable[[np.ndarray], np.ndarray]


def ranges(graph: ReluGraph, extent: Extent) -> tuple[np.ndarray, np.ndarray]:
    """The least and the greatest value of each unit's input and each output, from a plane on either side of each."""
    size = graph.inputs
    below = np.zeros((graph.weights.shape[1], size + 1))  # the last column is the constant
    below[:size, :size] = np.eye(size)
    above, least, most = below.copy(), graph.biases.copy(), graph.biases.copy()
    for rows in [*graph.layers(), slice(graph.units, None)]:
        rising, falling = graph.weights[rows].maximum(0), graph.weights[rows].minimum(0)
        under, over = rising @ below + falling @ above, rising @ above + falling @ below
        least[rows] += under[:, -1] - extent(under[:, :-1])
        most[rows] += over[:, -1] + extent(over[:, :-1])
        if rows.stop is not None:
            low, high = np.minimum(least[rows], 0), np.maximum(most[rows], 0)
            under[:, -1] += graph.biases[rows]
            over[:, -1] += graph.biases[rows] - low
            below[size:][rows] = under * (high > -low)[:, None]
            above[size:][rows] = over * (high / np.maximum(high - low, 1e-300))[:, None]
    return least, most


def add_network(program: Program, graph: ReluGraph, inputs: list[int], extent: Extent) -> list[tuple[int, float]]:
    """Add a network on the variables `inputs`. Each output is a returned variable times its scale.

    Each big-M comes from the domain, so the encoding is exact there; a fixed one could hide a failure. Every unit
    is scaled to the size of the inputs, or the solver's tolerances would depend on the size of the weights.
    """
    least, most = ranges(graph, extent)
    scales = np.where(most > least, most - least, np.maximum(np.abs(most), 1e-100)) / extent(np.eye(1, graph.inputs))[0]
    columns: list[tuple[int, float] | None] = [(variable, 1.0) for variable in inputs]
    outputs: list[tuple[int, float]] = []
    weights = graph.weights
    for row, scale in enumerate(scales):
        if row < graph.units and most[row] <= 0:
            columns.append(None)
            continue
        span = slice(*weights.indptr[row : row + 2])
        sources = zip((columns[column] for column in weights.indices[span]), weights.data[span], strict=True)
        minus_weights = {source[0]: -weight * source[1] / scale for source, weight in sources if source}
        add_unit = _add_relu if row < graph.units and least[row] < 0 else _add_affine
        variable = add_unit(program, minus_weights, graph.biases[row] / scale, least[row] / scale, most[row] / scale)
        (columns if row < graph.units else outputs).append((variable, float(scale)))
    return outputs


def _add_affine(program: Program, minus_weights: dict[int, float], bias: float, least: float, most: float) -> int:
    output = program.variable(least, most)
    program.constrain({output: 1, **minus_weights}, bias, bias)
    return output


def _add_relu(program: Program, minus_weights: dict[int, float], bias: float, least: float, most: float) -> int:
    output, active = program.variable(0, most), program.variable(binary=True)
    program.constrain({output: 1, **minus_weights}, least=bias)
    program.constrain({output: 1, active: -least, **minus_weights}, most=bias - least)
    program.constrain({output: 1, active: -most}, most=0)
    return output
