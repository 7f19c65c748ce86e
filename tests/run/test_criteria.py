"""A figure for each criterion, expected severity, and the verdicts on it."""

import json
from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, stats

import harness
from benchmarks.criteria import Problem, figures
from harness import ConfigError, Scenario
from harness._results.looks import pooled
from harness._results.severity import reconciled
from harness.statistics.means import bounded_upper

from ..helpers import Q

INPUTS = {"a": stats.norm(), "b": stats.norm()}


def loads(inputs):
    return {"gap": 2 - inputs["a"], "pressure": 1e6 * inputs["b"], "impact": np.maximum(inputs["a"] - 2, 0)}


def common(**options):
    criteria = {"clear": "gap > 0", "sound": "pressure < 2.5e6", "never": "pressure < 1e9"}
    options = {"simulate": loads, "criteria": criteria, "severity": "min(impact, 1)"} | options
    return Scenario("common", INPUTS, vectorized=True, **options)


SEVERITY = integrate.quad(lambda level: Q(2 + level), 0, 1)[0]


def assert_near(estimate, truth, precision):
    assert 0 < estimate.std_error < precision * truth
    assert abs(estimate.value - truth) < 4.5 * estimate.std_error


def test_a_much_rarer_criterion_in_other_units_and_the_severity_are_estimated_too(tmp_path):
    problem = Problem("flat", "threshold", inputs=4)
    options = {"measure": "severity", "require": problem.truths()["severity"] / 20}
    result = harness.run(problem.scenario(), budget=2500, seed=1, out=tmp_path, **options)
    assert result.calls <= 2500 and result.status == result.severity_status == "complete"
    for name, truth in problem.truths().items():
        assert_near(figures(result)[name], truth, 0.06)
    assert (result.verdict, result.decision.bound.grade) == ("fail", "certified")
    levels, found, high = np.array([(each.severity, each.probability, each.high) for each in result.severity_curve]).T
    exact = Q(stats.norm.isf(problem.crash) + ((10 * levels + 12) / 20) ** 2 * (levels > 0))
    assert levels.max() > 0.5 and (np.diff(found) <= 0).all()
    assert (np.abs(found - exact) < 2.5 * (high - found)).all()
    stored = json.loads((tmp_path / "result.json").read_text())
    assert stored["criteria"]["no_burst"].keys() == stored["severity"].keys() == stored["estimate"].keys()
    assert harness.load(tmp_path) == replace(result, timings=stored["timings"], diagnostics=stored["diagnostics"])


@pytest.mark.parametrize("estimator", ["naive_mc", "cross_entropy", {"name": "naive_mc", "stop_after_failures": 300}])
def test_other_estimators_give_the_figures_from_their_failures(estimator):
    result = harness.run(common(), estimator=estimator, budget=20_000)
    assert_near(result.criteria["clear"], Q(2), 0.1)
    assert_near(result.criteria["sound"], Q(2.5), 0.2)
    assert_near(result.severity, SEVERITY, 0.1)
    never = result.criteria["never"]
    assert never is None or never.value == 0 < never.interval[1]


def test_the_figures_are_conditional_on_where():
    result = harness.run(common(where="a > 1"), estimator="cross_entropy", budget=20_000)
    assert_near(result.criteria["clear"], Q(2) / Q(1), 0.1)
    assert_near(result.severity, SEVERITY / Q(1), 0.1)


def test_every_combination_gives_exact_figures_and_needs_no_limit_on_the_severity():
    scenario = Scenario(
        "dice",
        {"a": stats.randint(1, 7), "b": stats.randint(1, 7)},
        simulate=lambda inputs: {"sum": inputs["a"] + inputs["b"]},
        criteria={"high": "sum < 11", "low": "sum > 2"},
        severity="sum",
    )
    result = harness.run(scenario, estimator="exhaustive", measure="severity", require=1.01)
    assert [each.value for each in result.criteria.values()] == pytest.approx([3 / 36, 1 / 36])
    assert result.severity.value == pytest.approx((2 * 11 + 12 + 2) / 36)
    assert (result.verdict, result.decision.bound.grade) == ("pass", "certified")


def test_a_limit_on_severity_is_decided_anew_and_needs_a_severity_of_at_most_1(tmp_path):
    options = {"estimator": "naive_mc", "budget": 20_000, "require": 2 * SEVERITY}
    assert harness.run(common(), out=tmp_path, **options).verdict == "fail"
    result = harness.run(common(), out=tmp_path, resume=True, measure="severity")
    assert (result.verdict, result.calls, result.decision.bound.assumes) == ("pass", 20_000, ("severity <= 1",))
    assert SEVERITY < result.decision.bound.value < 1.5 * SEVERITY
    unbounded = harness.run(common(severity="impact"), measure="severity", **options)
    assert unbounded.verdict == "undecided" and "at most 1" in unbounded.decision.advice
    with pytest.raises(ConfigError, match="needs a severity"):
        harness.run(common(severity=None), measure="severity")


