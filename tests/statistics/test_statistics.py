import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import stats

from harness.statistics.fitting import fit_gaussian, fit_mixture
from harness.statistics.known_set import Shell, dominating_mixture
from harness.statistics.means import Mean, betting_lower
from harness.statistics.mixture import Gaussian, Mixture, Shifts
from harness.statistics.weights import inclusion_chances, systematic_sample
from tests.helpers import Q


def test_the_betting_bound_keeps_its_confidence_under_heavy_tails_and_is_tight():
    rng = np.random.default_rng(0)
    heavy = [betting_lower(rng.pareto(1.5, 60) * (rng.random(60) < 0.5), 0.1) for _ in range(400)]
    assert np.mean(np.array(heavy) > 1) <= 0.1
    assert 0.95e-200 < betting_lower(rng.exponential(1e-200, 20_000), 0.05) < 1e-200
    assert betting_lower(np.zeros(10), 0.05) == 0


def test_bernstein_covers_a_rare_large_term_where_the_normal_interval_does_not():
    rng = np.random.default_rng(0)
    means = [Mean.of(1.0 * (rng.random(200) < 0.005)) for _ in range(300)]
    assert np.mean([each.value + each.bernstein_radius(1, 0.05) < 0.005 for each in means]) <= 0.05
    assert np.mean([each.value + 1.645 * each.error < 0.005 for each in means]) > 0.2


def test_gaussian_density_matches_scipy():
    rng = np.random.default_rng(0)
    axes = np.linalg.qr(rng.standard_normal((4, 2)))[0]
    gaussian = Gaussian(rng.standard_normal(4), axes, np.array([0.3, 2.0]), 0.7)
    covariance = 0.7 * np.eye(4) + axes @ np.diag([0.3 - 0.7, 2.0 - 0.7]) @ axes.T
    points = gaussian.draw(100_000, rng)
    expected = stats.multivariate_normal(gaussian.mean, covariance).logpdf(points) - stats.norm.logpdf(points).sum(
        axis=1
    )
    np.testing.assert_allclose(gaussian.log_ratio(points), expected, atol=1e-9)
    np.testing.assert_allclose(np.cov(points.T), covariance, atol=0.03)


def test_a_mixtures_weights_recover_a_known_probability():
    rng = np.random.default_rng(0)
    shifts = Shifts(np.array([[4.0, 0, 0], [0, 1, 0]]), np.array([0.7, 0.3]))
    mixture = Mixture([shifts, Gaussian.round(np.zeros(3), 4), Shell(np.eye(3)[:, :2], 3.5)], np.array([0.2, 0.3, 0.5]))
    points = mixture.draw(400_000, rng)
    mean = Mean.of(np.exp(-mixture.log_ratio(points)) * (points[:, 0] > 4))
    assert abs(mean.value - Q(4)) < 4.5 * mean.error < 0.05 * Q(4)


@given(arrays(float, (3, 2), elements=st.floats(0.5, 6)), st.floats(0, 9))
def test_no_covered_point_outweighs_the_stated_largest_weight(centres, reach):
    proposal, largest = dominating_mixture(centres, 0.05, np.eye(2), reach)
    points, distances = (
        np.random.default_rng(0).uniform(-10, 10, (20_000, 2)),
        np.linalg.norm(centres, axis=1),
    )
    covered = (points @ centres.T / distances >= distances - 0.05).any(axis=1) | (
        np.linalg.norm(points, axis=1) >= reach
    )
    assert np.exp(-proposal.log_ratio(points[covered])).max() <= largest * (1 + 1e-6)


def test_a_fit_keeps_a_real_axis_and_drops_noise():
    points = np.random.default_rng(0).standard_normal((1500, 80))
    points[:, 7] *= 0.2
    fitted = fit_gaussian(points, np.ones(len(points)))
    assert fitted.variances == pytest.approx([0.04], rel=0.2)
    assert abs(fitted.axes[7, 0]) > 0.99 and fitted.bulk == pytest.approx(1, rel=0.03)


def test_a_mixture_fit_follows_the_weights():
    rng = np.random.default_rng(0)
    points = rng.standard_normal((2000, 2)) + np.repeat([[8, 0], [-8, 0]], 1000, axis=0)
    assert sorted(fit_mixture(points, np.repeat([3.0, 1.0], 1000), 2, rng).shares) == pytest.approx([0.25, 0.75])


@given(arrays(float, 12, elements=st.floats(1e-9, 1e9)), st.integers(1, 11))
def test_a_sample_has_its_size_and_each_row_its_chance(priorities, count):
    chances, rng = inclusion_chances(priorities, count), np.random.default_rng(0)
    assert chances.max() <= 1 and chances.sum() == pytest.approx(count)
    samples = np.array([systematic_sample(chances, rng) for _ in range(1000)])
    assert samples.shape == (1000, count)
    np.testing.assert_allclose(np.bincount(samples.ravel(), minlength=12) / 1000, chances, atol=0.07)
