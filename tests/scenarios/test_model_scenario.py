"""The options of scenario=model: the noise, the box and the files that hold them."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import onnx
import pytest
from onnx import helper
from scipy import stats

import harness
from harness.scenarios import model


@pytest.fixture
def path(tmp_path):
    """A model of any number of inputs, whose output is their sum."""
    total = helper.make_node("ReduceSum", ["x"], ["y"], axes=[1])
    source = helper.make_tensor_value_info("x", onnx.TensorProto.FLOAT, ["n", "d"])
    graph = helper.make_graph([total], "sum", [source], [onnx.ValueInfoProto(name="y")])
    onnx.save(helper.make_model(graph, opset_imports=[helper.make_opsetid("", 11)]), tmp_path / "sum.onnx")
    return tmp_path / "sum.onnx"


@pytest.mark.parametrize(
    ("options", "truth"),
    [
        ({"center": [1, 0], "sigma": [3, 4]}, stats.norm.sf(1 / 5)),
        ({"center": [1, 0], "covariance": [[1, 0.5], [0.5, 2]]}, stats.norm.sf(1 / 2)),
        ({"center": [[0], [3]], "sigma": [1, 2], "weights": [0.75, 0.25]}, stats.norm.sf([2, -0.5]) @ [0.75, 0.25]),
        ({"center": 1, "sigma": 1, "bounds": [None, 3]}, stats.norm.sf(1) - stats.norm.sf(2)),
    ],
)
def test_the_noise_gives_the_known_probability(path, options, truth):
    scenario = {"name": "model", "path": path, "threshold": 2} | options
    result = harness.run(scenario, estimator="naive_mc", budget=40_000)
    assert result.estimate.value == pytest.approx(truth, abs=4.5 * np.sqrt(truth / 40_000))
    json.dumps(result.to_dict(), allow_nan=False)


def test_a_mixture_has_a_last_input_that_the_margin_ignores(path):
    covariance = [np.eye(2), [[4, 1], [1, 1]]]
    scenario = model(path, [[0, 0], [4, 1]], covariance=covariance, weights=[0.5, 0.5], threshold=2)
    assert list(scenario.inputs) == ["x0", "x1", "component"] and not scenario.independent
    assert scenario.inputs["x0"].mean() == pytest.approx(2)
    values = scenario.to_physical(np.array([[1.0, 0, -1], [1, 0, 1]]))
    assert values.tolist() == [[1, 0, 0], [6, 1.5, 1]]
    assert scenario.margin(values).tolist() == scenario.margin(values[:, :2]).tolist() == [1, -5.5]


def test_ten_thousand_inputs_and_no_more(path):
    scenario = model(path, np.arange(10_000) / 1e4, 2, threshold=0)
    assert scenario.independent and scenario.inputs["x5000"].mean() == 0.5
    assert scenario.named(np.ones(10_000))["x5000"] == 2.5
    with pytest.raises(harness.ConfigError, match="limit of 10,000"):
        model(path, np.zeros(10_001), 1, threshold=0)


@pytest.mark.parametrize(
    ("bounds", "low", "high"),
    [
        ([0, 1], [0, 0], [1, 1]),
        ([[0, 1], [0, 2]], [0, 0], [1, 2]),
        ([[0, 0], [1, 2]], [0, 0], [1, 2]),
        ([[0, None], np.inf], [0, -np.inf], [np.inf, np.inf]),
        ([[[0, 1]], [[2, 3]]], [0, 1], [2, 3]),
        (np.array([[0, 1], [2, 3], [4, 5]]), [0, 2, 4], [1, 3, 5]),
    ],
)
def test_nothing_outside_the_box_fails(path, bounds, low, high):
    scenario = model(path, np.zeros(len(low)), 1, threshold=-1e9, bounds=bounds)
    assert [end.tolist() for end in scenario.model.box] == [low, high]
    margins = scenario.margin(np.array([np.maximum(low, 0), np.full(len(low), -1e-9), np.full(len(low), -1e200)]))
    assert margins[0] < 0 < margins[1:].min() and np.isfinite(margins).all()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"path": None}, "scenario.path"),
        ({"path": "absent.onnx"}, "no model file"),
        ({"path": 3}, "type int"),
        ({"center": None}, "Set scenario.center"),
        ({"center": "absent.csv"}, "no file absent.csv"),
        ({"center": [0, np.nan]}, "Value 2"),
        ({"center": [[0], [1, 2]]}, "equal length"),
        ({"sigma": None}, "exactly one of scenario.sigma"),
        ({"sigma": 0}, "above 0"),
        ({"sigma": [1, 1, 1]}, "2 for the inputs"),
        ({"label": 0}, "exactly one of scenario.threshold"),
        ({"output": 1}, "numbered 0 to 0"),
        ({"sigma": None, "covariance": [[1, 2], [2, 1]]}, "positive definite"),
        ({"sigma": None, "covariance": [[1, 0], [0.5, 1]]}, "symmetric"),
        ({"weights": [0.5, 0.6]}, "sum to 1"),
        ({"weights": [0.5, 0.25, 0.25]}, "a row for each"),
        ({"weights": [0.5, 0.5], "center": np.eye(2), "sigma": [1, 2]}, "ambiguous"),
        ({"bounds": [[0, 1], [2, 3]]}, "ambiguous"),
        ({"bounds": [1, 0]}, "swapped"),
        ({"bounds": [0, 1, 2]}, "low, high"),
    ],
)
def test_a_bad_option_names_its_remedy(path, change, message):
    with pytest.raises(harness.ConfigError, match=message):
        model(**{"path": path, "center": [0, 0], "sigma": 1, "threshold": 0} | change)


@pytest.mark.parametrize("text", ["1.5,2,3,4", "mean\n1,5\n2\n3\n4\n", "1.5 2\n3 4\n", "a,1.5\nb,2\nc,3\nd,4"])
def test_a_centre_is_a_row_a_column_or_a_grid(path, tmp_path, text):
    (tmp_path / "center.csv").write_text(text)
    assert model(path, tmp_path / "center.csv", 1, threshold=0).model.components[0].mean.tolist() == [1.5, 2, 3, 4]


def test_faulty_centre_files_are_refused(path, tmp_path):
    np.save(tmp_path / "objects.npy", np.array([{}, {}]), allow_pickle=True)
    np.save(tmp_path / "cut.npy", np.zeros(50))
    (tmp_path / "cut.npy").write_bytes((tmp_path / "cut.npy").read_bytes()[:-9])
    (tmp_path / "text.csv").write_text("1.5\n2 m\n3\n4")
    (tmp_path / "gap.csv").write_text("1,,3")
    for name, message in {
        "objects.npy": "Pickles",
        "cut.npy": "damaged",
        "text.csv": "2 m",
        "gap.csv": "lacks",
    }.items():
        with pytest.raises(harness.ConfigError, match=message):
            model(path, tmp_path / name, 1, threshold=0)


def test_from_the_command_line(cli, path):
    np.save("center.npy", [1.0, 1.0])
    options = f"scenario.path={path} scenario.center=center.npy scenario.sigma=1 scenario.threshold=2"
    code, _, _ = cli(
        "scenario=model", *options.split(), "scenario.bounds=[null,inf]", "estimator=naive_mc", "hydra.run.dir=o"
    )
    assert code == 0
    assert json.loads(Path("o/result.json").read_text())["estimate"]["value"] == pytest.approx(0.5, abs=0.025)


def test_listing_scenarios_imports_no_heavy_library():
    code = "import sys, harness.scenarios; assert not {'onnx', 'torch', 'sklearn', 'scipy.sparse'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
