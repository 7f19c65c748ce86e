import numpy as np
import pytest

from harness.statistics.even import even_draws
from harness.statistics.mixture import Gaussian, Mixture, Shifts, Slabs

from ..helpers import Q


@pytest.mark.parametrize("dimension", [1, 2, 5, 12])
def test_even_draws_are_unbiased_and_scatter_less_than_independent_ones(dimension):
    rng, normal = np.random.default_rng(0), np.full(dimension, dimension**-0.5)
    narrow = Gaussian(4.2 * normal, normal[:, None], np.array([0.3]))
    shifts = Shifts(np.outer([4, 3.5], normal), np.array([0.7, 0.3]))
    slabs = Slabs(np.outer([1, -1], normal), np.array([4.1, 2]), np.array([0.9, 0.1]), 0.4)
    proposal = Mixture([narrow, shifts, slabs], np.array([0.4, 0.3, 0.3]))

    def mass(points):
        return np.mean(np.exp(-proposal.log_ratio(points)) * (points @ normal > 4)) / Q(4)

    even = np.array([mass(even_draws(proposal, 1001, rng)) for _ in range(60)])
    assert abs(even.mean() - 1) < 4.5 * even.std() / np.sqrt(60)
    assert even.std() < 0.75 * np.std([mass(proposal.draw(1001, rng)) for _ in range(60)])
