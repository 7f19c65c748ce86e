"""Deep-PrAE's ReLU classifier, trained with PyTorch and small enough for a solver to search."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from .backprop import cosine_schedule
from .network import Network

RATE = 0.03
LABEL_STEPS = 1200
MASS_STEPS = 1200
BATCH = 1024
SHARPNESS = 30.0  # logits per unit of output, once the boundary is roughly in place


class Classifier(torch.nn.Module):
    """One hidden layer. If `monotone`, its output never falls as a coordinate grows."""

    def __init__(self, anchors: np.ndarray, width: int, monotone: bool, rng: np.random.Generator) -> None:
        """Each unit's kink starts at one of `anchors`, (n, d), which should lie near the boundary."""
        super().__init__()
        self.monotone = monotone
        directions = rng.standard_normal((anchors.shape[1], width))
        self.scale = max(float(np.median(np.linalg.norm(anchors, axis=1))), 1.0)
        # Half the units bend the output upward and half downward, so the set need not be convex.
        self.signs = torch.tensor(np.resize([1.0, -1.0], width), dtype=torch.float32)
        if monotone:
            directions = directions**2
        directions /= np.linalg.norm(directions, axis=0)
        offsets = -np.einsum("wd,dw->w", anchors[rng.integers(len(anchors), size=width)], directions)
        self.directions = _parameter(directions)
        self.offsets = _parameter(offsets / self.scale)
        self.heights = _parameter(np.full(width, 2 / width))
        self.bias = _parameter(np.zeros(1))

    def forward(self, points: Tensor) -> Tensor:
        weights, biases, heights, bias = self._layers()
        return torch.addmm(biases, points, weights).relu() @ heights + bias

    def export(self) -> Network:
        """The same function up to a positive factor, scaled so that a solver's tolerances are small on it."""
        weights, biases, heights, bias = (each.detach().double().numpy() for each in self._layers())
        norms = np.maximum(np.linalg.norm(weights, axis=0), 1e-9)
        heights = heights * norms
        total = max(float(np.abs(heights).sum()), 1e-9)
        return Network(((weights / norms, biases / norms), (heights[:, None] / total, bias / total)))

    def _layers(self) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        directions = self.directions.abs() if self.monotone else self.directions
        heights = self.heights.abs() if self.monotone else self.heights
        return (
            directions * self.signs,
            self.offsets * self.scale * self.signs,
            heights * self.signs,
            self.bias,
        )


def fit_labels(model: Classifier, points: np.ndarray, inside: np.ndarray, rng: np.random.Generator) -> None:
    """Minimise the cross-entropy, with both labels equally likely in a batch."""
    x, y = _tensor(points), _tensor(inside)
    odds = 1 / np.where(inside, inside.sum(), (~inside).sum())
    batches = iter(torch.tensor(rng.choice(len(points), (LABEL_STEPS, BATCH), p=odds / odds.sum())))

    def loss() -> Tensor:
        rows = next(batches)
        return functional.binary_cross_entropy_with_logits(SHARPNESS / 3 * model(x[rows]), y[rows])

    _minimise(model, loss, LABEL_STEPS, RATE)


def fit_mass(
    model: Classifier, corners: np.ndarray, draws: np.ndarray, log_weights: np.ndarray, outer: bool
) -> None:
    """Train for the bound itself: the probability of the set once its threshold is calibrated.

    An outer set must hold all `corners` and be unlikely; an inner set must hold none and be likely.
    The threshold is a soft extreme over the corners, so each step works on the hardest of them.
    `draws` and `log_weights` are an importance sample of the input distribution.
    """
    x, weights, sign = _tensor(np.vstack([corners, draws])), _tensor(log_weights), 1 if outer else -1

    def loss() -> Tensor:
        at_corners, at_draws = (SHARPNESS * model(x)).split([len(corners), len(draws)])
        threshold = -sign * torch.logsumexp(-sign * at_corners, 0)
        return sign * torch.logsumexp(weights + functional.logsigmoid(at_draws - threshold), 0)

    _minimise(model, loss, MASS_STEPS, RATE / 3)


def _minimise(model: Classifier, loss: Callable[[], Tensor], steps: int, rate: float) -> None:
    optimiser = torch.optim.Adam(model.parameters(), betas=(0.9, 0.99), fused=True)
    with _one_thread(), torch.enable_grad():
        for step_rate in cosine_schedule(rate, steps):
            optimiser.param_groups[0]["lr"] = step_rate
            optimiser.zero_grad()
            loss().backward()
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
    return torch.tensor(array, dtype=torch.float32)


def _parameter(array: np.ndarray) -> torch.nn.Parameter:
    return torch.nn.Parameter(_tensor(array))
