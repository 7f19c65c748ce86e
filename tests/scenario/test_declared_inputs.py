import dataclasses
import json

import numpy as np
import pytest
from scipy import stats

import harness

DECLARED = {
    "vitesse_é": {"distribution": "norm", "loc": 25, "scale": 2.5},
    "gap": {"distribution": "lognorm", "s": 0.2, "scale": 60},
}
CORRELATION = [[1, -0.5], [-0.5, 1]]
YAML = """format: 1
inputs:
  vitesse_é:
    distribution: norm
    loc: 25
    scale: 2.5
  gap: {distribution: lognorm, s: 2e-1, scale: 60}  # m
correlation: [[1, -5e-1], [-0.5, 1]]
fit: {rows: 100, date: 2024-01-31}
"""
JSON = json.dumps({"format": 1, "inputs": DECLARED, "correlation": CORRELATION}, indent="\t")
POINTS = np.random.default_rng(0).standard_normal((5, 2))


def scenario(inputs, **options):
    return harness.Scenario("test", inputs, lambda x: x[:, 0], **options)


def expected(**options):
    inputs = {"vitesse_é": stats.norm(25, 2.5), "gap": stats.lognorm(0.2, scale=60)}
    return scenario(inputs, **options).to_physical(POINTS)


def saved(folder, content):
    (path := folder / "inputs.yaml").write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def test_declarations_equal_scipy_objects_and_mix_with_them():
    for inputs in (DECLARED, DECLARED | {"gap": stats.lognorm(0.2, scale=60)}):
        assert np.array_equal(scenario(inputs).to_physical(POINTS), expected())


@pytest.mark.parametrize(
    "content",
    [
        *(YAML.encode(encoding) for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252")),
        YAML.replace("\n", "\r\n"),
        YAML.replace("  ", "\t").replace(": ", ":\t"),
        YAML.replace("scale: 60", "scale: 060"),
        JSON,
        JSON.encode("utf-16"),
    ],
    ids=range(10),
)
def test_a_file_reads_the_same_however_it_was_saved(tmp_path, content):
    read = scenario(saved(tmp_path, content))
    assert list(read.inputs) == list(DECLARED)
    assert np.array_equal(read.to_physical(POINTS), expected(correlation=CORRELATION))
    assert np.array_equal(dataclasses.replace(read, name="copy").to_physical(POINTS), read.to_physical(POINTS))


def test_names_stay_text_and_anchors_merge(tmp_path):
    text = "format: 1\ninputs:\n  on: &a {distribution: truncnorm, a: 0, b: .inf}\n  1: {<<: *a, loc: 3}\n"
    inputs = scenario(str(saved(tmp_path, text))).inputs
    assert {name: each.support() for name, each in inputs.items()} == {"on": (0, np.inf), "1": (3, np.inf)}


@pytest.mark.parametrize(
    ("declared", "message"),
    [
        ({"loc": 1}, "does not name its distribution"),
        ({"distribution": "normal"}, "Did you mean 'norm'"),
        ({"distribution": "poisson", "mu": 1, "scale": 2}, "takes mu, loc"),
        ({"distribution": "norm", "mean": 1}, "takes loc, scale"),
        ({"distribution": "lognorm"}, "lacks s"),
        ({"distribution": "norm", "loc": "1+"}, "has a mistake"),
        ({"distribution": "norm", "loc": True}, "plain number"),
        ({"distribution": "norm", "scale": -1}, "invalid parameters"),
    ],
)
def test_a_bad_declaration_is_explained(declared, message):
    with pytest.raises(harness.ConfigError, match=f"'x'.*{message}"):
        scenario({"x": declared})


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "format: 2"),
        (YAML.replace("format: 1", "format: 3"), "has format 3"),
        (YAML.replace("correlation", "corelation"), "Did you mean 'correlation'"),
        (YAML.replace("  gap", "  vitesse_é"), "twice"),
        (JSON.replace('"loc"', '"scale"'), "twice"),
        (YAML.replace("2.5", "2,5"), "(?s:.)*decimal point"),
        (YAML.replace("2e-1", "0,2"), "decimal point"),
        (YAML.replace("-0.5", "-0,5"), "2 rows of 2"),
        (YAML.replace("    loc", "\tloc"), "tabs and spaces"),
        (YAML.replace("loc: 25", "loc: !!python/object/apply:float [25]"), "line 5"),
        ("format: 1\ninputs: [a, b]", "for each input"),
        (b"PK\x03\x04\x00", "not text"),
        (YAML.encode() + b"# \xe9", "partly UTF-8"),
    ],
    ids=range(13),
)
def test_a_bad_file_is_explained(tmp_path, content, message):
    with pytest.raises(harness.ConfigError, match=rf"inputs\.yaml.*{message}"):
        scenario(saved(tmp_path, content))


def test_a_missing_file_and_a_second_correlation_are_refused(tmp_path):
    with pytest.raises(harness.ConfigError, match="No such file"):
        scenario(tmp_path / "none.yaml")
    with pytest.raises(harness.ConfigError, match="both"):
        scenario(saved(tmp_path, YAML), correlation=np.eye(2))
