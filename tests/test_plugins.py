import ast
import importlib
import json
import sys
from pathlib import Path

import pytest

import harness
from harness._evaluation.checks import RESERVED

ROOT = Path(__file__).parents[1]
HEADER = "import harness\nfrom scipy import stats\nfrom harness.hookspecs import *\n"
SCENARIO = """
def mine(limit: float, name: str = "mine"):
    return harness.Scenario(name, {"t": stats.norm()}, lambda x: MARGIN, monotone={"t": 1})

@harness.hookimpl
def harness_scenarios():
    return {"mine": mine}
"""


def plugin(source):
    Path("plugin.py").write_text(HEADER + source)
    return "--plugins", "plugin.py"


def test_an_outside_estimator_and_observer_get_the_cores_rules(cli):
    source = """
class Rash:
    def estimate(self, run):
        run.evaluator.evaluate(run.rng.standard_normal((5, 1)))
        return Findings(upper=Bound(1e-9, "certified", ("monotone",), "rash"), diagnostics={"odd": float("nan")},
                        assumptions={"monotone": Assumption("refuted", 1)})

@harness.hookimpl
def harness_estimators():
    return {"rash": Rash}

@harness.hookimpl
def harness_finished(result):
    print("observed", result.calls)
"""
    flags = plugin(SCENARIO.replace("MARGIN", "limit - x[:, 0]") + source)
    code, out, _ = cli(
        *flags, "scenario=mine", "scenario.limit=2", "scenario.name=x", "estimator=rash", "hydra.run.dir=o"
    )
    result = json.loads(Path("o/result.json").read_text())
    assert code == 0 and f"observed {5 + RESERVED}" in out
    assert (result["scenario"], result["upper"], result["diagnostics"]["odd"]) == ("x", None, None)


@pytest.mark.parametrize(
    ("source", "code", "message"),
    [
        (SCENARIO.replace("MARGIN", "x[:, None]"), 2, "one number a row"),
        (SCENARIO.replace("MARGIN", "x[:, 4]"), 2, "IndexError"),
        (SCENARIO.replace("MARGIN", "x[:, 0] * float('nan')"), 1, "NaN"),
        (SCENARIO.replace("stats.norm()", "stats.norm(0, -1)"), 2, "Input 't'"),
        (SCENARIO.replace("return harness.Scenario", "harness.Scenario"), 2, "returned NoneType"),
        (SCENARIO.replace("harness_scenarios", "harness_scenario"), 2, "Did you mean 'harness_scenarios'"),
        (SCENARIO.replace('"mine": mine', '"idm": mine'), 2, "already taken"),
        (SCENARIO.replace("@harness.hookimpl", ""), 2, "no hook"),
        ("@harness.hookimpl\ndef harness_progress(stage, calls=0): ...", 2, "default value"),
        ("@harness.hookimpl\ndef harness_progress(stage, *, calls=0): ...", 2, "default value"),
        ("def broken(:", 2, "SyntaxError"),
        ("raise OSError('no licence')", 2, "no licence"),
    ],
)
def test_a_faulty_plugin_file_gets_one_message(cli, source, code, message):
    exit_code, _, errors = cli(*plugin(source), "scenario=mine", "scenario.limit=2")
    assert exit_code == code and message in errors and "Traceback" not in errors


def test_a_plugin_is_forgotten_by_the_next_command(cli):
    assert cli(*plugin(SCENARIO), "scenario=mine", "--cfg", "job")[0] == 0
    code, _, errors = cli("scenario=mine")
    assert code == 2 and "Unknown scenario 'mine'" in errors


def test_a_required_option_is_asked_for(cli):
    code, _, errors = cli(*plugin(SCENARIO), "scenario=mine")
    assert code == 2 and "scenario.limit=VALUE" in errors


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ("raise ImportError('no simulator')", "no simulator"),
        ("raise SystemExit('no licence')", "no licence"),
        ("def harness_scenarios(): ...", "no hook"),
    ],
)
def test_a_plugin_that_raises_on_import_spoils_nothing_beside_it(cli, tmp_path, monkeypatch, request, source, cause):
    request.addfinalizer(lambda: [sys.modules.pop(name, None) for name in ("good_one", "bad_one")])
    (tmp_path / "outside-1.dist-info").mkdir()
    (tmp_path / "outside-1.dist-info/METADATA").write_text("Name: outside\nVersion: 1\n")
    (tmp_path / "outside-1.dist-info/entry_points.txt").write_text("[harness]\ngood = good_one\nbad = bad_one\n")
    (tmp_path / "good_one.py").write_text(HEADER + SCENARIO.replace("MARGIN", "limit - x[:, 0]"))
    (tmp_path / "bad_one.py").write_text(source)
    monkeypatch.syspath_prepend(tmp_path)
    result = harness.run({"name": "mine", "limit": 0}, estimator="naive_mc")
    assert result.estimate.value == pytest.approx(0.5, abs=0.025) and "'bad'" in result.warnings[-1]
    with pytest.raises(harness.ConfigError, match=cause):
        harness.run("bad")
    for arguments in (["scenario=bad"], ["check", "bad"], ["check", "scenario=bad"]):
        code, _, errors = cli(*arguments)
        assert code == 2 and cause in errors
    code, out, _ = cli("list", "scenarios")
    assert code == 0 and "mine (outside 1)" in out and cause in out.partition("Could not be loaded")[2]
    assert cli("check", "mine", "scenario.limit=4")[0] == 0
    code, out, _ = cli("check")
    assert code == 2 and "bad (outside 1)\n  FAILED   loads" in out and "built-in" not in out


def imports(folder):
    """(file, module) for each import, with relative ones resolved from the repository's root."""
    for file in (ROOT / folder).rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_text())):
            if isinstance(node, ast.Import):
                yield from ((file, alias.name) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                package = file.relative_to(ROOT).parts[: -node.level] if node.level else ()
                yield file, ".".join([*package, node.module or ""])


def test_the_examples_use_only_the_public_api():
    public = {
        name: [*importlib.import_module(name).__all__, *["signals"] * (name == "harness")]
        for name in ("harness", "harness.hookspecs", "harness.scenarios", "harness.signals")
    }
    assert {module for _, module in imports("examples") if module.startswith("harness")} <= public.keys()
    for file in (ROOT / "examples").rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_text())):
            if isinstance(node, ast.ImportFrom) and node.module in public:
                assert {alias.name for alias in node.names} <= set(public[node.module])


def test_the_core_imports_no_built_in_by_its_installed_name():
    """import-linter knows them only as the folders `plugins` and `scenarios`."""
    assert not [each for each in imports("harness") if each[1].startswith(("harness.plugins", "harness.scenarios"))]
