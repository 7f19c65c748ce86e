"""The signals that a report shows, and the moment of violation."""

import json
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import harness
from harness._evaluation.signal_store import SignalStore
from harness._report.plot_data import PlotData
from harness._report.run import write_run_report
from harness._report.signals import MOST_PANELS, thinned
from harness._scenario.formula import Formula
from harness._scenario.recording import outputs_of_call
from harness._scenario.robustness import Criterion

from . import closing
from .files import plot_data_of, text_of

TRACE = {"time": np.array([10, 11, 12.5, 13, 15.0]), "gap": np.array([-1, 3, 0, 2, -2.0]), "mass": 2.0}


@pytest.mark.parametrize(
    ("formula", "moment"),
    [
        ("always(gap > 0)", 10),
        ("always[1, 5](gap > 0)", 12.5),
        ("always[1, 5](gap >= 0)", 15),
        ("always[1, 5](gap > -mass / 2 and abs(gap) < 2.5)", 11),
        ("not eventually(gap > 2)", 11),
        ("eventually[0, 2](gap > 5) and always(gap > -1.5)", 12),
        ("eventually(gap > 5)", 15),
        ("not always[0, 3](gap < 5)", 13),
        ("(gap < 2.5) until[0, 4] (gap < -1.5)", 11),
        ("(gap < 5) until[0, 4] (gap < -1.5)", 14),
        ("mass > 1 implies always[1, 5](gap > 0)", 12.5),
        ("always(gap > 0) or always(gap < 1)", 11),
        ("min(gap) > 0", None),
        ("always(mass < 1)", None),
        ("mass < 1 and always(gap > -5)", None),
        ("always(gap > -5)", None),
    ],
)
def test_the_moment_of_violation(formula, moment):
    assert Criterion(Formula(formula, "a test"), 8).moment(outputs_of_call(TRACE)) == moment


def test_thinning_keeps_the_extremes_the_gaps_and_the_moment():
    values = np.random.default_rng(0).standard_normal(100_000)
    values[[5, 6, 7, 8, 9]] = 40, -40, np.nan, np.inf, -np.inf
    rows = thinned(values, np.array([777]))
    assert {0, 5, 6, 7, 8, 9, 777, 99_999} <= set(rows) and len(rows) < 400


def test_awkward_signals_are_drawn_and_rebuilt_with_no_scenario(tmp_path):
    def simulate(inputs):
        steps = np.arange(12 + 4 * (inputs["x"] > 1))
        others = {f"other{at}": steps * 1e300 for at in range(MOST_PANELS)}
        odd = {"one": [np.nan], "far": [np.inf, -np.inf, 1], "label": [str(each) for each in steps]}
        return odd | others | {"ok": steps < 14}

    criteria = {"flag": "always(ok)", "function": lambda outputs: bool(np.all(outputs["ok"]))}
    scenario = harness.Scenario("s", {"x": stats.norm()}, simulate=simulate, criteria=criteria)
    recorded = plot_data_of(scenario, tmp_path, budget=40)["recorded"]
    assert recorded["breaches"] == [{"criterion": "flag", "moment": 14}, {"criterion": "function", "moment": None}]
    first = recorded["panels"][0]
    assert (first["name"], first["kind"], len(first["failing"]["x"]), len(first["typical"]["x"])) == (
        "ok",
        "flag",
        16,
        12,
    )
    text, before = text_of(tmp_path, "signals"), (tmp_path / "report.html").read_bytes()
    assert all(each in text for each in ("flag at sample 14", "no moment to mark", "4 more are left out"))
    write_run_report(tmp_path)
    assert (tmp_path / "report.html").read_bytes() == before

    content = json.loads((tmp_path / "plots.json").read_text())
    del content["about"], content["recorded"]
    (tmp_path / "plots.json").write_text(json.dumps(content))
    assert content["format"] == 1 and PlotData.read(tmp_path).recorded is None


def test_the_report_says_when_the_likeliest_failure_s_signals_were_not_kept(tmp_path, monkeypatch):
    scenario = replace(closing.scenario(), criteria="always(gap > 0)")
    table = harness.run(scenario, estimator="naive_mc", budget=100, signals_mb=0, out=tmp_path / "none").table()
    assert "No signals of a failure are stored" in text_of(tmp_path / "none", "signals")

    failures, read = table[table.margin <= 0], SignalStore.read
    distances = (failures.speed - 10) ** 2 + failures.load**2 + failures.wind**2
    lost, second = distances.sort_values().index[:2]
    monkeypatch.setattr(SignalStore, "read", lambda *given: (each for each in read(*given) if each[0] != lost))
    recorded = plot_data_of(scenario, tmp_path / "some", budget=100)["recorded"]
    gap = recorded["panels"][0]
    assert recorded["row"] == 2 and gap["failing"]["y"][-1] == pytest.approx(table.margin[second])
    assert gap["typical"]["y"][-1] == pytest.approx(table.margin[table.margin > 0].iloc[0])
    assert "The signals of the likelier failure were not kept" in text_of(tmp_path / "some", "signals")
