"""Trains the surrogate's small network in NumPy.

PyTorch takes two seconds to import and three times as long a step at this size, which together
would double the time of a default run. A test checks these gradients against PyTorch's.
"""

from collections.abc import Callable

import numpy as np

from .network import Network

LossSlopes = Callable[[np.ndarray, np.ndarray], np.ndarray]  # outputs, targets -> d loss / d outputs

MOMENTUM = 0.9
SQUARE_MOMENTUM = 0.99
WARM_UP_STEPS = 20
DECAY = 0.02
SPARSITY = 0.02  # an L1 penalty on the first layer: a failure mode tends to involve few of many inputs


def cosine_schedule(rate: float, steps: int) -> list[float]:
    """A learning rate for each step: a short rise to `rate`, then a fall to 0."""
    step = np.arange(steps)
    return (rate * np.minimum((step + 1) / WARM_UP_STEPS, 1) * (1 + np.cos(np.pi * step / steps)) / 2).tolist()


def train(
    network: Network,
    inputs: np.ndarray,
    targets: np.ndarray,
    batches: np.ndarray,
    loss_slopes: LossSlopes,
    rate: float,
) -> Network:
    """AdamW (Loshchilov and Hutter). `batches`, (steps, size), holds the rows of each step."""
    flat = np.concatenate([array.ravel() for layer in network.layers for array in layer], dtype=np.float32)
    slopes, mean, square = np.zeros_like(flat), np.zeros_like(flat), np.zeros_like(flat)
    trained, gradients = _viewed_as(network, flat), _viewed_as(network, slopes)
    first = trained.layers[0][0]
    inputs, targets = inputs.astype(np.float32), targets.astype(np.float32)
    for step, (rows, step_rate) in enumerate(zip(batches, cosine_schedule(rate, len(batches)), strict=True), 1):
        backpropagate(trained, inputs.take(rows, axis=0), targets.take(rows, axis=0), loss_slopes, gradients)
        slopes += 1e-15  # keeps a dead unit's averages from becoming denormal, which is very slow
        mean += (1 - MOMENTUM) * (slopes - mean)
        square += (1 - SQUARE_MOMENTUM) * (slopes * slopes - square)
        unbiased_rate = step_rate * (1 - SQUARE_MOMENTUM**step) ** 0.5 / (1 - MOMENTUM**step)
        flat *= 1 - step_rate * DECAY
        flat -= unbiased_rate * mean / (np.sqrt(square) + 1e-8)
        first -= np.clip(first, -step_rate * SPARSITY, step_rate * SPARSITY)
    return trained


def backpropagate(
    network: Network, inputs: np.ndarray, targets: np.ndarray, loss_slopes: LossSlopes, gradients: Network
) -> None:
    """Write the gradient of the mean loss into the arrays of `gradients`."""
    activations = [inputs]
    for weights, biases in network.layers[:-1]:
        values = activations[-1] @ weights
        values += biases
        activations.append(np.maximum(values, np.zeros_like(biases), out=values))
    weights, biases = network.layers[-1]
    slope = loss_slopes(activations[-1] @ weights + biases, targets) / len(inputs)
    ones = np.ones(len(inputs), dtype=slope.dtype)
    for index in reversed(range(len(network.layers))):
        np.matmul(activations[index].T, slope, out=gradients.layers[index][0])
        np.matmul(ones, slope, out=gradients.layers[index][1])
        if index:
            slope = slope @ network.layers[index][0].T
            slope *= activations[index] > 0


def _viewed_as(shape: Network, flat: np.ndarray) -> Network:
    """A network like `shape` whose arrays are views of `flat`, so that one operation updates them all."""
    arrays = [array for layer in shape.layers for array in layer]
    parts = np.split(flat, np.cumsum([array.size for array in arrays])[:-1])
    views = [part.reshape(array.shape) for part, array in zip(parts, arrays, strict=True)]
    return Network(tuple(zip(views[::2], views[1::2], strict=True)))
