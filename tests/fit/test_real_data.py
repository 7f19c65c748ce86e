"""From a table to a run, on synthetic data with the traits of recorded drives and crashes."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from matplotlib.image import imread

import harness
from benchmarks.inputs import curve_of, fit_range
from harness._fit.fit import Fit, Options
from tests.helpers import Q

from .helpers import as_csv, drives, fitted, written


def draws(path, rng, count=5000):
    scenario = harness.Scenario("fit", path, lambda x: x[:, 0])
    values = scenario.to_physical(rng.standard_normal((count, scenario.dimension)))
    return dict(zip(scenario.inputs, values.T, strict=True))


def test_town_and_motorway_speeds_give_the_true_probability_within_the_fits_error(rng, tmp_path):
    speeds = np.where(rng.random(3000) < 0.7, rng.normal(13, 2, 3000), rng.normal(30, 2.5, 3000))
    fit = fitted(tmp_path, {"speed": speeds.round(2)})
    result = harness.run(
        harness.Scenario("fit", written(fit, tmp_path), lambda x: 40 - x[:, 0]), estimator="cross_entropy"
    )
    error = np.sqrt((1 + 4**2 / 2) / 900)  # of a normal quantile, from the faster mode's mean and deviation
    assert 0.3 * Q(4 + 4.5 * error) < result.estimate.value < 0.3 * Q(4 - 4.5 * error)
    low, high = fit_range(fit, lambda model: curve_of(model["inputs"]["speed"]).sf(40))
    assert low < 0.3 * Q(4) < high < 1e-3


def test_cut_ins_with_a_few_slow_ones_get_no_negative_speed_or_gap(rng, tmp_path):
    own = np.where(rng.random(300) < 0.07, rng.uniform(1, 20, 300), rng.normal(27, 3, 300))
    table = {"gap": rng.gamma(4.5, 6, 300), "lead": own * rng.lognormal(0.07, 0.1, 300), "own": own}
    drawn = draws(written(fitted(tmp_path, table), tmp_path), rng)
    assert min(map(np.min, drawn.values())) >= 0
    assert np.mean(drawn["lead"][drawn["own"] < 15] < 20) > 0.8  # in the data, nearly all


def crashes(rng, rows=400):
    """Severe crashes are half of the rows and a tenth of the weight. A phase lasts up to 5 s."""
    severe, standing = np.arange(rows) % 2 == 0, rng.random(rows) < 0.4
    return {
        "Id": np.arange(rows),
        "Scenario": ["Rear-end"] * rows,
        "Source": rng.choice(["survey", "fleet"], rows),
        "speed": np.where(standing, 0, rng.gamma(1.2, 4, rows)).round(3),
        "braking": np.where(standing, 0, rng.normal(np.where(severe, -6, -1.5), 1)).round(3),
        "duration": np.where(standing, 5, rng.normal(2, 2, rows)).clip(0, 5).round(3),
        "weight": np.where(severe, 0.2, 1.8),
    }


def test_weighted_crashes_keep_their_zeros_their_cap_and_their_weighted_mean(cli, rng):
    Path("crashes.csv").write_text(as_csv(table := crashes(rng)))
    code, output, errors = cli("fit", "crashes.csv", "--weights", "weight", "--dependence", "gaussian")
    assert code == 0 and "worth 244" in output and "taken for a cap" in output, errors
    assert imread("crashes.inputs.png").std() > 0.05
    drawn = draws("crashes.inputs.yaml", rng)
    assert list(drawn) == ["speed", "braking", "duration", "Source"]
    assert drawn["speed"].min() == 0 and (drawn["duration"].min(), drawn["duration"].max()) == (0, 5)
    for name, value in (("speed", 0), ("braking", 0), ("duration", 5)):
        share = np.average(table[name] == value, weights=table["weight"])
        assert np.mean(drawn[name] == value) == pytest.approx(share, abs=0.032)  # 4.5 errors of the draws
    mean = np.average(table["braking"], weights=table["weight"])
    assert drawn["braking"].mean() == pytest.approx(mean, abs=0.15) and table["braking"].mean() < mean - 0.8


def test_a_column_that_may_hold_weights_is_left_out_with_the_first_warning(rng, tmp_path):
    table = drives(100) | {"Weight": rng.lognormal(7, 0.2, 100)}
    fit = fitted(tmp_path, table, families={"": "norm"})
    assert len(fit.columns) == 2 and "--weights 'Weight'" in fit.doubts[0] and "--column" in fit.doubts[0]
    assert fitted(tmp_path, table, ["Weight"]).columns[0].column.name == "Weight"


def test_every_format_gives_the_fit_of_the_clean_file(rng, tmp_path):
    frame = pd.DataFrame(drives(60) | {"mass": rng.normal(1100, 150, 60).round(1), "road": ["dry", "wet"] * 30})
    frame.loc[3, "gap"] = np.nan
    notes = frame.assign(notes=["checked", "", "driver, new"] * 20, logged=pd.date_range("2024-05-01", periods=60))
    notes.to_excel(workbook := io.BytesIO(), index=False, startrow=2, startcol=1)
    contents = [
        frame.to_csv(index=False),
        workbook.getvalue(),
        notes.astype({"gap": "float32", "road": "category"}).set_axis(rng.permutation(60)).to_parquet(),
        notes.to_csv(index=False),
        frame.assign(mass=frame["mass"].map("{:,}".format)).to_csv(index=False),
    ]
    contents.append(contents[-1].translate(str.maketrans({",": ";", ".": ","})).replace('"1;', '"1.'))
    clean, *others = (
        fitted(tmp_path, each, families={"": "norm"}, dependence="gaussian").declaration() for each in contents
    )
    assert len(clean["inputs"]) == 4 and others == [clean] * len(others)


def test_the_file_has_a_copy_of_the_fit_and_a_line_for_each_refit(tmp_path):
    text = written(fitted(tmp_path, drives(100), families={"": "norm"}), tmp_path).read_text(encoding="utf-8")
    head, _, refits = text.partition("  refits:\n")
    content = yaml.safe_load(head)
    assert content["fit"]["fitted"] == {key: content[key] for key in ("inputs", "correlation")}
    assert content["format"] == 2 and len(refits.splitlines()) == 100


def test_one_speed_just_below_zero_is_noise_unless_a_limit_allows_it(rng, tmp_path):
    speeds = np.concatenate([[-0.3], rng.uniform(0, 3, 4), rng.normal(28, 5, 250)])
    fit = fitted(tmp_path, {"speed": speeds})
    assert fit.columns[0].support.limits[0] == 0 and "negative in only 1 row" in fit.doubts[0]
    lifted = Fit.of_file(next(tmp_path.glob("*.csv")), Options(within={"speed": (-np.inf, None)}))
    assert lifted.columns[0].support.limits[0] == -np.inf and not lifted.skipped
