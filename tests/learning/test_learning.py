import numpy as np
import pytest
import torch
from torch.nn import functional

from harness.learning import perceptron
from harness.learning.backprop import backpropagate
from harness.learning.network import Network
from harness.learning.particles import settle
from harness.learning.surface import Surface
from tests.helpers import Q


def test_gradients_match_pytorch():
    rng = np.random.default_rng(0)
    network, gradients = Network.random([3, 7, 5, 2], rng), Network.random([3, 7, 5, 2], rng)
    inputs, targets = (
        rng.standard_normal((50, 3)),
        np.column_stack([rng.random(50) < 0.5, rng.standard_normal(50)]),
    )
    backpropagate(network, inputs, targets, perceptron.loss_slopes, gradients)

    layers = [[torch.tensor(array, requires_grad=True) for array in layer] for layer in network.layers]
    values = x = torch.tensor(inputs, requires_grad=True)
    for depth, (weights, biases) in enumerate(layers):
        values = (values.relu() if depth else values) @ weights + biases
    [input_slopes] = torch.autograd.grad(values[:, 1].sum(), x, retain_graph=True)
    label, margin = torch.tensor(targets).T
    loss = functional.binary_cross_entropy_with_logits(perceptron.LOGIT_SCALE * values[:, 0], label)
    (
        loss + perceptron.MARGIN_WEIGHT * functional.smooth_l1_loss(values[:, 1], margin, beta=perceptron.HUBER_WIDTH)
    ).backward()

    np.testing.assert_allclose(network(inputs), values.detach(), atol=1e-12)
    np.testing.assert_allclose(network.gradient(inputs, 1), input_slopes, atol=1e-12)
    for ours, theirs in zip(gradients.layers, layers, strict=True):
        for array, tensor in zip(ours, theirs, strict=True):
            np.testing.assert_allclose(array, tensor.grad, atol=1e-7)


def test_a_surface_recovers_a_quadratic_margin():
    def margin(x):
        return 3 - x[:, 0] + 0.5 * x[:, 1] * x[:, 2] + x[:, 2] ** 2

    points, unseen = np.random.default_rng(0).standard_normal((2, 200, 3))
    np.testing.assert_allclose(Surface.fit(points, margin(points)).score(unseen), -margin(unseen), atol=1e-9)


def test_particles_settle_into_the_restricted_distribution():
    beyond_three = Surface(-3.0, np.array([1.0, 0.0]), np.zeros(2))
    settled = settle(beyond_three, np.tile([9.0, 9.0], (3000, 1)), 1.0, 200, np.random.default_rng(0))
    assert settled[:, 0].min() >= 3
    assert (settled[:, 0] > 3.5).mean() == pytest.approx(Q(3.5) / Q(3), abs=0.05)
    assert abs(settled[:, 1].mean()) < 0.1
