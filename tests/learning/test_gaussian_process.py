from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import approx_fprime
from sklearn.gaussian_process.kernels import Matern

from harness.learning.gaussian_process import GaussianProcess, Targets
from harness.learning.kernel import Kernel
from harness.learning.process_surrogate import ProcessSurrogate

RNG = np.random.default_rng(0)
POINTS, UNSEEN = 2.5 * RNG.standard_normal((60, 3)), 2 * RNG.standard_normal((1000, 3))
KERNEL = replace(Kernel.first(3), log_lengths=np.array([0.2, 0.9, 1.4]), directions=0.2 * RNG.standard_normal((3, 2)))


def margin(points):
    return 2 - points[:, 0] + 0.5 * np.sin(points[:, 1])


def exact(points):
    return Targets(points, margin(points), np.zeros(len(points)), np.zeros(len(points)))


def mistakes(surrogate):
    return np.mean((surrogate.classifier.score(UNSEEN) > 0) != (margin(UNSEEN) <= 0))


def test_the_bends_are_scikit_learns_matern():
    kernel = replace(KERNEL, directions=np.empty((3, 0)), log_variances=np.array([0.0, -99, -99, -99, -99]))
    expected = Matern(np.sqrt(5) * np.exp(kernel.log_lengths), nu=2.5)(POINTS, UNSEEN)
    assert kernel.between(POINTS, UNSEEN) - 4 == pytest.approx(expected, abs=1e-9)


def test_the_gradient_of_the_loss_matches_finite_differences():
    def loss(vector):
        kernel = replace(KERNEL, log_lengths=vector[:3], log_variances=vector[3:8])
        kernel = replace(kernel, directions=0.1 * vector[8:].reshape(3, 2))
        return kernel.loss(POINTS, margin(POINTS), margin(POINTS), np.full(len(POINTS), 0.01))

    at = np.concatenate([KERNEL.log_lengths, KERNEL.log_variances, 10 * KERNEL.directions.ravel()])
    assert loss(at)[1] == pytest.approx(approx_fprime(at, lambda vector: loss(vector)[0], 1e-6), abs=1e-3)


def test_the_gradient_of_the_score_matches_finite_differences():
    process = GaussianProcess(KERNEL, exact(POINTS))
    expected = [approx_fprime(point, lambda at: process.score(at[None])[0], 1e-6) for point in UNSEEN[:5]]
    assert process.gradient(UNSEEN[:5]) == pytest.approx(np.array(expected), abs=1e-4)


def test_holding_a_point_out_equals_fitting_without_it():
    means, _ = GaussianProcess(KERNEL, exact(POINTS)).held_out()
    assert means[0] == pytest.approx(-GaussianProcess(KERNEL, exact(POINTS[1:])).score(POINTS[:1])[0])


@pytest.mark.parametrize(
    ("shown", "most"),
    [
        (lambda each: each, 0.01),
        (lambda each: 1e-300 * each, 0.01),
        (lambda each: np.sinh(3 * each), 0.1),
        (lambda each: np.where(each > 4, np.inf, each), 0.01),
        (lambda each: each.clip(0), 0.03),
        (np.sign, 0.1),
    ],
    ids=["plain", "tiny", "steep", "infinite", "cut off at 0", "flag"],
)
def test_it_learns_the_boundary_however_the_margin_shows_it(shown, most):
    surrogate = ProcessSurrogate(3, np.random.default_rng(0))
    surrogate.learn(POINTS, shown(margin(POINTS)), 1)
    assert mistakes(surrogate) < most
    assert np.mean((surrogate.safety(UNSEEN) > 3) & (margin(UNSEEN) <= 0)) < 0.01


def test_hints_teach_a_shape_and_the_calls_correct_their_offset():
    surrogate = ProcessSurrogate(3, np.random.default_rng(0), (POINTS[8:], margin(POINTS[8:]) + 0.5))
    surrogate.learn(POINTS[:8], margin(POINTS[:8]), 1)
    assert mistakes(surrogate) < 0.02
