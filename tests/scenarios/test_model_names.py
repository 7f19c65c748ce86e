"""Names in the options of scenario=model are matched or refused, never dropped."""

from collections import namedtuple

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from skl2onnx import to_onnx
from sklearn.compose import make_column_transformer
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.tree import DecisionTreeRegressor

import harness
from harness.scenarios import model

DATA = pd.DataFrame({"speed": [29.0, 31.0, 29.0, 31.0], "gap": [10.0, 10.0, 20.0, 20.0]})
ALARM = (DATA.speed > 30).astype(float)
NAMED, UNNAMED = (DecisionTreeRegressor().fit(data, ALARM) for data in (DATA, DATA.to_numpy()))
CENTER, TURNED = {"speed": 25, "gap": 15}, {"gap": 15, "speed": 25}
COVARIANCE = pd.DataFrame([[4.0, 1.0], [1.0, 9.0]], index=DATA.columns, columns=DATA.columns)
BACK = ["gap", "speed"]


@pytest.fixture
def build(tmp_path):
    """The scenario, with each option that is text saved as a CSV file."""

    def built(fitted=NAMED, **options):
        options = {"center": CENTER, "sigma": None if "covariance" in options else 2} | options
        for name, value in options.items():
            if isinstance(value, str):
                options[name] = tmp_path / f"{name}.csv"
                options[name].write_text(value)
        return model(model=fitted, threshold=0.5, **options)

    return built


def covariance_of(component):
    factor = np.diag(component.factor) if component.factor.ndim == 1 else component.factor
    return factor @ factor.T


def test_a_centre_in_another_order_gives_the_true_probability():
    scenario = {"name": "model", "model": NAMED, "center": pd.Series(TURNED), "sigma": 2, "threshold": 0.5}
    result = harness.run(scenario, estimator="naive_mc", budget=100_000)
    truth = stats.norm.sf(2.5)
    assert result.estimate.value == pytest.approx(truth, abs=4.5 * np.sqrt(truth / 100_000))


@pytest.mark.parametrize(
    "center",
    [
        TURNED,
        pd.Series(TURNED),
        pd.DataFrame([TURNED], index=[17]),
        pd.Series(TURNED).to_frame("mean"),
        [TURNED],
        namedtuple("Point", TURNED)(**TURNED),
        "gap,speed\n15,25",
        "Site 4\n\nGap;Speed\nm;m/s\n15,0;25,0",
        "# gap speed\n15 25",
        "gap,15\nspeed,25",
        "input,mean\ngap,15\nspeed,25",
        pd.Series(TURNED).to_csv(),
        pd.DataFrame([TURNED]).to_csv(),
        pd.DataFrame([TURNED], index=["mean"]).to_csv(),
        [25, 15],
        pd.Series([25, 15]),
        "x0,x1\n25,15",
        "mean\n25\n15",
    ],
)
def test_every_form_of_centre(build, center):
    scenario = build(center=center)
    assert scenario.named(np.zeros(2)) == {"x0": 25, "x1": 15}


@pytest.mark.parametrize("fitted", [NAMED, UNNAMED], ids=["model's names", "centre's names"])
@pytest.mark.parametrize(
    ("option", "value"),
    [
        ("sigma", {"gap": 3, "speed": 2}),
        ("sigma", "gap,speed\n3,2"),
        ("covariance", COVARIANCE.loc[BACK, BACK]),
        ("covariance", COVARIANCE.loc[BACK]),
        ("covariance", COVARIANCE[BACK].to_dict()),
        ("covariance", COVARIANCE.loc[BACK].to_csv()),
        ("covariance", COVARIANCE.loc[BACK, BACK].to_csv(index=False)),
        ("covariance", COVARIANCE.loc[BACK, BACK].to_csv(header=False)),
    ],
)
def test_noise_in_another_order(build, fitted, option, value):
    (component,) = build(fitted, **{option: value}).model.components
    np.testing.assert_allclose(covariance_of(component), np.diag([4, 9]) if option == "sigma" else COVARIANCE)


BOX = pd.DataFrame({"high": [12, 40], "low": [5, 20]}, index=BACK)


@pytest.mark.parametrize("fitted", [NAMED, UNNAMED], ids=["model's names", "centre's names"])
@pytest.mark.parametrize(
    "bounds",
    [
        BOX,
        BOX.T,
        BOX.to_csv(),
        BOX.to_dict(),
        BOX.T.to_dict(),
        [BOX.low, BOX.high[::-1]],
        {"gap": [5, 12], "speed": [20, 40]},
        "gap,speed\n5,20\n12,40",
        "name,from,to\ngap,5,12\nspeed,20,40",
        "max,min\n40,20\n12,5",
    ],
)
def test_bounds_in_another_order(build, fitted, bounds):
    assert [end.tolist() for end in build(fitted, bounds=bounds).model.box] == [[20, 5], [40, 12]]


MEANS = pd.DataFrame({"gap": [30, 15], "speed": [20, 25]}, index=["wet", "dry"])
SIGMAS = pd.DataFrame({"gap": [3, 4], "speed": [2, 1]}, index=["dry", "wet"])
MATRICES = {"wet": pd.DataFrame(np.diag([16, 1]), BACK, BACK), "dry": COVARIANCE * np.eye(2)}


