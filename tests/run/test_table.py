"""Every call can be read back, whichever estimator asked for it."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import harness
from harness._evaluation import evaluator, journal
from tests.helpers import half_space, normal_scenario
from tests.stopped_runs import broken_run

pytestmark = pytest.mark.usefixtures("blank_reports")


def recording():
    seen = {}

    def margin(x, seeds):
        seen.update(zip(seeds.tolist(), x.tolist(), strict=True))
        if (x[:, 0] < -2).any():
            raise ValueError("=no grip,\n\udcff")
        return np.where(x[:, 0] > 2.5, -np.inf, 2 - x[:, 0])

    return harness.Scenario("test", {"=speed": stats.norm(), "stage": stats.gamma(2)}, margin), seen


@pytest.mark.parametrize("stored", [False, True])
def test_the_table_has_what_the_simulator_saw_and_gave(stored, tmp_path):
    scenario, seen = recording()
    result = harness.run(scenario, budget=1000, out=tmp_path if stored else None)
    table = pickle.loads(pickle.dumps(result)).table()
    assert list(table) == ["=speed", "stage", "margin", "seed", "stage_", "error"] and len(table) == result.calls
    assert table.iloc[:, :2].to_numpy().tolist() == [seen[seed] for seed in table.seed]
    speeds = table["=speed"].to_numpy()
    expected = np.where(speeds < -2, np.nan, np.where(speeds > 2.5, -np.inf, 2 - speeds))
    assert np.array_equal(table.margin, expected, equal_nan=True) and table.error.notna().tolist() == list(speeds < -2)
    assert table.stage_.unique()[[1, -1]].tolist() == ["Stage 1: exploring", "Stage 2: importance sampling"]


def test_a_loaded_result_and_its_exports_are_the_runs_own(cli, tmp_path):
    result = harness.run(recording()[0], estimator="naive_mc", budget=600, require=0.5, out="out")
    loaded, table = harness.load("out"), result.table()
    assert loaded.to_dict() == result.to_dict() and (loaded.bounds, loaded.decision) == (result.bounds, result.decision)
    assert [cli("export", "out", "--to", name)[0] for name in ("a/b.parquet", "b.CSV", "b.CSV", "b.txt")] == [
        0,
        0,
        2,
        2,
    ]
    pd.testing.assert_frame_equal(pd.read_parquet("a/b.parquet"), table)
    pd.testing.assert_frame_equal(loaded.table(), table)
    text = pd.read_csv("b.CSV")
    assert text.columns[0] == "'=speed"
    assert np.allclose(text.iloc[:, :4], table.iloc[:, :4].astype(float), 1e-13, 0, equal_nan=True)


def test_a_killed_run_gives_the_calls_that_it_has(tmp_path, cli):
    whole = broken_run(half_space(2), tmp_path / "out", estimator="naive_mc", budget=2000)
    with pytest.raises(harness.ConfigError, match="harness resume"):
        harness.load(tmp_path / "out")
    assert cli("export", "out", "--to", "calls.csv")[0] == 0 and 500 < len(pd.read_csv("calls.csv")) < whole.calls
    assert "holds no run" in cli("export", "nowhere", "--to", "other.csv")[2]


def test_millions_of_cheap_draws_are_stored_by_their_generator(tmp_path, monkeypatch):
    inputs = dict.fromkeys("abcdefgh", stats.gumbel_r())
    scenario = harness.Scenario("cheap", inputs, lambda x, seeds: 2 - x[:, 0], batch_size=4096)
    full = harness.run(scenario, estimator="naive_mc", budget=60_000)
    monkeypatch.setattr(evaluator, "MOST_STORED_VALUES", 1000)
    broken_run(scenario, tmp_path, estimator="naive_mc", budget=40_000)
    harness.run(scenario, out=tmp_path, resume=True)
    compact = harness.run(scenario, budget=60_000, out=tmp_path, resume=True)
    assert compact.estimate.value == full.estimate.value and (tmp_path / "journal.jsonl").stat().st_size < 12 * 60_000
    pd.testing.assert_frame_equal(compact.table(), full.table())
    pd.testing.assert_frame_equal(harness.load(tmp_path, scenario).table(), full.table())
    with pytest.raises(harness.ConfigError, match=r"harness.load\(FOLDER, scenario\)"):
        harness.load(tmp_path).table()
    with pytest.raises(harness.ConfigError, match="not those of the run"):
        harness.load(tmp_path, half_space(2, 8)).table()


def test_a_run_with_no_folder_says_when_it_has_let_its_calls_go(monkeypatch):
    monkeypatch.setattr(journal, "MOST_IN_MEMORY", 10_000)
    with pytest.raises(harness.ConfigError, match="out=FOLDER"):
        harness.run(half_space(2), estimator="naive_mc").table()


def test_the_journal_has_the_documented_keys(tmp_path):
    harness.run(
        normal_scenario(lambda x, seeds: 1 - x[:, 0], batch_size=1), estimator="naive_mc", budget=1, out=tmp_path
    )
    header, line = map(json.loads, (tmp_path / "journal.jsonl").read_text().splitlines())
    assert (header["format"], header["inputs"], header["seed"]) == (2, ["x0", "x1"], 0)
    assert set(line) == {"calls", "stage", "seconds", "inputs", "points", "seeds", "outputs", "crc"}
    assert line["outputs"] == {"margin": [1 - line["inputs"][0][0]]}
