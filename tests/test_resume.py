"""A run that is stopped in any way reaches the result of an unbroken one, and pays for no journalled call twice."""

import json
import logging
import os
import shutil
import signal
import subprocess
import sys
import time
from collections import Counter, deque
from dataclasses import dataclass, field
from datetime import timedelta
from decimal import Decimal
from pathlib import Path

import numpy as np
import psutil
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from scipy import stats

import harness
from harness._fingerprint import Fingerprint

from .helpers import Counted, figures, half_space, normal_scenario

PLUGIN = """
import os, time
from pathlib import Path
from scipy import stats
import harness

def logged(limit: float = 3.0):
    def margin(x, seeds):
        with open("calls.log", "a") as log:
            log.write("".join(f"{seed}\\n" for seed in seeds))
            log.flush()
            if Path("hold").exists() and log.tell() > int(Path("hold").read_text()):
                Path("holding").touch()
                time.sleep(600)
        return limit - x[:, 0] - 0.3 * x[:, 1] + seeds % 7 / 100
    return harness.Scenario("logged", {"a": stats.norm(), "b": stats.gamma(3)}, margin, batch_size=5)

@harness.hookimpl
def harness_scenarios():
    return {"logged": logged}
"""
START = ["--plugins", "logged.py", "scenario=logged", "scenario.limit=4.5", "budget=1000", "hydra.run.dir=out"]
BYTES_A_CALL = 10.5


def stored(folder):
    content = json.loads((folder / "result.json").read_text())
    return figures(content), (folder / "failures.csv").read_text()


def launch(folder, *arguments, **options):
    command = [sys.executable, "-m", "harness", *arguments]
    return subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **options)


def held_at(folder, call, *arguments):
    (folder / "hold").write_text(str(int(call * BYTES_A_CALL)))
    process = launch(folder, *arguments)
    while not (folder / "holding").exists():
        assert process.poll() is None, process.communicate()
        time.sleep(0.02)
    return process


def release(folder):
    (folder / "hold").unlink()
    (folder / "holding").unlink()


def repeats(folder):
    counts = Counter((folder / "calls.log").read_text().split())
    return counts.total() - len(counts)


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    folder = tmp_path_factory.mktemp("unbroken")
    (folder / "logged.py").write_text(PLUGIN)
    assert launch(folder, *START).communicate()[0]
    return folder / "out"


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "logged.py").write_text(PLUGIN)
    return tmp_path


def test_a_run_killed_again_and_again_ends_as_an_unbroken_one(folder, unbroken, cli, monkeypatch):
    stops = [(0, signal.SIGKILL), (200, signal.SIGINT), (500, signal.SIGTERM), (900, signal.SIGKILL)]
    for call, how in stops:
        process = held_at(folder, call, *(["resume", "out"] if call else START))
        if call == 200:
            code, _, errors = cli("resume", "out")
            assert code == 2 and "in use" in errors
        process.send_signal(how)
        errors = process.communicate()[1]
        assert how == signal.SIGKILL or (process.returncode == 1 and "harness resume" in errors)
        assert "Traceback" not in errors and stored_status(folder) == "interrupted"
        release(folder)
    monkeypatch.chdir("/")
    assert cli("resume", folder / "out")[0] == 0
    assert stored(folder / "out") == stored(unbroken) and repeats(folder) <= 5 * len(stops)


def stored_status(folder):
    return json.loads((folder / "out/result.json").read_text())["status"]


@pytest.mark.parametrize("executor", ["processes", "dask"])
def test_workers_end_with_a_killed_run_which_resumes_on_another_executor(executor, folder, unbroken, cli):
    process = held_at(folder, 400, *START, "workers=2", f"executor={executor}")
    workers = psutil.Process(process.pid).children(recursive=True)
    process.kill()
    process.communicate(timeout=30)  # the workers hold its output open
    assert workers and all(each.status() == "zombie" for each in psutil.wait_procs(workers, timeout=1)[1])
    release(folder)
    assert cli("resume", "out", "executor=serial", "workers=1")[0] == 0
    assert stored(folder / "out") == stored(unbroken) and repeats(folder) <= 5 * 4


def test_a_full_disk_stops_the_run_and_loses_only_the_last_batch(folder, unbroken, cli):
    resource = pytest.importorskip("resource")
    process = launch(folder, *START, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (30_000, 30_000)))
    errors = process.communicate()[1]
    assert process.returncode == 1 and "make room" in errors and "Traceback" not in errors
    assert cli("resume", "out")[0] == 0
    assert stored(folder / "out") == stored(unbroken) and repeats(folder) <= 5


