"""The folder's lock under Windows' rules, and on a file system without `flock`. Both are mocked."""

import errno
import fcntl
import os
import re
from pathlib import Path

import psutil
import pytest

import harness
from harness._storage import folder
from harness._storage.folder import LOCK, Folder
from tests.helpers import half_space, normal_scenario


@pytest.fixture
def windows(monkeypatch):
    unlink = Path.unlink

    def unlink_unless_open(path, missing_ok=False):
        if str(path.resolve()) in [file.path for file in psutil.Process().open_files()]:
            raise PermissionError(errno.EACCES, "The file is being used by another process")
        unlink(path, missing_ok)

    monkeypatch.setattr(Path, "unlink", unlink_unless_open)
    monkeypatch.setattr(folder, "_DELETES_OPEN_FILES", False)


@pytest.fixture(params=[errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP], ids=errno.errorcode.get)
def no_flock(request, monkeypatch):
    def flock(file, operation):
        raise OSError(request.param, os.strerror(request.param))

    monkeypatch.setattr(fcntl, "flock", flock)


def naive(scenario, out):
    return harness.run(scenario, estimator="naive_mc", budget=100, out=out)


def test_a_refused_run_on_windows_leaves_its_folder_empty(windows, tmp_path):
    with pytest.raises(harness.ConfigError, match="margin returned"):
        naive(normal_scenario(lambda x: x.T), tmp_path)
    assert list(tmp_path.iterdir()) == []
    assert naive(half_space(1), tmp_path).calls == 100


def test_a_refused_campaign_on_windows_leaves_no_lock(windows, cli, tmp_path):
    code, _, errors = cli("-m", "scenario=sigmoid_2d", "estimator=naive_mc,missing", "hydra.sweep.dir=out")
    assert code == 2 and "Traceback" not in errors and list((tmp_path / "out").glob("*")) == []


def test_without_flock_a_folder_is_still_held_by_one_run(no_flock, tmp_path):
    with Folder(tmp_path).held(), pytest.raises(harness.ConfigError, match="in use"):
        naive(half_space(1), tmp_path)
    assert naive(half_space(1), tmp_path).calls == 100 and not (tmp_path / LOCK).exists()


def test_without_flock_the_lock_of_a_killed_run_is_named(no_flock, tmp_path):
    (tmp_path / LOCK).write_text("4321\nanother-node\n")
    with pytest.raises(harness.ConfigError, match=f"If no run is using.*delete {re.escape(str(tmp_path / LOCK))}"):
        naive(half_space(1), tmp_path)
    (tmp_path / LOCK).unlink()
    assert naive(half_space(1), tmp_path).calls == 100


def test_a_real_lock_is_never_offered_for_deletion(tmp_path):
    with Folder(tmp_path).held(), pytest.raises(harness.ConfigError, match="Wait for that"):
        naive(half_space(1), tmp_path)
