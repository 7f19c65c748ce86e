"""A call that gives no margin is retried, recorded, and never counted as safe."""

import asyncio
import csv
import json

import numpy as np
import pytest

import harness
from harness._registry import Choice, Registry
from harness._run.orchestrator import execute
from harness.hookspecs import Bound, Findings
from tests.helpers import Counted, Q, normal_scenario


def gives_nan(x):
    return np.where(x[:, 0] < -2, np.nan, 3 - x[:, 0])


def masks(x):
    return np.ma.masked_where(x[:, 0] < -2, 3 - x[:, 0])


def raises(x):
    if (x[:, 0] < -2).any():
        raise ValueError("no grip")
    return 3 - x[:, 0]


def exits(x):
    if (x[:, 0] < -2).any():
        raise SystemExit(3)
    return 3 - x[:, 0]


@pytest.mark.parametrize(
    ("margin", "cause"), [(gives_nan, "NaN"), (masks, "NaN"), (raises, "no grip"), (exits, "Exit")]
)
def test_each_fault_is_narrowed_to_its_row(margin, cause, tmp_path):
    result = harness.run(normal_scenario(margin), estimator="naive_mc", out=tmp_path)
    seen = []
    harness.run(normal_scenario(lambda x: seen.extend(x[:, 0]) or x[:, 0]), estimator="naive_mc")
    with (tmp_path / "faults.csv").open() as file:
        faults = list(csv.DictReader(file))
    assert [float(row["x0"]) for row in faults] == [value for value in seen[:10_000] if value < -2]
    assert all(cause in row["error"] for row in faults)
    real = sum(value >= 3 for value in seen[:10_000])
    assert (result.calls, result.diagnostics["faults"]["count"]) == (10_000, len(faults))
    assert result.estimate.value == (real + len(faults)) / 10_000
    assert result.diagnostics["estimate_without_faults"] == pytest.approx(real / 10_000)
    assert len((tmp_path / "failures.csv").read_text().splitlines()) == 1 + real
    assert all(text in result.warnings[0] for text in (f"{len(faults)} of", f"{real / 1e4:.2e}", cause))


@pytest.mark.parametrize("signs", [None, 1])
@pytest.mark.parametrize("estimator", ["deep_prae", "deep_prae_mod", "cross_entropy", "splitting", "uniform_is"])
@pytest.mark.sampled(2)
def test_the_figures_range_from_faults_safe_to_faults_failing(estimator, signs):
    scenario = normal_scenario(gives_nan, 1, signs)
    result = harness.run(scenario, estimator=estimator, budget=3000, confidence=0.9999, max_fault_share=1)
    assert result.lower is None or result.lower.value <= Q(3)
    assert result.upper is None or result.upper.value >= Q(2) + Q(3)
    assert result.estimate.value == pytest.approx(Q(2) + Q(3), rel=0.4)
    assert result.diagnostics["estimate_without_faults"] < 4 * Q(3) and "were faults" in result.warnings[0]
    assert all(each.verdict != "refuted" for each in result.assumptions.values())


@pytest.mark.parametrize("estimator", ["monotone_band", "lazy_lb", "lazy_ub", "deep_prae_lb", "convex_bound"])
@pytest.mark.sampled(2)
def test_faults_stay_out_of_the_hulls_and_the_audit(estimator):
    def margin(x):  # a strip of faults amid safe points
        return np.where(np.abs(x[:, 0] - 1) < 0.05, np.nan, 3 - x[:, 0])

    result = harness.run(
        normal_scenario(margin, 2, 1, convex=True), estimator=estimator, budget=1500, confidence=0.9999
    )
    assert result.diagnostics["faults"]["count"] and all(a.verdict != "refuted" for a in result.assumptions.values())
    assert (result.lower or result.upper) and (result.lower is None or result.lower.value <= Q(3))
    assert result.upper is None or result.upper.value >= Q(3)


def test_a_simulator_that_breaks_at_extreme_inputs_is_survived():
    def margin(x):
        if (np.abs(x) > 6).any():
            raise OverflowError("off the map")
        return 4 - x.sum(axis=1) / np.sqrt(8)

    result = harness.run(normal_scenario(margin, 8), budget=4000)
    assert result.diagnostics["faults"]["count"] and result.estimate.value == pytest.approx(Q(4), rel=0.15)