@pytest.mark.parametrize("severity", ["impakt", "sqrt(impact - 0.1)", "impact - 0.1"])
def test_an_unknown_severity_never_passes(severity):
    options = {"measure": "severity", "require": 0.5, "evidence": "empirical"}
    result = harness.run(common(severity=severity), estimator="naive_mc", budget=2000, **options)
    assert result.verdict == "undecided" and any("have no severity" in each for each in result.warnings)


def test_a_fault_breaks_the_criteria_that_it_leaves_open_and_costs_the_worst():
    def breaking(inputs):
        return loads(inputs) | {"gap": np.where(inputs["a"] < -2, np.nan, 2 - inputs["a"])}

    result = harness.run(common(simulate=breaking), estimator="naive_mc", budget=10_000, retries=0)
    assert_near(result.criteria["clear"], 2 * Q(2), 0.1)
    assert_near(result.criteria["sound"], Q(2.5), 0.2)
    assert_near(result.severity, SEVERITY + Q(2), 0.1)
    assert max(each.value for each in result.severity_bounds if each.side == "lower") < SEVERITY


def hidden_behind_the_gap(pressure):
    """The pressure's margin is never the least at likely inputs or near the failures."""

    def simulate(inputs):
        return {"gap": 3 - inputs["a"] - 2 * np.abs(inputs["b"]), "pressure": pressure(inputs)}

    return Scenario("hidden", INPUTS, simulate=simulate, vectorized=True, criteria=["gap > 0", "pressure < 1e7"])


def test_noise_or_a_missing_axis_in_a_criterion_that_is_not_the_least_is_seen():
    entropy = np.random.SeedSequence().generate_state  # no generator that could be watched
    draws = iter(entropy(100_000) / 2**32)
    noisy = hidden_behind_the_gap(lambda inputs: [-1e6 * (next(draws) + abs(each)) for each in inputs["b"]])
    assert harness.run(noisy, estimator="cross_entropy", budget=1000).repeatable == "no"
    with pytest.raises(ConfigError, match="other rows of its batch"):
        mixing = hidden_behind_the_gap(lambda inputs: -1e7 * np.linalg.norm(inputs["b"]) + 0 * inputs["b"])
        harness.run(mixing, estimator="cross_entropy", budget=1000)


@pytest.mark.parametrize("values", [(1.0, 0.01), (0.01, 0.2), (0.5, 0.9)])
def test_the_bound_on_a_bounded_mean_holds(values):
    size, chance = values
    uppers = np.array([bounded_upper(size * count, 300, 0.05) for count in range(301)])
    assert stats.binom.pmf(np.arange(301), 300, chance)[uppers < size * chance].sum() <= 0.05
    assert uppers[0] == pytest.approx(1 - 0.05 ** (1 / 300))


@pytest.mark.parametrize(("cost", "assumes"), [(0.5, [True]), (2, [])])
def test_the_exact_severity_is_bounded_only_by_assumption_where_a_call_is_a_fault(cost, assumes):
    def simulate(inputs):
        return {"load": np.nan if inputs["a"] == 5 else inputs["a"]}

    scenario = Scenario("die", {"a": stats.randint(1, 7)}, simulate=simulate, criteria="load < 5", severity=str(cost))
    bounds = harness.run(scenario, estimator="exhaustive").severity_bounds
    assert ["severity <= 1" in each.assumes for each in bounds if each.side == "upper"] == assumes


def test_an_extension_keeps_the_certified_bounds_on_severity():
    earlier = harness.run(common(), estimator="naive_mc", budget=5000)
    extended = reconciled(pooled(replace(earlier, severity_bounds=[]), 100, earlier))
    assert extended.severity_bounds == earlier.severity_bounds and len(earlier.severity_bounds) == 2


@pytest.mark.parametrize(
    ("severity", "verdict"),
    [("1 / (1 + exp(3 - impact))", "pass"), ("impact", "undecided"), (lambda impact: impact, "undecided")],
)
def test_with_no_failure_seen_only_a_severity_that_cannot_pass_1_gets_a_bound(severity, verdict):
    scenario = common(criteria="gap > -9", severity=severity)
    assert harness.run(scenario, estimator="naive_mc", budget=1000, measure="severity", require=0.01).verdict == verdict
