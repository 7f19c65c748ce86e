"""The checks with which every run begins and ends."""

import numpy as np
import pytest
from scipy import stats

import harness
from tests.helpers import Counted, Q, assert_close, half_space, normal_scenario

pytestmark = pytest.mark.usefixtures("blank_reports")


INPUTS = {"reach": stats.norm(8, 1), "a": stats.norm(1, 0.6), "b": stats.norm(1, 0.6)}


def without_axis(x):
    return x[:, 0] - np.linalg.norm(x[:, 1:])


DEPENDENT = {
    "norm": without_axis,
    "flag": lambda x: np.sign(without_axis(x)),
    "noisy": lambda x, seeds: without_axis(x) + seeds % 100 / 5000,
    "least": lambda x: x[:, 0] - x[:, 1:].min(),
    "centred": lambda x: 4.123 - (x[:, 0] - x[:, 0].mean()),
}


@pytest.mark.parametrize("estimator", ["deep_prae", "cross_entropy", "naive_mc"])
@pytest.mark.parametrize("name", DEPENDENT)
def test_rows_that_depend_on_each_other_are_refused(name, estimator):
    with pytest.raises(harness.ConfigError, match="depends on the other rows"):
        harness.run(harness.Scenario("test", INPUTS, DEPENDENT[name]), estimator=estimator, budget=4000)


def test_naive_draws_in_batches_of_a_fixed_size_are_checked_too():
    with pytest.raises(harness.ConfigError, match="axis=1"):
        harness.run(harness.Scenario("test", INPUTS, DEPENDENT["least"], batch_size=50), estimator="naive_mc")


def test_the_same_margin_is_right_one_row_at_a_time():
    result = harness.run(harness.Scenario("test", INPUTS, without_axis, batch_size=1), budget=1500)
    assert result.estimate.value == pytest.approx(1.24e-8, rel=0.1)


def test_noise_for_a_whole_batch_and_single_precision_are_no_dependence():
    weights = np.random.default_rng(0).standard_normal((40, 40)).astype(np.float32) / 6
    batched = normal_scenario(lambda x, seeds: 3 - x[:, 0] + np.random.default_rng(seeds[0]).normal(0, 0.5, len(x)))
    single = normal_scenario(lambda x: 12 - np.tanh(x.astype(np.float32) @ weights).sum(axis=1), 40)
    for seed in range(20):
        options = {"estimator": ["uniform_is", "naive_mc"][seed % 2], "budget": 400, "seed": seed}
        assert [harness.run(each, **options).repeatable for each in (batched, single)] == ["no", "assumed"]


@pytest.mark.parametrize("estimator", ["deep_prae", "naive_mc"])
@pytest.mark.parametrize(
    ("margin", "diagnosis"),
    [
        ("x[0] - x[1]", "written for one row"),
        ("x['a'] - x['b']", "inputs by name"),
        ("3 - x[0]", "written for one row"),
        ("limit - x[:, 0]", "name 'limit' is not defined"),
    ],
)
def test_a_mistake_in_the_code_gets_its_diagnosis(margin, diagnosis, estimator, cli, tmp_path):
    (tmp_path / "plugin.py").write_text(
        "import harness\nfrom scipy import stats\n@harness.hookimpl\ndef harness_scenarios():\n"
        "    inputs = dict.fromkeys('ab', stats.norm())\n"
        f"    return {{'mine': lambda: harness.Scenario('mine', inputs, lambda x: {margin})}}\n"
    )
    code, _, errors = cli("--plugins", "plugin.py", "scenario=mine", f"estimator={estimator}", "hydra.run.dir=out")
    assert code == 2 and diagnosis in " ".join(errors.split()) and "outage" not in errors
    assert not list((tmp_path / "out").iterdir())


def test_a_margin_that_takes_only_one_row_is_given_one():
    result = harness.run(normal_scenario(lambda x: 3 - x[:, 0] if x[:, 0] > -9 else x[:, 0] + 99), budget=1000)
    assert_close(result, Q(3), 0.05)
    assert result.faults == 0 and "truth value" in result.warnings[0]


@pytest.mark.parametrize("estimator", ["deep_prae", "naive_mc"])
@pytest.mark.parametrize(
    ("margin", "warning"),
    [
        (lambda x: 1.0 * (x[:, 0] > 4), "crash flag"),
        (lambda x: x[:, 0] - 4, "sign flipped"),
        (lambda x: np.full(len(x), 7.5), "7.5 throughout"),
    ],
)
def test_a_doubtful_margin_is_the_first_warning(margin, warning, estimator):
    assert warning in harness.run(normal_scenario(margin), estimator=estimator, budget=1000).warnings[0]


def test_the_checks_are_paid_from_the_budget_but_naive_draws_take_it_all():
    for estimator, checks in (("cross_entropy", 14), ("naive_mc", 0)):
        margin = Counted(half_space(2).margin)
        table = harness.run(normal_scenario(margin), estimator=estimator, budget=1000).table()
        assert margin.rows == len(table) == 1000 and (table.stage == "checking the simulator").sum() == checks