def test_a_finished_run_is_shown_again_and_left_alone(unbroken, cli):
    before = {file: file.read_bytes() for file in [*unbroken.iterdir(), unbroken.parent / "calls.log"]}
    code, output, _ = cli("resume", unbroken)
    assert code == 0 and "Estimate" in output and before == {file: file.read_bytes() for file in before}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["nowhere"], "holds no run"),
        ([], "required"),
        (["{}", "seed=1"], "cannot change"),
        (["{}", "=="], "Cannot read"),
    ],
)
def test_bad_requests_to_resume(arguments, message, unbroken, cli):
    code, _, errors = cli("resume", *(each.format(unbroken) for each in arguments))
    assert code == 2 and message in errors


def test_an_edited_plugin_file_is_refused_unless_only_its_comments_changed(folder):
    process = held_at(folder, 100, *START)
    process.kill()
    process.communicate()
    release(folder)
    (folder / "logged.py").write_text(PLUGIN.replace("0.3", "0.31"))
    assert "has changed" in launch(folder, "resume", "out").communicate()[1]
    (folder / "logged.py").write_text("# Reviewed.\n" + PLUGIN)
    assert "Estimate" in launch(folder, "resume", "out").communicate()[0]


def broken_run(scenario, folder, keep=0.5, **options):
    """A finished run's result, and its folder as a crash would have left it."""
    result = harness.run(scenario, out=folder, **options)
    journal = (folder / "journal.jsonl").read_bytes()
    (folder / "journal.jsonl").write_bytes(journal[: int(keep * len(journal))])
    (folder / "result.json").unlink()
    return result


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=25)
@given(st.floats(0, 1), st.sampled_from([b"", b"\0" * 50, b"\n{}\n\xff"]), st.floats(0, 1))
def test_a_journal_cut_or_damaged_anywhere_resumes(tmp_path, keep, junk, flipped):
    shutil.rmtree(tmp_path)
    margin = Counted(lambda x: np.where(x[:, 1] > 2.5, np.nan, 2 - x[:, 0]))
    scenario = normal_scenario(margin)
    whole = broken_run(scenario, tmp_path, keep, estimator="cross_entropy", budget=2000, retries=0, max_fault_share=1)
    journal = bytearray((tmp_path / "journal.jsonl").read_bytes() + junk)
    if journal:
        journal[int(flipped * (len(journal) - 1))] ^= 1
    (tmp_path / "journal.jsonl").write_bytes(journal)
    assert figures(harness.run(scenario, out=tmp_path, resume=True)) == figures(whole)
    (tmp_path / "result.json").unlink()
    paid = margin.rows
    assert figures(harness.run(scenario, out=tmp_path, resume=True)) == figures(whole) and margin.rows == paid


def shifted(limit, outcome=lambda margin: margin):
    return normal_scenario(lambda x: outcome(limit - x[:, 0]))


@pytest.mark.parametrize(
    ("before", "after", "options"),
    [
        (shifted(2.0), shifted(2.001), {}),
        (shifted(2.0, np.sign), shifted(2.001, np.sign), {}),
        (shifted(2.0), normal_scenario(lambda x: 2.5 - x[:, 0]), {}),
        (half_space(2), half_space(2, signs=1), {}),
        (half_space(2), half_space(2, correlation=[[1, 0.1], [0.1, 1]]), {}),
        (half_space(2), harness.Scenario("test", {"x0": stats.norm(), "x1": stats.t(9)}, half_space(2).margin), {}),
        (half_space(2), half_space(2), {"seed": 1}),
        (half_space(2), half_space(2), {"estimator": "splitting"}),
    ],
)
def test_a_changed_scenario_or_setting_is_refused_and_nothing_is_lost(before, after, options, tmp_path):
    whole = broken_run(before, tmp_path, estimator="naive_mc")
    files = {file: file.read_bytes() for file in tmp_path.iterdir()}
    with pytest.raises(harness.ConfigError, match="Restore it"):
        harness.run(after, out=tmp_path, resume=True, **options)
    assert files == {file: file.read_bytes() for file in tmp_path.iterdir()}
    assert figures(harness.run(before, out=tmp_path, resume=True)) == figures(whole)


def test_a_margin_that_holds_another_count_is_the_same_scenario(tmp_path):
    margin = Counted(lambda x: 2 - x[:, 0])
    whole = broken_run(normal_scenario(margin), tmp_path, keep=1, estimator="naive_mc")
    margin.rows = 7
    with pytest.warns(UserWarning, match="holds other values"):
        assert figures(harness.run(normal_scenario(margin), out=tmp_path, resume=True)) == figures(whole)
    assert 7 < margin.rows <= 7 + 9


