"""The small models that the experiments test, trained from a seed."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..learning.network import Network

BATCH = 256
LEARNING_RATE = 0.01


def network(x: np.ndarray, y: np.ndarray, hidden: Sequence[int], steps: int, seed: int) -> Any:
    """A ReLU network: a classifier if `y` holds class numbers, and otherwise a regressor."""
    import torch

    rng, classifying = np.random.default_rng(seed), y.dtype.kind in "iu"
    x_mean, x_scale = x.mean(axis=0), x.std()
    y_mean, y_scale = (0.0, 1.0) if classifying else (y.mean(), y.std())
    start = Network.random([x.shape[1], *hidden, y.max() + 1 if classifying else 1], rng)
    layers = [torch.nn.utils.skip_init(torch.nn.Linear, *weights.shape) for weights, _ in start.layers]
    for layer, (weights, biases) in zip(layers, start.layers, strict=True):
        layer.weight.data, layer.bias.data = torch.tensor(weights.T.copy()).float(), torch.tensor(biases).float()
    module = torch.nn.Sequential(*[each for layer in layers for each in (layer, torch.nn.ReLU())][:-1])

    inputs = torch.tensor((x - x_mean) / x_scale).float()
    targets = torch.tensor(y) if classifying else torch.tensor((y - y_mean) / y_scale).float()[:, None]
    loss = torch.nn.functional.cross_entropy if classifying else torch.nn.functional.mse_loss
    optimiser = torch.optim.AdamW(module.parameters(), LEARNING_RATE)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, steps)
    for rows in torch.tensor(rng.integers(len(x), size=(steps, BATCH))):
        optimiser.zero_grad()
        loss(module(inputs[rows]), targets[rows]).backward()
        optimiser.step()
        schedule.step()

    # The scaling goes into the outer layers, so that the model works in the data's own units.
    layers[0].weight.data /= x_scale
    layers[0].bias.data -= layers[0].weight.data @ torch.tensor(x_mean).float()
    layers[-1].weight.data *= y_scale
    layers[-1].bias.data = layers[-1].bias.data * y_scale + y_mean
    return module


def top_class(module: Any, x: np.ndarray) -> np.ndarray:
    import torch

    return module(torch.tensor(x).float()).argmax(dim=1).numpy()
