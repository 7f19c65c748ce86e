"""Categories from text, and the laws that depend on them."""

import numpy as np
import pytest
import yaml

import harness

from .helpers import fitted, written


def test_labels_that_differ_in_case_or_spacing_are_one_and_weights_set_their_shares(tmp_path):
    table = {"rain": ["light rain", "None", "Light  Rain", "light rain", "None"] * 8, "w": [1, 3, 1, 1, 4] * 8}
    declared = fitted(tmp_path, table, weights="w").declaration()
    assert declared == {"inputs": {"rain": {"categories": {"light rain": 0.3, "None": 0.7}}}, "correlation": None}


def test_a_column_is_fitted_given_the_category_that_it_depends_on(rng, tmp_path):
    rows = 3000
    road = np.r_[["ice"] * 5, rng.choice(["dry", "wet"], rows - 5)]
    table = {
        "speed": rng.normal(20, 2, rows),
        "grip": np.where(road == "dry", 0.9, rng.normal(0.6, 0.05, rows)),
        "light": rng.choice(["day", "night"], rows),
        "road": road,
        "kind": np.where(rng.random(rows) < np.where(road == "dry", 0.1, 0.4), "truck", "car"),
        "gap": rng.normal(0, np.where(road == "dry", 1, 2)),
    }
    fit = fitted(tmp_path, table, dependence="gaussian")
    inputs = fit.declaration()["inputs"]
    assert list(inputs) == ["speed", "road", "grip", "gap", "light", "kind"]
    assert {name: each["given"] for name, each in inputs.items() if "given" in each} == dict.fromkeys(
        ["grip", "kind", "gap"], "road"
    )
    grip, trucks = (
        inputs["grip"]["cases"],
        {label: each["categories"]["truck"] for label, each in inputs["kind"]["cases"].items()},
    )
    assert grip["dry"] == 0.9 and grip["wet"]["loc"] == pytest.approx(0.6, abs=0.006)
    assert trucks == pytest.approx({"dry": 0.1, "wet": 0.4, "ice": 0.25}, abs=0.057)  # ice takes the pooled law
    assert any("'ice'" in doubt and "follows all rows" in doubt for doubt in fit.doubts)


def test_labels_and_names_stay_text_in_the_file(rng, tmp_path):
    labels = ["yes", "1e3", "it's: #1", "~", "a\\b", "2024-01", "*x", "<<", "=", "[é]"]
    path = written(fitted(tmp_path, {"on": rng.choice(labels, 300), "1e3 m": rng.normal(size=300)}), tmp_path)
    content = yaml.safe_load(text := path.read_text(encoding="utf-8"))
    assert list(content["inputs"]) == ["1e3 m", "on"] and set(content["inputs"]["on"]["categories"]) == set(labels)
    assert '"1e3"' in text and list(harness.Scenario("fit", path, np.zeros).inputs["on"].shares) == sorted(labels)
    assert not any(isinstance(token, yaml.AnchorToken) for token in yaml.scan(text[:5000].rpartition("\n")[0]))
