"""What the first release stored still opens. `files/` holds its output, with only the paths made relative."""

import json
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import harness

FILES = Path(__file__).parent / "files"
TRUTHS = {"killed_slow": stats.norm.sf(4.5 / 2**0.5), "killed_vectorised": stats.norm.sf(10 / 6**0.5)}

same_python = pytest.mark.skipif(sys.version_info[:2] != (3, 11), reason="a run resumes on the Python that began it")


@pytest.fixture(autouse=True)
def copied(cli):
    shutil.copytree(FILES, ".", dirs_exist_ok=True)


def result_in(folder):
    return json.loads(Path(folder, "result.json").read_text())


@pytest.mark.parametrize(
    ("folder", "shown"),
    [
        ("finished", "7.95e-05"),
        ("campaign", "1.84e-02"),
        ("command", "7.22e-02"),
        ("killed_slow", "interrupted"),
        ("killed_vectorised", "interrupted"),
    ],
)
def test_a_report_is_rebuilt(folder, shown, cli):
    assert cli("report", folder)[0] == 0
    page = Path(folder, "report.html").read_text(encoding="utf-8")
    assert shown in page and (shown == "interrupted" or 'id="lack"' not in page)


def test_a_failure_replays(cli):
    code, output, _ = cli("replay", "finished")
    assert code == 0 and "Confirmed" in output


@same_python
@pytest.mark.parametrize(("folder", "code", "shown"), [("finished", 0, "7.95e-05"), ("campaign", 4, "1.84e-02")])
def test_what_is_finished_is_shown_again_with_no_call(folder, code, shown, cli):
    outcome = cli("resume", folder)
    assert outcome[0] == code and shown in outcome[1] and not Path("calls.log").exists()


@same_python
@pytest.mark.parametrize("folder", TRUTHS)
def test_a_killed_run_resumes(folder, cli):
    assert cli("resume", folder)[0] == 0
    result = result_in(folder)
    assert result["lower"]["value"] < TRUTHS[folder] < result["upper"]["value"]


def test_the_fitted_inputs_file_opens():
    scenario = harness.Scenario("fitted", "drives.inputs.yaml", np.zeros)
    assert scenario.named(np.zeros(3))["gap"] == pytest.approx(59.6908)
    assert scenario.correlation[0][1] == -0.407678 and scenario.source.extents["speed"].rows == 2000


def test_the_example_plugin_runs_unchanged(cli):
    options = ["scenario=emergency_braking", "sampler=rays", "estimator=shifted", "hydra.run.dir=out"]
    assert cli("--plugins", "rays.py", *options)[0] == cli("check", "rays.py")[0] == 0
    estimate = result_in("out")["estimate"]
    assert abs(estimate["value"] - 2.325e-7) < 4.5 * estimate["std_error"]
