"""Deep-PrAE's ReLU classifier, trained with PyTorch and small enough for a solver to search."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from .backprop import cosine_schedule
from .network import Network

RATE = 0.02
STEPS = 600  # in each phase
SHARPNESS = (3.0, 10.0, 30.0)  # logits per unit of output in each phase: a soft boundary moves further
CONCAVE_EVERY = 4  # one unit in so many bends the output downward, so that its low side need not be convex


class Classifier(torch.nn.Module):
    """One hidden layer. If `monotone`, its output never falls as a coordinate grows."""

    def __init__(self, normals: np.ndarray, anchors: np.ndarray, monotone: bool) -> None:
        """Unit k starts as a kink through `anchors[k]`, rising along `normals[k]`; both are (width, d)."""
        super().__init__()
        self.monotone = monotone
        normals = normals / np.linalg.norm(normals, axis=1, keepdims=True)
        concave = np.arange(len(normals))[::-1] < len(normals) // CONCAVE_EVERY
        self.signs = _tensor(np.where(concave, -1.0, 1.0))
        self.scale = max(float(np.median(np.linalg.norm(anchors, axis=1))), 1.0)
        self.directions = _parameter(normals.T)
        self.offsets = _parameter(-np.einsum("kd,kd->k", normals, anchors) / self.scale)
        self.heights = _parameter(np.where(concave, 0.1, 0.5))

    def forward(self, points: Tensor) -> Tensor:
        weights, biases, heights = self._layers()
        return torch.addmm(biases, points, weights).relu() @ heights

    def export(self) -> Network:
        """The same function up to a positive factor, which makes its slope at most 1."""
        weights, biases, heights = (each.detach().double().numpy() for each in self._layers())
        norms = np.maximum(np.linalg.norm(weights, axis=0), 1e-9)
        heights = heights * norms
        heights /= max(float(np.abs(heights).sum()), 1e-9)
        return Network(((weights / norms, biases / norms), (heights[:, None], np.zeros(1))))

    def _layers(self) -> tuple[Tensor, Tensor, Tensor]:
        directions = self.directions.abs() if self.monotone else self.directions
        return (
            directions * self.signs,
            self.offsets * self.scale * self.signs,
            self.heights.abs() * self.signs,
        )


def separate(model: Classifier, high: np.ndarray, draws: np.ndarray, log_weights: np.ndarray, outer: bool) -> None:
    """Train the output to be high at every one of `high`, (m, d), and low at `draws`, (n, d).

    The threshold is a soft minimum over `high`, so each step works on the hardest of those points, as
    calibration will. The loss is the bound itself: for an `outer` set the log of the weight above the
    threshold, and otherwise minus the log of the weight below it.
    """
    points, weights = _tensor(np.vstack([high, draws])), _tensor(log_weights)

    def loss(sharpness: float) -> Tensor:
        at_high, at_draws = (sharpness * model(points)).split([len(high), len(draws)])
        excess = at_draws + torch.logsumexp(-at_high, 0)
        if not outer:
            return -torch.logsumexp(weights + functional.logsigmoid(-excess), 0)
        # A sigmoid has no slope left where the set has swallowed the median, so the count keeps growing.
        return torch.logsumexp(weights + functional.logsigmoid(excess) + torch.log1p(0.1 * excess.relu()), 0)

    with _one_thread(), torch.enable_grad():
        for phase, sharpness in enumerate(SHARPNESS):
            _minimise(model, loss, sharpness, RATE / 2**phase)


def _minimise(model: Classifier, loss: Callable[[float], Tensor], sharpness: float, rate: float) -> None:
    optimiser = torch.optim.Adam(model.parameters(), betas=(0.9, 0.99), fused=True)
    for step_rate in cosine_schedule(rate, STEPS):
        optimiser.param_groups[0]["lr"] = step_rate
        optimiser.zero_grad()
        loss(sharpness).backward()
        optimiser.step()


@contextmanager
def _one_thread() -> Iterator[None]:
    """Faster at this size, and gives the same network on any number of cores."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)


def _tensor(array: np.ndarray) -> Tensor:
    return torch.tensor(np.ascontiguousarray(array), dtype=torch.float32)


def _parameter(array: np.ndarray) -> torch.nn.Parameter:
    return torch.nn.Parameter(_tensor(array))
