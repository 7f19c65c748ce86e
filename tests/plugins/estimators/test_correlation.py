"""Every estimator under correlation, against closed forms and quadrature."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy import integrate, stats

import harness
from harness._registry import Registry
from harness.hookspecs import Samples
from harness.models.graph import ReluGraph
from harness.models.known import Component, KnownModel
from harness.plugins.estimators._steps.audit import check_monotone
from harness.scenarios.model._scenario import Noise
from tests.helpers import Q, assert_close, normal_scenario

ESTIMATING = ["deep_prae", "deep_prae_mod", "naive_mc", "cross_entropy", "splitting", "uniform_is", "tilted"]
HULLS = ["monotone_band", "lazy_ub", "lazy_lb"]
CALIBRATED = ["deep_prae_ub", "deep_prae_lb"]
SURE = 1 - 1e-4  # so that a valid bound holds for nearly any seed


def pair(correlation):
    return [[1, correlation], [correlation, 1]]


def plane(distance, correlation, weights=(1, 1), **declared):
    """Fails with probability Q(distance), and truly declares its directions and its sum."""
    weights = np.array(weights, dtype=float)
    limit = distance * np.sqrt(weights @ np.array(correlation) @ weights)
    summed = harness.SumOfTerms({f"x{index}": weight for index, weight in enumerate(weights)}, above=limit)
    declared = {"signs": np.sign(weights).astype(int), "sum_of_terms": summed} | declared
    return normal_scenario(lambda x: limit - x @ weights, len(weights), correlation=correlation, **declared)


def run(scenario, estimator, budget=1000):
    estimator = (
        {"name": estimator, "width": 4, "draws": 20_000, "max_points": 3} if estimator in CALIBRATED else estimator
    )
    return harness.run(scenario, estimator=estimator, budget=budget, confidence=SURE)


def assert_bounds_hold(result, truth, within):
    assert result.lower or result.upper
    assert result.lower is None or truth / within < result.lower.value <= truth
    assert result.upper is None or truth <= result.upper.value < truth * within


def test_no_estimator_is_left_out_here():
    built_in = {name for name, each in Registry([]).factories["estimator"].items() if "harness" in each.__module__}
    assert built_in == {*ESTIMATING, *HULLS, *CALIBRATED, "convex_bound", "white_box", "exhaustive"}


@pytest.mark.parametrize("correlation", [0.7, -0.7])
@pytest.mark.parametrize("estimator", ESTIMATING)
@pytest.mark.sampled(3)
def test_estimates_meet_the_closed_form(estimator, correlation):
    distance = 2.5 if estimator == "naive_mc" else 4
    result = run(plane(distance, pair(correlation)), estimator, 1000 if "deep" in estimator else 20_000)
    assert_close(result, Q(distance), 0.5 if estimator == "splitting" else 0.2)
    if estimator == "deep_prae":
        assert result.upper.grade == ("certified" if correlation > 0 else "empirical")
        assert any("withheld" in warning for warning in result.warnings) == (correlation < 0)
        assert_bounds_hold(result, Q(distance), 5)


@pytest.mark.parametrize(
    ("estimator", "correlation"),
    [("lazy_ub", -0.7), ("lazy_lb", 0.7), ("deep_prae_ub", 0.7), ("deep_prae_lb", 0.7)],
)
@pytest.mark.sampled(2)
def test_monotone_bounds_carry_over_when_dangers_go_together(estimator, correlation):
    result = run(plane(4, pair(correlation), (1, 2 * np.sign(correlation))), estimator)
    assert_bounds_hold(result, Q(4), 10)
    assert ((result.upper or result.lower).grade, result.assumptions["monotone"].verdict) == ("certified", "unrefuted")


@pytest.mark.parametrize("estimator", HULLS)
def test_hulls_are_withheld_at_no_cost_when_dangers_oppose(estimator):
    result = run(replace(plane(4, pair(-0.7)), margin=pytest.fail), estimator)
    assert (result.lower, result.upper, result.calls) == (None, None, 0)
    assert all(word in result.warnings[0] for word in ("withheld", "'x0'", "'x1'", "-0.7", "estimator=deep_prae"))


@pytest.mark.parametrize("estimator", CALIBRATED)
@pytest.mark.sampled(2)
def test_calibrated_sets_become_empirical_when_dangers_oppose(estimator):
    # Monotone in physical units, but not in standard coordinates: there the first input lowers the second.
    result = run(plane(4, pair(-0.7), (0.1, 1)), estimator)
    assert (result.upper or result.lower).grade == "empirical" and "withheld" in result.warnings[-1]
    assert result.assumptions["monotone"].verdict != "refuted"


@pytest.mark.parametrize("correlation", [0.7, -0.7])
def test_the_convex_bound_holds_under_any_correlation(correlation):
    result = run(plane(4, pair(correlation), convex=True), "convex_bound", 4000)
    assert_bounds_hold(result, Q(4), 20)
    assert (result.upper.grade, result.assumptions["convex"].verdict) == ("certified", "unrefuted")


def test_the_default_falls_back_on_convexity():
    result = run(plane(4, pair(-0.7), convex=True), "deep_prae", 2000)
    assert (result.upper.method, result.upper.value >= Q(4)) == ("convex_bound", True)


def test_a_false_declaration_is_refuted_under_correlation():
    result = run(plane(3, pair(0.3), (1, -1), signs=1), "monotone_band")
    assert (result.assumptions["monotone"].verdict, result.upper) == ("refuted", None)


def test_the_audit_sees_a_pair_that_rounding_hides_in_physical_units(monkeypatch):
    scenario = plane(3, pair(0.5))
    exact = harness.Scenario.to_physical
    monkeypatch.setattr(harness.Scenario, "to_physical", lambda self, z: exact(self, z) - 1e-15 * z[:, ::-1])
    failing_below_safe = Samples(np.array([[1.0, 1.0], [1.0, 2.0]]), np.array([-1.0, 1.0]))
    assert check_monotone(scenario, failing_below_safe)["monotone"].verdict == "refuted"


@given(st.integers(2, 6), st.integers(0, 10**6), st.booleans())
def test_directions_are_given_only_if_they_keep_the_physical_order(size, seed, together):
    rng = np.random.default_rng(seed)
    signs = rng.choice([-1, 1], size)
    loadings = (rng.random((size, size)) - 0.3 * (not together)) * (rng.random((size, size)) < 0.6) + np.eye(size)
    covariance = loadings @ loadings.T
    assume(np.linalg.cond(covariance) < 1e6)
    scales = signs / np.sqrt(np.diag(covariance))
    correlation = covariance * np.outer(scales, scales)
    scenario = normal_scenario(np.zeros, size, signs, correlation=correlation)
    moves = scenario.to_physical(np.diag(signs.astype(float)))
    assert moves.T @ moves == pytest.approx(correlation, abs=1e-9)
    assert (scenario.directions is not None) == (moves * signs >= 0).all()
    if size <= 3:  # then some order of the inputs always serves
        assert (scenario.directions is not None) == (covariance >= 0).all()


def test_the_order_of_the_inputs_does_not_cost_the_bound():
    hub_first = [[1, 0.5, -0.5], [0.5, 1, 0], [-0.5, 0, 1]]
    assert np.linalg.cholesky(np.abs(hub_first)).min() < 0
    result = run(plane(4, hub_first, (1, 1, -1)), "monotone_band")
    assert_bounds_hold(result, Q(4), 5)


@pytest.mark.parametrize("correlation", [0.5, -0.5])
def test_tilting_a_sum_of_skewed_terms_at_both_limits(correlation):
    def chance(first):
        """The density of the first score, times the chance that the second takes the sum past a limit."""
        rests = np.log(np.maximum(np.array([high, low]) - np.exp(first), 1e-300))
        above, below = (rests - correlation * first) / np.sqrt(1 - correlation**2)
        return stats.norm.pdf(first) * (Q(above) + Q(-below))

    low, high = (0.04 if correlation > 0 else 0.2), 100.0
    truth = integrate.quad(chance, -12, 12, points=np.log([low, high]), epsabs=0, limit=200)[0]
    scenario = harness.Scenario(
        "skewed",
        {"a": stats.lognorm(1), "b": stats.lognorm(1)},
        lambda x: np.minimum(high - x.sum(axis=1), x.sum(axis=1) - low),
        correlation=pair(correlation),
        sum_of_terms=harness.SumOfTerms({"a": 1, "b": 1}, above=high, below=low),
    )
    result = run(scenario, "tilted", 10_000)
    assert_close(result, truth, 0.03)
    assert "intervals" not in result.diagnostics


def test_tilting_many_correlated_terms():
    steps = np.arange(60)
    assert_close(run(plane(5, 0.6 ** abs(steps[:, None] - steps), np.ones(60)), "tilted", 5000), Q(5), 0.1)


@pytest.mark.parametrize("correlation", [0.7, -0.7])
def test_white_box_searches_the_correlated_inputs(correlation):
    limit = 4 * np.sqrt(5 + 4 * correlation)
    total = ReluGraph.dense([(np.ones((2, 1)), np.array([-limit]))])
    known = KnownModel(total, (Component(np.zeros(2), np.array([1.0, 2.0])),), tolerance=1e-12)
    inputs = {"a": stats.norm(), "b": stats.norm(0, 2)}
    scenario = harness.Scenario("sum", inputs, lambda x: limit - x.sum(1), correlation=pair(correlation), model=known)
    result = run(scenario, "white_box", 4000)
    assert_close(result, Q(4), 0.05)
    assert_bounds_hold(result, Q(4), 2)
    assert (result.upper.grade, result.assumptions["model"].verdict) == ("certified", "unrefuted")
    with pytest.raises(harness.ConfigError, match="would ignore correlation"):
        replace(scenario, transform=Noise(known))


@pytest.mark.parametrize("matrix", [[[1, 0.9, -0.9], [0.9, 1, 0.9], [-0.9, 0.9, 1]], [[1, 0, 1], [0, 1, 0], [1, 0, 1]]])
def test_a_matrix_that_is_not_positive_definite_is_refused_before_any_call(matrix):
    with pytest.raises(harness.ConfigError, match=r"not positive definite.*'x2'"):
        normal_scenario(pytest.fail, 3, signs=1, correlation=matrix)
