"""Input that is too large or too deep is refused before it is built, in a short message."""

import json
from pathlib import Path

import pytest

import harness
from harness._config.yaml_limits import MAX_DEPTH, require_modest
from harness._scenario.inputs_file import read_inputs

NORMAL = "{distribution: norm, loc: 0, scale: 1}"


def nested_aliases(each="[{}]", first="[x, x]"):
    levels = [f"a{n}: &a{n} {each.format(', '.join([f'*a{n - 1}'] * 9))}" for n in range(1, 10)]
    return "\n".join([f"a0: &a0 {first}", *levels, ""])


TEXTS = {
    "aliases": (nested_aliases(), "aliases"),
    "merges": (nested_aliases("{{<<: [{}]}}", "{x: 1}"), "aliases"),
    "aliases of a long text": (f"a: &a {'x' * 100_000}\nb: [{'*a, ' * 100}]", "aliases"),
    "an alias within itself": ("a: &a [*a]", "contains itself"),
    "brackets": ("a: " + "[" * 5000 + "]" * 5000, "nested"),
    "dashes": ("- " * 5000 + "x", "nested"),
    "a chain of aliases": ("a0: &a0 x\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}]\n" for n in range(5000)), "nested"),
    "inputs": ("format: 1\ninputs:\n" + "".join(f"  x{n}: {NORMAL}\n" for n in range(10_001)), "10,000 inputs"),
    "inputs in JSON": (json.dumps({"format": 1, "inputs": {f"x{n}": {} for n in range(10_001)}}), "10,000 inputs"),
    "a long alias": ("a: *" + "x" * 100_000, "undefined alias"),
}


def assert_refused(outcome, words):
    code, _, errors = outcome
    assert code == 2 and words in errors and len(errors) < 600 and errors.count("\n") == 1


@pytest.mark.parametrize("name", TEXTS)
def test_an_immoderate_file(cli, name):
    text, words = TEXTS[name]
    Path("conf/scenario").mkdir(parents=True)
    Path("conf/scenario/big.yaml").write_text(text)
    assert_refused(cli("--config-dir=conf", "scenario=big"), words)
    assert_refused(cli("check", "--config-dir=conf", "scenario=big"), words)
    with pytest.raises(harness.ConfigError, match=words) as refusal:
        read_inputs("conf/scenario/big.yaml")
    assert len(str(refusal.value)) < 400


def test_what_is_within_the_limits_is_read(cli):
    require_modest(f"inputs:\n  x: &x {NORMAL}\n" + "".join(f"  x{n}: {{<<: *x}}\n" for n in range(9_999)))
    Path("conf/experiment").mkdir(parents=True)
    deepest = "{a: " * (MAX_DEPTH - 1) + "1" + "}" * (MAX_DEPTH - 1)
    Path("conf/experiment/deep.yaml").write_text(f"a: &a {deepest}\nb: *a")
    assert cli("--config-dir=conf", "experiment=deep", "--cfg", "job")[0] == 0


def test_a_file_that_includes_itself(cli):
    Path("conf/scenario").mkdir(parents=True)
    Path("conf/scenario/loop.yaml").write_text("defaults: [loop]")
    assert_refused(cli("--config-dir=conf", "scenario=loop"), "includes itself")


@pytest.mark.parametrize(
    ("argument", "words"),
    [
        ("scenario.sigma=" + "[" * 5000 + "]" * 5000, "nested"),
        ("scenario.sigma=" + "x" * 5000, "finite number"),
        ("scenario=" + "x" * 200, "Unknown scenario"),
        ("x" * 200 + "=1", "Unknown option"),
        ("x" * 5000 + "=1", "too long"),
        ("--" + "x" * 5000, "no flag"),
        ("budget=1e12", "estimator=naive_mc"),
        ("budget=1e300", "estimator=naive_mc"),
    ],
    ids=lambda text: text[:20],
)
def test_an_immoderate_argument(cli, argument, words):
    assert_refused(cli(argument, "hydra.run.dir=out"), words)
    assert not Path("out/run.json").exists()


@pytest.mark.parametrize(
    "estimator",
    [
        *("deep_prae", "deep_prae_ub", "deep_prae_lb", "deep_prae_mod", "lazy_ub", "lazy_lb", "monotone_band"),
        *("convex_bound", "cross_entropy", "splitting", "uniform_is", "tilted"),
    ],
)
def test_an_estimator_that_does_not_stream_names_its_largest_budget(estimator):
    inputs = dict.fromkeys("ab", {"distribution": "norm"})  # noqa: RUF024
    declared = {"monotone": {"a": 1, "b": 1}, "convex": True, "sum_of_terms": harness.SumOfTerms({"a": 1}, above=3)}
    scenario = harness.Scenario("flat", inputs, lambda x: 3 - x[:, 0], **declared)
    with pytest.raises(harness.ConfigError, match=f"budget={10**9 // (1 if estimator == 'tilted' else 2)} or less"):
        harness.run(scenario, estimator=estimator, budget=10**12)


def test_naive_monte_carlo_has_no_largest_budget():
    scenario = {"name": "emergency_braking", "median_gap": 20}
    assert harness.run(scenario, estimator={"name": "naive_mc", "stop_after_failures": 5}, budget=10**12).finished


def test_a_refused_extension_leaves_the_run_as_it_was(cli):
    assert cli("scenario=sigmoid_2d", "estimator=uniform_is", "budget=2000", "hydra.run.dir=out")[0] == 0
    before = [Path("out", name).read_bytes() for name in ("run.json", "result.json")]
    assert_refused(cli("resume", "out", "budget=1e12"), "too large")
    assert [Path("out", name).read_bytes() for name in ("run.json", "result.json")] == before
