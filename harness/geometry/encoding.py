"""A ReLU network as constraints of a mixed-integer program (Deep-PrAE, appendix B)."""

from collections.abc import Sequence

import numpy as np

from .program import Program

Layers = Sequence[tuple[np.ndarray, np.ndarray]]  # (weights (in, out), biases (out,)), ReLUs between


def add_network(program: Program, layers: Layers, inputs: list[int], radius: float = np.inf) -> int:
    """Add a network of one output on the variables `inputs`, and return the output's variable.

    Each big-M comes from the inputs' bounds and, where it is tighter, from the ball of `radius`. So the
    encoding is exact inside that ball; a fixed big-M could hide a failure.
    """
    variables = inputs
    for depth, (weights, biases) in enumerate(layers):
        low = np.array([program.lower[index] for index in variables])
        high = np.array([program.upper[index] for index in variables])
        centre, reach = (low + high) / 2 @ weights, (high - low) / 2 @ np.abs(weights)
        least, most = centre - reach + biases, centre + reach + biases
        if depth == 0 and radius < np.inf:
            reach = radius * np.linalg.norm(weights, axis=0)
            least, most = np.maximum(least, biases - reach), np.minimum(most, biases + reach)
        add_unit = _add_affine if depth == len(layers) - 1 else _add_relu
        variables = [
            add_unit(program, dict(zip(variables, -column, strict=True)), *numbers)
            for column, *numbers in zip(weights.T, biases, least, most, strict=True)
        ]
    return variables[0]


def _add_affine(program: Program, minus_weights: dict[int, float], bias: float, least: float, most: float) -> int:
    output = program.variable(least, most)
    program.constrain({output: 1, **minus_weights}, bias, bias)
    return output


def _add_relu(program: Program, minus_weights: dict[int, float], bias: float, least: float, most: float) -> int:
    if most <= 0:
        return program.variable(0, 0)
    if least >= 0:
        return _add_affine(program, minus_weights, bias, least, most)
    output, active = program.variable(0, most), program.variable(binary=True)
    program.constrain({output: 1, **minus_weights}, least=bias)
    program.constrain({output: 1, active: -least, **minus_weights}, most=bias - least)
    program.constrain({output: 1, active: -most}, most=0)
    return output
