import numpy as np
import pytest
from scipy import stats

import harness
from harness.statistics.binomial import METHODS, all_bounds, stopped_berry_esseen
from tests.helpers import normal_scenario

VALID = ["chernoff", "berry_esseen", "exact"]


def failing_at(calls, budget, stop=None, **options):
    """Naive Monte Carlo on a simulator that fails at the inputs of the given calls, counted from 1."""
    drawn = []
    harness.run(
        normal_scenario(lambda x: drawn.append(x[:, 0]) or np.ones(len(x)), 1), estimator="naive_mc", budget=budget
    )
    failing = np.concatenate(drawn)[:budget][[call - 1 for call in calls if call <= budget]]
    scenario = normal_scenario(lambda x: np.where(np.isin(x[:, 0], failing), -1.0, 1.0), 1)
    estimator = {"name": "naive_mc", "stop_after_failures": stop}
    return harness.run(scenario, estimator=estimator, budget=budget, **options)


@pytest.mark.parametrize(
    ("failures", "runs", "bounds"),
    [
        (0, 10**4, [0, 2.70481e-4, 5.99146e-4, 9.10022e-3, 2.99528e-4]),
        (3, 10**4, [5.84854e-4, 7.50418e-4, 1.11870e-3, 9.10022e-3, 7.75181e-4]),
        (30, 10**6, [3.90091e-5, 4.04628e-5, 4.67332e-5, 9.01821e-5, 4.06903e-5]),
    ],
)
def test_the_five_upper_bounds(failures, runs, bounds):
    result = failing_at(np.arange(failures) + 1, runs)
    expected = dict(zip(["clt", "wilson", "chernoff", "berry_esseen", "exact"], bounds, strict=True))
    assert result.diagnostics["upper_bounds"] == pytest.approx(expected, rel=5e-6)
    assert result.upper.value == result.diagnostics["upper_bounds"]["exact"]
    assert result.estimate.interval == result.diagnostics["intervals"]["exact"]
    assert any("normal approximation" in warning for warning in result.warnings) == (failures < 30)


@pytest.mark.parametrize(
    ("failures", "alpha", "interval"),
    [
        (0, 0.05, (0, 3.68208e-3)),
        (1000, 0.05, (0.996318, 1)),
        (0, 1e-7, (0, 1.66707e-2)),
        (1, 1e-7, (5e-11, 1.96626e-2)),
    ],
)
def test_intervals_at_the_extremes(failures, alpha, interval):
    result = failing_at(np.arange(failures) + 1, 1000, confidence=1 - alpha)
    assert result.estimate.interval == pytest.approx(interval, rel=1e-5)


@pytest.mark.parametrize("method", ["wilson", "exact"])
def test_intervals_match_scipys(method):
    expected = stats.binomtest(7, 500).proportion_ci(0.95, method)
    assert METHODS[method](7, 500, 0.025) == pytest.approx((expected.low, expected.high))


def worst_misses(ends, chances_at):
    """The greatest chance, over the truth, that the lower and the upper end are wrong.

    It is greatest just past one of the ends, so those are the truths tried.
    """
    lower, upper = np.array(ends).T
    truths = np.unique(np.clip(np.concatenate([lower * (1 - 1e-9), upper * (1 + 1e-9)]), 1e-12, 1 - 1e-12))[:, None]
    chances = chances_at(truths)
    return (chances * (lower > truths)).sum(axis=1).max(), (chances * (upper < truths)).sum(axis=1).max()


@pytest.mark.parametrize("alpha", [0.05, 0.2, 0.001])
@pytest.mark.parametrize("runs", [1, 25, 900])
@pytest.mark.parametrize("name", VALID)
def test_a_valid_bound_has_its_coverage_under_the_binomial_law(name, runs, alpha):
    ends = [METHODS[name](failures, runs, alpha) for failures in range(runs + 1)]
    assert max(worst_misses(ends, lambda p: stats.binom.pmf(np.arange(runs + 1), runs, p))) <= alpha


@pytest.mark.parametrize("name", ["clt", "wilson"])
def test_the_same_sum_exposes_the_approximate_bounds(name):
    ends = [METHODS[name](failures, 900, 0.05) for failures in range(901)]
    assert worst_misses(ends, lambda p: stats.binom.pmf(np.arange(901), 900, p))[1] > 0.055


@pytest.mark.parametrize("target", [1, 2, 10])
def test_a_valid_bound_has_its_coverage_under_the_stopping_rule_and_its_budget(target):
    budget = 600
    stops, shortfalls = np.arange(target, budget + 1), np.arange(target)
    outcomes = [all_bounds(target, int(runs), 0.05, stopped=True) for runs in stops]
    outcomes += [all_bounds(int(failures), budget, 0.05) for failures in shortfalls]

    def chances(p):
        return np.hstack([stats.nbinom.pmf(stops - target, target, p), stats.binom.pmf(shortfalls, budget, p)])

    misses = {name: worst_misses([outcome[name] for outcome in outcomes], chances) for name in VALID}
    assert np.max(list(misses.values())) <= 0.05
    assert min(misses["exact"]) > 0.0499


def test_theorem_7_is_vacuous_for_few_failures_and_valid_for_many():
    assert stopped_berry_esseen(184_000, 10**9, 0.05)[1] == 1
    upper = stopped_berry_esseen(186_000, 10**9, 0.05)[1]
    assert 186_000 / 10**9 < upper < 187_000 / 10**9
    assert stats.nbinom.sf(10**9 - 186_000 - 1, 186_000, upper) < 0.05  # the chance of needing so many runs


def test_runs_are_counted_up_to_the_deciding_failure():
    result = failing_at([100, 2000, 3001, 3002], 100_000, stop=3)
    assert (result.diagnostics["failures"], result.diagnostics["runs"]) == (3, 3001)
    assert 3001 <= result.calls < 3500 and result.estimate.value == 2 / 3000
    assert stats.nbinom.sf(3001 - 3 - 1, 3, result.upper.value) == pytest.approx(0.05)
    assert any("vacuous" in warning for warning in result.warnings)


def test_a_stopping_rule_keeps_to_the_budget():
    result = failing_at([5], 1000, stop=3)
    assert result.calls == 1000 and "1 of 3 failures" in result.warnings[-1]