def test_a_passing_error_is_retried_and_only_reported():
    tried = set()

    def flaky(x):
        if fresh := {value for value in x[:, 0] if value > 2} - tried:
            tried.update(fresh)
            raise ConnectionError("licence server")
        return 2 - x[:, 0]

    result, steady = (harness.run(normal_scenario(m), estimator="naive_mc") for m in (flaky, lambda x: 2 - x[:, 0]))
    assert tried and (result.estimate, result.faults, result.calls) == (steady.estimate, 0, 10_000)
    assert len(result.warnings) == 1 and "did not come back" in result.warnings[0] and "licence" in result.warnings[0]


@pytest.mark.parametrize("retries", [0, 1, 3])
def test_a_broken_simulator_stops_the_run_early(retries, tmp_path):
    margin = Counted(lambda x: 1 / 0)
    with pytest.raises(harness.RunError, match=r"20 of the first 20 calls.*x0=.*ZeroDivisionError"):
        harness.run(normal_scenario(margin), out=tmp_path, retries=retries)
    assert margin.rows == 20 * (1 + retries)
    assert json.loads((tmp_path / "result.json").read_text())["status"] == "error"
    assert (tmp_path / "journal.jsonl").read_text().count("ZeroDivisionError") == 20


def test_the_share_of_faults_that_stops_a_run_can_be_set():
    scenario = normal_scenario(lambda x: np.where(x[:, 0] < -1, np.nan, 1.0))
    assert harness.run(scenario, estimator="naive_mc").diagnostics["faults"]["count"] > 1000
    with pytest.raises(harness.RunError, match=r"max_fault_share=0\.1"):
        harness.run(scenario, estimator="naive_mc", max_fault_share=0.1)
    assert harness.run(scenario, estimator="naive_mc", max_fault_share=0, budget=50).calls == 50  # under 20 faults


def test_a_stopping_rule_that_faults_moved_gives_no_lower_bound_above_zero():
    result = harness.run(normal_scenario(gives_nan), estimator={"name": "naive_mc", "stop_after_failures": 100})
    assert result.lower.value == 0 and result.upper.value > Q(2)


def test_an_estimator_that_knows_nothing_of_faults_loses_its_lower_bound():
    class Outsider:
        def estimate(self, run):
            share = run.evaluator.evaluate(run.rng.standard_normal((1000, 2))).failed.mean()
            return Findings(lower=Bound(share / 2, "certified", (), "half"))

    registry = Registry()
    registry.factories["estimator"]["outsider"] = Outsider
    methods = {"estimator": Choice("outsider"), "sampler": Choice("boundary"), "solver": Choice("native")}
    result = execute(registry, normal_scenario(gives_nan), methods, {}, None)
    assert result.lower is None and "withdrawn" in result.warnings[0]


@pytest.mark.parametrize("estimator", ["monotone_band", "lazy_ub", "deep_prae_ub"])
def test_a_monotone_bound_never_clears_faults_as_safe(estimator):
    result = harness.run(normal_scenario(gives_nan, 2, 1), estimator=estimator, budget=1000, require=5e-3)
    assert result.upper.value >= Q(2) + Q(3) and result.verdict == "undecided"
    assert any("promises safety" in warning for warning in result.warnings)


def test_a_declared_run_survives_faults_that_outweigh_its_failures():
    scenario = normal_scenario(lambda x: np.where(x[:, 0] > 4.5, np.nan, 5.2 - x.sum(axis=1) / np.sqrt(2)), 2, 1)
    result = harness.run(scenario, budget=4000, confidence=0.9999)
    assert result.lower.value < Q(5.2) and Q(4.5) < result.upper.value < 2 * Q(4.5)


def is_cancelled(value):
    if value > 2:
        raise asyncio.CancelledError
    return 1.0


@pytest.mark.parametrize("one", [lambda a: (2 - a) ** 0.5, lambda a: 1.0 if a <= 2 else None, is_cancelled])
def test_a_row_with_no_real_margin_is_a_fault(one):
    result = harness.run(normal_scenario(lambda x: [one(a) for a in x[:, 0].tolist()]), estimator="naive_mc")
    assert result.diagnostics["faults"]["count"] == pytest.approx(10_000 * Q(2), abs=70)
