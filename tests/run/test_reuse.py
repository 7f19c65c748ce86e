"""Reused calls steer, and no figure rests on them."""

import shutil

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import harness
from harness._run.reuse import read_reused
from tests.helpers import Q, assert_close, figures, half_space, normal_scenario
from tests.stopped_runs import broken_run

pytestmark = pytest.mark.usefixtures("blank_reports")


@pytest.fixture(scope="module")
def safer(tmp_path_factory):
    """A run of a version that is safe wherever the later ones fail."""
    folder = tmp_path_factory.mktemp("safer")
    harness.run(half_space(5, signs=1), budget=2000, out=folder)
    return folder


@pytest.mark.parametrize(
    ("estimator", "declared"),
    [
        ("deep_prae", {"signs": 1}),
        ("deep_prae", {"convex": True}),
        ("monotone_band", {"signs": 1}),
        ("lazy_ub", {"signs": 1}),
        ("lazy_lb", {"signs": 1}),
    ],
)
@pytest.mark.parametrize("distance", [3, 7])
@pytest.mark.sampled(3)
def test_calls_from_another_failure_set_make_no_certified_bound_wrong(estimator, declared, distance, safer):
    """In a hull, the old calls would put the upper bound 5,000 times too low, or the lower far too high."""
    result = harness.run(
        half_space(distance, **declared), estimator=estimator, budget=1000, confidence=0.9999, reuse=safer
    )
    certified = [bound for bound in result.bounds if bound.grade == "certified"]
    assert certified and all((bound.value > Q(distance)) == (bound.side == "upper") for bound in certified)
    assert all(each.verdict != "refuted" for each in result.assumptions.values()) and "to steer" in result.notes[-1]


def test_a_mode_that_the_old_version_lacked_is_still_found(safer):
    scenario = normal_scenario(lambda x: np.minimum(5 - x.sum(axis=1) / np.sqrt(2), 4 + x[:, 0]))
    assert_close(harness.run(scenario, budget=1000, reuse=safer), Q(5) + Q(4), 0.1)


def test_the_same_seed_gives_other_draws_and_seeds_than_the_source(tmp_path):
    scenario = normal_scenario(lambda x, seeds: 2 - x[:, 0])
    first = harness.run(scenario, estimator="naive_mc", budget=200, out=tmp_path)
    second = harness.run(scenario, estimator="naive_mc", budget=200, reuse=tmp_path)
    assert not any(set(first.table()[column]) & set(second.table()[column]) for column in ("x0", "seed"))
    assert "makes no use of reuse" in second.warnings[-1]


def test_a_run_resumes_once_its_source_is_gone(safer, tmp_path):
    shutil.copytree(safer, tmp_path / "source")
    whole = broken_run(half_space(4), tmp_path / "out", budget=1000, reuse=tmp_path / "source")
    shutil.rmtree(tmp_path / "source")
    assert figures(harness.run(half_space(4), out=tmp_path / "out", resume=True)) == figures(whole)


CAR = harness.Scenario("car", {"start speed": stats.norm(20, 2), "gap": stats.lognorm(0.2, scale=50)}, np.zeros)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("start speed,gap,margin\n22,50,1.5\n18.5,50,-2\n", "utf-8"),
        ("Night runs\n\nMargin;note;GAP;Start_Speed\n1,5;fine;50;22\n\n-2;süd;50;18,5\n", "cp1252"),
        ("gap\tstart speed\tmargin\r\n50\t22\t1.5\r\n-1\t20\t3\r\n50\t20\t\r\n50\t18.5\t-2\r\n", "utf-16"),
    ],
)
def test_a_table_is_read_by_name_and_placed_in_standard_coordinates(text, encoding, tmp_path):
    (file := tmp_path / "runs.csv").write_bytes(text.encode(encoding))
    reused = read_reused(str(file), CAR)
    assert reused.points == pytest.approx(np.array([[1, 0], [-0.75, 0]])) and reused.margins.tolist() == [1.5, -2]


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_an_export_gives_what_its_run_gives(suffix, safer, cli):
    assert cli("export", safer, "--to", f"calls.{suffix}")[0] == 0
    scenario = normal_scenario(np.zeros, correlation=[[1, 0.6], [0.6, 1]])
    exported, direct = (read_reused(str(source), scenario) for source in (f"calls.{suffix}", safer))
    assert np.array_equal(exported.margins, direct.margins) and len(direct) > 1900
    assert scenario.to_physical(exported.points) == pytest.approx(harness.load(safer).table().iloc[:, :2].to_numpy())


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (None, "no such folder or file"),
        ("start speed,gap\n22,50\n", "no column 'margin'"),
        ("speed,gap,margin\n22,50,1\n", "no column 'start speed'"),
        ("start speed,Gap,GAP,margin\n22,50,40,1\n", "several columns for 'gap'"),
        ("start speed,gap,margin\n22,50,0\n21,50,1\n", "ambiguous which is the failure"),
        ("start speed,gap,margin\n22,50,2\n21,50,crash\n", "Line 3 has 'crash'"),
        ("start speed,gap,margin\n22,-50,2\n", "Check the units"),
        ("PAR1\0 and no more", "damaged Parquet file"),
    ],
)
def test_a_table_that_cannot_steer_is_refused_before_anything_is_written(text, message, tmp_path):
    if text:
        (tmp_path / "runs.csv").write_text(text)
    with pytest.raises(harness.ConfigError, match=message):
        harness.run(CAR, reuse=tmp_path / "runs.csv", out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_few_rows_and_wild_margins_do_no_harm(tmp_path):
    margins = [np.inf, -np.inf, 1e308, 0, 0, 0, 5, 1e-300]
    for rows in (1, 8):
        pd.DataFrame({"x0": range(rows), "x1": 0, "margin": margins[:rows]}).to_parquet(
            file := tmp_path / f"{rows}.parquet"
        )
        assert_close(harness.run(half_space(3), budget=1000, reuse=file), Q(3), 0.05)