@pytest.mark.parametrize(
    ("center", "noise"),
    [
        (MEANS, {"sigma": SIGMAS}),
        (MEANS.T, {"sigma": SIGMAS.T}),
        (MEANS.to_csv(), {"sigma": SIGMAS.to_csv()}),
        (MEANS.to_dict(), {"covariance": MATRICES}),
        ({"wet": {"gap": 30, "speed": 20}, "dry": CENTER}, {"sigma": SIGMAS}),
    ],
)
def test_a_mixture_matches_its_inputs_and_its_components(build, center, noise):
    dry, wet = build(center=center, weights={"dry": 0.75, "wet": 0.25}, **noise).model.components
    assert (dry.share, dry.mean.tolist(), dry.deviations().tolist()) == (0.75, [25, 15], [2, 3])
    assert (wet.share, wet.mean.tolist(), wet.deviations().tolist()) == (0.25, [20, 30], [1, 4])


def test_names_settle_what_a_mixtures_sigma_is_for(build):
    def deviations(sigma):
        scenario = build(center=MEANS, weights={"wet": 0.5, "dry": 0.5}, sigma=sigma)
        return [each.deviations().tolist() for each in scenario.model.components]

    assert deviations({"gap": 3, "speed": 2}) == [[2, 3], [2, 3]]
    assert deviations({"dry": 3, "wet": 2}) == [[2, 2], [3, 3]]
    assert deviations(pd.DataFrame({"sigma": {"dry": 3, "wet": 2}})) == [[2, 2], [3, 3]]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"center": {"gap": 15, "sped": 25}}, "unknown 'sped' and lacks 'speed'"),
        ({"center": CENTER | {"alarm": 0}}, "unknown 'alarm'"),
        ({"center": "gap,gap\n15,25"}, "repeats 'gap'"),
        ({"center": "gap (m),speed (m/s)\n15,25"}, "names of the model"),
        ({"center": "# gap speed\n15\n25"}, "heading of scenario.center"),
        ({"center": "gap,\n15,25"}, "heading of scenario.center"),
        ({"center": [TURNED, [25, 15]], "weights": [0.5, 0.5]}, "some of its parts"),
        ({"center": [1, 2, 3], "sigma": CENTER}, "the model takes 2"),
        ({"sigma": {"speed": 2}}, "lacks 'gap'"),
        ({"sigma": ",sigma\nspeed,2"}, "lacks 'gap'"),
        ({"bounds": ",low,high\nspeed,0,50"}, "lacks 'gap'"),
        ({"center": "gap,speed\n#DIV/0!,25"}, "has the text '#DIV/0!'"),
        ({"sigma": "speed\n2"}, "heading of scenario.sigma"),
        ({"bounds": {"speed": [0, 50]}}, "lacks 'gap'"),
        ({"bounds": [0, {"speed": 50}]}, "lacks 'gap'"),
        ({"bounds": "g,v\n5,20\n12,40"}, "has the names 'g', 'v'"),
        ({"center": TURNED, "sigma": [3, 2]}, "scenario.sigma has no names"),
        ({"center": TURNED, "covariance": COVARIANCE.to_numpy()}, "scenario.covariance has no names"),
        ({"center": TURNED, "bounds": [0, [20, 50]]}, "scenario.bounds has no names"),
        ({"center": [15, 25], "covariance": COVARIANCE.loc[BACK, BACK]}, "scenario.center has no names"),
        ({"center": MEANS, "weights": {"dry": 0.5, "icy": 0.5}}, "unknown 'wet'"),
        ({"center": MEANS, "weights": [0.75, 0.25], "sigma": SIGMAS}, "scenario.weights has no names"),
        ({"fitted": UNNAMED, "sigma": {"v": 2, "gap": 3}}, "names of scenario.center"),
        ({"fitted": UNNAMED, "center": [0, 0], "sigma": {"speed": 2}}, "names only 'speed'"),
        ({"fitted": UNNAMED, "center": [0, 0], "sigma": CENTER, "bounds": BOX}, "Name the centre"),
        ({"fitted": UNNAMED, "center": {"x1": 15, "x0": 25}}, "by their numbers"),
        ({"fitted": UNNAMED, "center": MEANS.to_dict(), "weights": [0.5, 0.5]}, "inputs or components"),
    ],
)
def test_names_that_do_not_settle_the_order_are_refused(build, options, message):
    with pytest.raises(harness.ConfigError, match=message):
        build(**options)


def test_values_that_no_order_changes_need_no_names(build):
    scenario = build(center=TURNED, covariance=[[4, 1], [1, 4]], bounds=[0, [50, 50]])
    assert scenario.named(np.zeros(2)) == {"x0": 25, "x1": 15}


@pytest.mark.parametrize("exported", [False, True])
def test_a_pipeline_that_picks_its_columns_by_name(exported, tmp_path):
    source = make_pipeline(make_column_transformer(("passthrough", ["speed"])), LinearRegression())
    source.fit(DATA, DATA.speed)
    if exported:
        (tmp_path / "named.onnx").write_bytes(to_onnx(source, DATA[:1].astype(np.float32)).SerializeToString())
        source = tmp_path / "named.onnx"
    scenario = model(source, TURNED, 2, threshold=30)
    assert scenario.margin(scenario.to_physical(np.array([[0.0, 0], [1, 5]]))) == pytest.approx([5, 3], abs=1e-4)


def test_a_stored_run_keeps_the_names_of_a_series(cli, tmp_path):
    line = LinearRegression().fit(DATA, DATA.speed)
    named = make_pipeline(make_column_transformer(("passthrough", ["speed", "gap"])), line).fit(DATA, DATA.speed)
    (tmp_path / "m.onnx").write_bytes(to_onnx(named, DATA[:1].astype(np.float32)).SerializeToString())
    scenario = {"name": "model", "path": "m.onnx", "center": pd.Series(TURNED), "sigma": 2, "threshold": 30}
    harness.run(scenario, estimator="naive_mc", budget=100, out="run")
    assert cli("resume", "run", "budget=200")[0] == 0