@pytest.mark.parametrize(
    "source",
    [
        "@dataclass(slots=True)\nclass Car:\n limit: float = field(default_factory=float)\ncar = Car(LIMIT)",
        "class Car:\n @property\n def limit(self): return LIMIT\ncar = Car()",
        "class Car:\n @staticmethod\n def get(): return LIMIT\n limit = property(lambda self: Car.get())\ncar = Car()",
        "class Car:\n limits = [LIMIT]\n limit = property(lambda self: self.limits[0])\ncar = Car()",
    ],
)
def test_a_change_is_seen_wherever_the_margin_keeps_it(source, tmp_path):
    def scenario(limit):
        names = {"__name__": __name__, "dataclass": dataclass, "field": field}
        exec(source.replace("LIMIT", str(limit)), names)
        car = names["car"]
        return normal_scenario(lambda x: car.limit - x[:, 0])

    harness.run(scenario(5.0), estimator="naive_mc", out=tmp_path)
    assert harness.run(scenario(5.0), out=tmp_path, resume=True).estimate.value == 0
    with pytest.raises(harness.ConfigError, match="has changed"):
        harness.run(scenario(1.0), out=tmp_path, resume=True)


@pytest.mark.parametrize(
    "held",
    [
        timedelta,
        Decimal,
        range,
        lambda value: deque([value]),
        lambda value: bytearray([value]),
        lambda value: np.array(["car", value], object),
        lambda value: np.array([(1, value)], np.dtype("u1,f8", align=True)),
        lambda value: np.zeros(6).reshape(value, -1),
        lambda value: {2: min, 3: max}[value],
        lambda value: {2: np.minimum, 3: np.maximum}[value],
        lambda value: {2: (31, 1), 3: (3, 11)}[value],
        lambda value: {2: [[1], [2, 3]], 3: [[1, 2], [3]]}[value],
        lambda value: {"road": [(metre, 0) for metre in range(25_000)], "limit": {"speed": value}},
    ],
)
def test_any_kind_of_held_value_is_seen_and_a_generators_state_is_not(held):
    def fingerprint(value):
        kept = held(value), np.random.default_rng(), stats.norm(), logging.getLogger(str(time.monotonic_ns()))
        return Fingerprint.of(normal_scenario(lambda x: kept))

    assert fingerprint(2) == fingerprint(2) != fingerprint(3)


def test_correlations_that_agree_on_the_diagonal_differ():
    first, second = (Fingerprint.of(half_space(2, correlation=[[1, each], [each, 1]])) for each in (0.6, 0.8))
    assert first.declared != second.declared


@pytest.mark.parametrize(
    "source",
    [
        "import car.sim\nmargin = lambda x: car.sim.gap(x)",
        "def build():\n from car import sim\n return lambda x: sim.gap(x)\nmargin = build()",
        "def margin(x):\n from car.sim import gap\n return gap(x)",
        "def margin(x):\n from car import front\n return front.sim.gap(x)",
    ],
)
def test_an_edited_module_is_refused_however_it_is_imported(source, tmp_path, monkeypatch):
    (car := tmp_path / "car").mkdir()
    (car / "front.py").write_text("from . import sim")
    (car / "sim.py").write_text(original := "def gap(x): return 3 - x[:, 0]")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def resumed():
        try:
            exec(source, names := {})
            return harness.run(normal_scenario(names["margin"]), estimator="naive_mc", out=tmp_path / "o", resume=True)
        finally:
            for name in ("car", "car.sim", "car.front"):
                sys.modules.pop(name, None)

    whole = resumed()
    (car / "sim.py").write_text(original.replace("3", "2"))
    with pytest.raises(harness.ConfigError, match="code differs"):
        resumed()
    (car / "sim.py").write_text(f"# Reviewed.\n{original}")
    assert figures(resumed()) == figures(whole)


def test_a_parameter_of_another_way_of_failing_is_a_change(tmp_path):
    def scenario(limit):
        return normal_scenario(lambda x: np.minimum(3 - x[:, 0], 10 * (limit - x[:, 1])))

    harness.run(scenario(40), estimator="naive_mc", out=tmp_path)
    with pytest.raises(harness.ConfigError, match="has changed"):
        harness.run(scenario(3), out=tmp_path, resume=True)


