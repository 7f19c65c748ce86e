"""The default estimator below 1,000 calls, and the `active` sampler."""

import numpy as np
import pytest
from scipy import stats

import harness
from harness.learning.belief import Belief, Candidates
from harness.plugins.estimators._steps import correction
from harness.plugins.estimators._steps.correction import Correction, SpotCheck
from harness.plugins.estimators._steps.few_calls import has_few_calls
from harness.plugins.samplers.active import Active
from harness.statistics.mixture import Gaussian
from tests.helpers import Q, assert_close, evaluator_for, figures, half_space, normal_scenario, run_on


@pytest.fixture(autouse=True)
def coarse_integral(monkeypatch):
    monkeypatch.setattr(correction, "MOST_PREDICTIONS", 2**13)


def test_100_calls_give_an_estimate_with_bounds_and_repeat_exactly():
    scenario = normal_scenario(lambda x: 4.5 - np.abs(x[:, 0]))
    result = harness.run(scenario, budget=100)
    assert_close(result, 2 * Q(4.5), 0.05)
    assert result.calls <= 100 and result.blind_spot is None
    assert (result.lower.grade, result.upper.grade) == ("certified", "empirical")
    assert 0 < result.lower.value < 2 * Q(4.5) and result.upper.value >= result.estimate.interval[1]
    assert sorted(round(each.inputs["x0"] / 4.5) for each in result.design_points[:2]) == [-1, 1]
    assert figures(harness.run(scenario, budget=100)) == figures(result)


def test_the_budgets_that_it_takes():
    with pytest.raises(harness.ConfigError, match="budget=100 or more"):
        harness.run(half_space(4), budget=99)
    with pytest.raises(harness.ConfigError, match="budget=1000 or more"):
        harness.run(half_space(4), budget=999, estimator="deep_prae_mod")
    assert [has_few_calls(run_on(half_space(4), budget, 0)) for budget in (999, 1000)] == [True, False]


class Wrong:
    """Sure of a boundary that is half a deviation off."""

    def __init__(self, distance):
        self.distance = distance

    def safety(self, points):
        return 10 * (self.distance - points[:, 0])


@pytest.mark.parametrize("believed", [2.5, 3.5])
def test_a_wrong_belief_leaves_the_estimate_unbiased_and_the_lower_bound_valid(believed, monkeypatch):
    monkeypatch.setattr(correction, "MOST_PREDICTIONS", 400)
    scenario, runs = half_space(3, 1), 200
    belief, proposal = Belief([Wrong(believed)], np.copy, None), Gaussian.round(np.array([3.0]))
    pilot, values, too_high = Candidates.of(belief, proposal, proposal.draw(100, np.random.default_rng(0))), [], 0
    for seed in range(runs):
        run = run_on(scenario, 40, seed)
        values.append(Correction.of(run, belief, proposal, pilot, 32).value)
        too_high += SpotCheck.of(run, belief, proposal, 8).lower_bound(0.95).value > Q(3)
    assert abs(np.mean(values) - Q(3)) < 4 * stats.sem(values) < 0.3 * Q(3)
    assert too_high <= stats.binom(runs, 0.05).isf(1e-4)


def test_faults_count_for_the_estimate_and_not_for_the_lower_bound():
    result = harness.run(normal_scenario(lambda x: np.where(x[:, 0] > 3.5, np.nan, 1.0)), budget=100)
    assert result.estimate.value == pytest.approx(Q(3.5), rel=0.3)
    assert result.estimate_without_faults == result.lower.value == 0


def test_a_rare_label_under_a_constraint():
    inputs = {"x": stats.norm(), "y": stats.norm(), "road": harness.Categorical({"dry": 0.9999, "ice": 0.0001})}
    scenario = harness.Scenario("road", inputs, lambda x: 5 - x[:, 0] - 3 * x[:, 2], where="y > 0")
    assert_close(harness.run(scenario, budget=100), 0.9999 * Q(5) + 0.0001 * Q(2), 0.1)


def test_each_criterion_and_the_severity_get_a_figure():
    scenario = harness.Scenario(
        "two",
        {"a": stats.norm(), "b": stats.norm()},
        simulate=lambda inputs: {"gap": inputs["a"], "load": 100 * inputs["b"]},
        criteria={"near": "gap < 4", "heavy": "load < 400"},
        severity="0.5 + 0 * gap",
    )
    result = harness.run(scenario, budget=100)
    assert_close(result, 2 * Q(4), 0.05)
    assert all(abs(each.value - Q(4)) < 4.5 * each.std_error for each in result.criteria.values())
    assert result.severity.value == pytest.approx(result.estimate.value / 2)


def test_no_failure_gives_a_bound_from_the_naive_draws_alone():
    result = harness.run(normal_scenario(lambda x: np.ones(len(x))), budget=100)
    assert (result.status, result.estimate, result.upper.grade) == ("no_failure_found", None, "certified")
    assert result.upper.value == pytest.approx(1 - 0.05 ** (1 / 29))


def test_too_many_inputs_are_counted_naively():
    result = harness.run(half_space(1, 600), budget=100)
    assert_close(result, Q(1), 0.5)
    assert "cannot learn from 600 inputs" in result.warnings[0]


def test_a_run_that_cannot_tell_says_so():
    result = harness.run(normal_scenario(lambda x: 4.5 - np.abs(x).max(axis=1), 12), budget=100)
    assert result.status == "not_converged" and result.upper is None


def test_a_chosen_sampler_explores_and_a_false_declaration_is_refuted():
    result = harness.run(half_space(3, signs=[1, -1]), budget=100, sampler="uniform")
    assert_close(result, Q(3), 0.05)
    assert result.assumptions["monotone"].verdict == "refuted"
    assert "needs a budget of 1,000" in result.notes[0]


def test_a_run_is_extended_and_steers_another(tmp_path):
    harness.run(half_space(4), budget=100, out=tmp_path)
    assert_close(harness.run(half_space(4), budget=200, out=tmp_path, resume=True), Q(4), 0.05)
    assert_close(harness.run(half_space(3.5), budget=100, reuse=tmp_path), Q(3.5), 0.05)


def test_the_sampler_traces_the_boundary_in_batches_of_at_least_four(monkeypatch):
    evaluator, sizes = evaluator_for(half_space(4), 1000), []
    evaluate = evaluator.evaluate
    monkeypatch.setattr(evaluator, "evaluate", lambda points: sizes.append(len(points)) or evaluate(points))
    samples = Active().explore(evaluator, 57, np.random.default_rng(0))
    assert len(samples) == sum(sizes) == 57 and min(sizes) >= 4
    assert np.linalg.norm(samples.points[samples.failed], axis=1).min() < 4.3
