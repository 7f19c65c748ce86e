"""The copulas and the choice between them, against the dependence that made the data."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from harness._fit.gaussian_copula import GaussianCopula
from harness._fit.gaussian_mixture import GaussianMixture
from harness._fit.scores import normal_scores

from .helpers import fit_of, fitted


def copula_of(*arrays, weights=None):
    weights = np.ones(len(arrays[0])) if weights is None else weights
    scores = np.full((len(weights), len(arrays)), np.nan)
    for column, values in enumerate(arrays):
        if (known := ~np.isnan(values)).sum() > 1:
            scores[known, column] = normal_scores(values[known], weights[known])
    return GaussianCopula.of(list(map(str, range(len(arrays)))), np.arange(len(weights)), scores, weights)


def test_the_copula_survives_skew_ties_and_gaps_and_drops_noise(rng):
    truth = np.array([[1, 0.6, -0.3, 0], [0.6, 1, 0, 0], [-0.3, 0, 1, 0], [0, 0, 0, 1]])
    scores = rng.multivariate_normal(np.zeros(4), truth, 40_000).T
    values = np.exp(3 * scores[0]), scores[1].round(), np.where(rng.random(40_000) < 0.3, np.nan, scores[2]), scores[3]
    fit = fit_of(*values, family="norm", dependence="gaussian")
    errors = (1 - truth**2) / np.sqrt(0.7 * 40_000)
    assert (np.abs(fit.declaration()["correlation"] - truth) <= 4.5 * errors).all() and fit.dependence.doubts() == []


@pytest.mark.parametrize(("truth", "zeros"), [(0.5, 0.8), (-0.5, 0.8), (0.7, 0.9), (0.9, 0.5)])
def test_the_copula_is_unbiased_when_both_columns_are_mostly_zero(rng, truth, zeros):
    scores = rng.multivariate_normal([0, 0], [[1, truth], [truth, 1]], 100_000).T
    assert copula_of(*np.maximum(scores - stats.norm.ppf(zeros), 0)).correlation[0, 1] == pytest.approx(
        truth, abs=0.025
    )


def test_ties_alone_do_not_make_a_mixture_win(rng):
    scores = rng.multivariate_normal([0, 0], [[1, 0.8], [0.8, 1]], 2000).T
    assert not fit_of(*np.maximum(scores, 0), family="gamma").dependence.mixed


def test_a_few_rows_that_are_not_zero_give_no_wild_correlation(rng):
    copulas = [copula_of(*each) for each in np.maximum(rng.standard_normal((40, 2, 400)) - stats.norm.ppf(0.95), 0)]
    assert all(abs(each.correlation[0, 1]) < 0.6 for each in copulas)
    assert all("unsure" in each.doubts[0].text for each in copulas if each.correlation[0, 1] < 0)


def test_weights_restore_the_correlation_of_the_population(rng):
    population = stats.multivariate_normal(cov=[[1, 0.5], [0.5, 1]])
    sampled = stats.multivariate_normal(cov=2 * np.eye(2))
    points = sampled.rvs(10_000, random_state=rng)
    fit = fit_of(*points.T, weights=population.pdf(points) / sampled.pdf(points))
    assert fit.declaration()["correlation"][0][1] == pytest.approx(0.5, abs=0.04) and fit.doubts == []


def test_dependence_that_is_not_gaussian_is_doubted_or_fitted_as_a_mixture(rng):
    points = stats.multivariate_t(shape=np.eye(2), df=3).rvs(4000, random_state=rng).T
    doubt = fit_of(*points, family="t", dependence="gaussian").doubts[0]
    assert "not Gaussian" in doubt and "too low" in doubt
    fit = fit_of(*points, family="t")
    assert "mixture" in fit.declaration()["correlation"] and fit.dependence.doubts() == []


def test_a_mixtures_copula_density_is_the_textbook_one():
    weights, means = np.array([0.3, 0.7]), np.array([[-2, 1], [1, 0]])
    covariances = np.array([[[1, 0.5], [0.5, 2]], [[0.3, -0.2], [-0.2, 1]]])
    mixture, points = GaussianMixture(weights, means, covariances), np.array([[0, 0], [-4, 3], [2, 4.0]])
    joint = sum(
        w * stats.multivariate_normal(m, c).pdf(points) for w, m, c in zip(weights, means, covariances, strict=True)
    )
    apart = stats.norm(means, np.sqrt([[1, 2], [0.3, 1]]))
    ranks, densities = weights @ apart.cdf(points[:, None]), weights @ apart.pdf(points[:, None])
    assert mixture.log_copula(stats.norm.ppf(ranks)) == pytest.approx(np.log(joint / densities.prod(axis=1)), abs=0.01)


def test_scores_are_those_within_a_case(rng, tmp_path):
    wet, (first, second) = rng.random(2000) < 0.5, rng.multivariate_normal([0, 0], [[1, -0.4], [-0.4, 1]], 2000).T
    table = {"a": first + 6 * wet, "b": second + 6 * wet, "road": np.where(wet, "wet", "dry")}
    correlation = fitted(tmp_path, table, families={"": "norm"}).declaration()["correlation"]
    assert correlation["inputs"] == ["a", "b"] and correlation["matrix"][0][1] == pytest.approx(-0.4, abs=0.085)


@settings(max_examples=25)
@given(st.integers(0, 10**6), st.integers(2, 40), st.integers(1, 3), st.floats(0, 0.6), st.integers(0, 3))
def test_the_copula_is_always_one_that_a_scenario_accepts(seed, size, rank, missing, decimals):
    rng = np.random.default_rng(seed)
    values = (rng.standard_normal((80, rank)) @ rng.standard_normal((rank, size))).round(decimals)
    values[rng.random(values.shape) < missing] = np.nan
    matrix = copula_of(*values.T, weights=rng.exponential(size=80)).correlation
    assert np.linalg.eigvalsh(matrix)[0] > 0 and (matrix == matrix.T).all() and (np.diag(matrix) == 1).all()