def test_every_call_of_an_outage_is_made_again(tmp_path):
    (left := tmp_path / "calls_left").write_text("300")

    def margin(x):
        if not (calls := int(left.read_text())):
            raise ConnectionError("licence server")
        left.write_text(str(calls - 1))
        return 2 - x[:, 0]

    scenario, options = normal_scenario(margin, batch_size=1), {"estimator": "naive_mc", "budget": 1000}
    for calls in (50, 2000):
        with pytest.raises(harness.RunError, match="licence"):
            harness.run(scenario, out=tmp_path / "out", resume=True, **options)
        left.write_text(str(calls))
    resumed = harness.run(scenario, out=tmp_path / "out", resume=True)
    (tmp_path / "out/result.json").unlink()
    again = harness.run(scenario, out=tmp_path / "out", resume=True)
    assert left.read_text() == str(2000 - 650)
    assert figures(resumed) == figures(again) == figures(harness.run(scenario, **options))


@pytest.mark.parametrize(
    ("batch_size", "outages"),
    [
        (1, ["np.where(seeds % 10 < 8, np.nan, y)", "y if call < 5 else stop()"]),
        (100, ["np.where(calls < 390, y, np.nan)"]),
    ],
    ids=["the retry is interrupted", "it starts within a batch"],
)
def test_no_fault_of_an_outage_is_left(batch_size, outages, tmp_path, monkeypatch):
    def stop():
        raise KeyboardInterrupt

    def margin(x, seeds):
        call = int(os.environ["CALL"])
        os.environ["CALL"] = str(call + len(x))
        y = np.where((x[:, 1] > 2) & (batch_size > 1), np.nan, 2.5 - x[:, 0])
        state = {"np": np, "stop": stop, "y": y, "seeds": seeds, "call": call, "calls": call + np.arange(len(x))}
        return eval(os.getenv("OUTAGE"), state)

    def run(outage, **options):
        monkeypatch.setenv("CALL", "0")
        monkeypatch.setenv("OUTAGE", outage)
        return harness.run(normal_scenario(margin, batch_size=batch_size), estimator="naive_mc", budget=2000, **options)

    for outage in outages:
        with pytest.raises((harness.RunError, KeyboardInterrupt)):
            run(outage, out=tmp_path, resume=True)
    assert figures(run("y", out=tmp_path, resume=True)) == figures(run("y"))


def test_a_run_that_faults_stopped_resumes_once_their_cause_is_gone(tmp_path):
    licence = tmp_path / "licence"
    scenario = normal_scenario(lambda x: float(licence.read_text()) - x[:, 0])
    with pytest.raises(harness.RunError, match="FileNotFoundError"):
        harness.run(scenario, estimator="naive_mc", out=tmp_path / "out")
    licence.write_text("2")
    resumed = harness.run(scenario, out=tmp_path / "out", resume=True)
    assert figures(resumed) == figures(harness.run(scenario, estimator="naive_mc"))
    assert not (tmp_path / "out/faults.csv").exists()


def test_a_run_from_python_says_how_to_resume_it(tmp_path, cli):
    broken_run(half_space(2), tmp_path / "out", estimator="naive_mc")
    code, _, errors = cli("resume", "out")
    assert code == 2 and "resume=True" in errors


@pytest.mark.parametrize("name", ["run.json", "journal.jsonl"])
def test_a_later_format_is_refused(name, tmp_path):
    from harness._calls.journal import _sealed

    broken_run(half_space(2), tmp_path, estimator="naive_mc")
    (tmp_path / name).write_bytes(_sealed({"format": 2}))
    with pytest.raises(harness.ConfigError, match="Upgrade"):
        harness.run(half_space(2), out=tmp_path, resume=True)


def test_replay_confirms_any_saved_failure_with_its_seed(unbroken, cli):
    for row in ([], ["--row", "17"]):
        code, output, _ = cli("replay", unbroken, *row)
        assert code == 0 and "Confirmed" in output and "with seed" in output
    code, _, errors = cli("replay", unbroken, "--row", "0")
    assert code == 2 and "--row from 1" in errors


def test_replay_notices_a_changed_simulator(unbroken, cli):
    Path("other.py").write_text(PLUGIN.replace("0.3", "0.31"))
    code, _, errors = cli("replay", unbroken, "--plugins", "other.py")
    assert code == 1 and "has changed" in errors


def test_replay_is_not_fooled_by_huge_margins(cli):
    margin = "Path('on').exists() + 1 - x[:, 0] - 1e9 * (x[:, 0] > 1.2)"
    plugin = PLUGIN.replace("limit - x[:, 0] - 0.3 * x[:, 1]", margin)
    Path("logged.py").write_text(plugin)
    assert cli(*START, "estimator=naive_mc")[0] == cli("replay", "out")[0] == 0
    Path("on").touch()
    assert cli("replay", "out")[0] == 1


def test_replay_plots_the_trajectories(cli):
    assert cli("scenario=idm", "budget=1000", "hydra.run.dir=out")[0] == 0
    assert cli("replay", "out")[0] == 0 and Path("out/replay.png").read_bytes().startswith(b"\x89PNG")
