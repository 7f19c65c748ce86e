"""Criteria and severity at the terminal."""

from dataclasses import replace
from pathlib import Path

import harness
from harness._cli.summary import summary
from harness._report.run import write_run_report
from harness._results.findings import FitError
from harness._storage.folder import Folder
from tests.report import closing
from tests.report.files import stored, text_of

START = ("--plugins", closing.__file__, "scenario=closing", "estimator=naive_mc", "budget=600", "hydra.run.dir=out")


def test_a_run_is_decided_anew_on_severity_and_replayed(cli):
    code, output, _ = cli(*START, "require=0.1", "signals_mb=5")
    result = stored("out")
    assert code == 3 and closing.ODD in output.splitlines()[1] and "light: load < 3" in output
    assert f"expected {result['severity']['value']:.2e}" in output
    assert f"broken with probability {result['criteria'][closing.ODD]['value']:.2e}" in output

    code, output, _ = cli("resume", "out", "measure=severity", "require=2")
    assert code == 0 and "pass: for the expected severity" in output and "assumes severity <= 1" in output
    assert "require=2.0 measure=severity signals_mb=5.0" in text_of(Path("out"), "reproduce")

    code, output, _ = cli("replay", "out")
    assert code == 0 and f"{closing.ODD} at 4 s: always(gap > 0)" in output and "light" not in output
    assert Path("out/replay.png").read_bytes().startswith(b"\x89PNG")

    Path("new.yaml").write_text("format: 2\ninputs:\n  speed: {distribution: norm, loc: 10.05, scale: 1}\n")
    code, output, _ = cli("reweight", "out", "--inputs", "new.yaml")
    assert code == 0 and "The expected severity is not reweighted" in output


def test_a_limit_on_severity_is_never_compared_with_the_probability(tmp_path):
    options = {"estimator": "naive_mc", "budget": 200, "measure": "severity", "require": 0.15}
    scenario = replace(closing.scenario(), description="a\x1b[2Jb")
    result = harness.run(scenario, out=tmp_path, **options)
    result = replace(result, fit_error=FitError(0.1, 0.2, 20, 1), criteria={"light": None})
    Folder(tmp_path).write_json("result.json", result.to_dict())
    write_run_report(tmp_path)
    for text in (
        " ".join(summary(result, tmp_path).split()),
        text_of(tmp_path, "basis") + text_of(tmp_path, "criteria"),
    ):
        assert "1.00e-01 to 2.00e-01" in text and "lies within this range" not in text
        assert "no figure" in text and "\x1b" not in text
