"""`harness replay` confirms a saved failure, or says that the simulator has changed."""

from pathlib import Path

from tests.stopped_runs import PLUGIN, START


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
