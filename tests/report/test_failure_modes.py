"""The failure modes and the inputs' influence, against margins whose geometry is known."""

import csv

import numpy as np
import pytest
from scipy import stats

import harness
from tests.helpers import half_space, normal_scenario

from .files import plot_data_of, text_of


@pytest.mark.parametrize(
    ("margin", "dimension", "estimator", "ways"),
    [
        (lambda x: 4 - np.abs(x[:, 0]), 1, "uniform_is", 2),
        (lambda x: 2.5 - np.abs(x).max(axis=1), 2, "naive_mc", 4),
        (lambda x: 2.5 - np.abs(x.sum(axis=1)) / 20**0.5, 20, "naive_mc", 2),
        (lambda x: 4 - x.sum(axis=1) / 10, 100, "splitting", 1),
        (lambda x: np.where(x[:, 0] > 2, -np.inf, np.inf), 10, "naive_mc", 1),
    ],
)
def test_each_failure_mode_is_listed_once(margin, dimension, estimator, ways, tmp_path):
    plot_data = plot_data_of(normal_scenario(margin, dimension), tmp_path, estimator)
    assert len(plot_data["ways"]) == ways and f"{ways} distinct failure mode" in text_of(tmp_path, "ways")
    with (tmp_path / "failures.csv").open() as file:
        rows = list(csv.DictReader(file))
    for way in plot_data["ways"]:
        assert way["values"] == pytest.approx(
            [float(rows[way["row"] - 1][each["name"]]) for each in plot_data["inputs"]]
        )


def test_influence_finds_two_inputs_among_a_thousand(tmp_path):
    scenario = normal_scenario(lambda x: 2 - 0.8 * x[:, 700] + 0.6 * x[:, 3], 1000)
    plot_data = plot_data_of(scenario, tmp_path, budget=1500)
    ranked = [(each["name"], round(each["share"], 3), each["danger"]) for each in plot_data["inputs"][:2]]
    assert ranked == [("x700", 0.64, "higher"), ("x3", 0.36, "lower")] and len(plot_data["ways"]) == 1
    assert (tmp_path / "plots.json").stat().st_size < 100_000


def test_too_few_calls_rank_nothing(tmp_path):
    plot_data_of(half_space(1, 300), tmp_path, budget=200)
    assert "not ranked" in text_of(tmp_path, "influence") and "cannot be told apart" in text_of(tmp_path, "ways")


@pytest.mark.parametrize("driver", [0, 1])
def test_an_input_that_only_moves_with_the_dangerous_one_has_no_influence(driver, tmp_path):
    inputs = {"a": stats.norm(10, 2), "b": stats.norm(10, 2)}
    scenario = harness.Scenario("pair", inputs, lambda x: 14 - x[:, driver], correlation=[[1, 0.9], [0.9, 1]])
    plot_data = plot_data_of(scenario, tmp_path)
    assert plot_data["inputs"][0]["name"] == "ab"[driver] and plot_data["inputs"][0]["share"] > 0.999
    assert plot_data["ways"][0]["values"] == pytest.approx([14, 13.6], abs=0.5)


def test_influence_at_a_corner_follows_the_failures_and_not_the_steeper_side(tmp_path):
    scenario = normal_scenario(lambda x: np.maximum(2.4 - x[:, 0], 30 * (1 - x[:, 1])), 2)
    first, second = plot_data_of(scenario, tmp_path, budget=200_000)["inputs"]
    assert (first["name"], first["danger"], second["danger"]) == ("x0", "higher", "higher")
