"""A run that is stopped in any way reaches the result of an unbroken one, and pays for no journalled call twice."""

import json
import os
import shutil
import signal
from collections import Counter

import numpy as np
import psutil
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import harness
from harness._evaluation.records import sealed
from tests.helpers import Counted, figures, half_space, normal_scenario
from tests.stopped_runs import PLUGIN, START, broken_run, held_at, launch, release

pytestmark = pytest.mark.usefixtures("blank_reports")


def stored(folder):
    content = json.loads((folder / "result.json").read_text())
    return figures(content), (folder / "failures.csv").read_text()


def repeats(folder):
    counts = Counter((folder / "calls.log").read_text().split())
    return counts.total() - len(counts)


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
@pytest.mark.sampled(2)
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
    broken_run(half_space(2), tmp_path, estimator="naive_mc")
    (tmp_path / name).write_bytes(sealed({"format": 3}))
    with pytest.raises(harness.ConfigError, match="Upgrade"):
        harness.run(half_space(2), out=tmp_path, resume=True)
