"""Compiled code runs wherever its cache cannot be kept. A file in a folder's place stops even root from writing."""

import os
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import numba
import pytest

ROOT = Path(__file__).parents[1]
MODULE = "from harness.jit import cached_njit\n\n@cached_njit()\ndef double(x):\n    return 2 * x\n"
RUN = """
import pathlib, harness, harness.geometry.cover, harness.geometry.hull, harness.search.branch_and_bound
assert pathlib.Path(harness.__file__).is_relative_to(pathlib.Path.cwd())
assert harness.run("idm", estimator="naive_mc", budget=100).calls == 100
"""


def test_a_read_only_install_with_no_home_runs(tmp_path):
    package, skipped = tmp_path / "harness", shutil.ignore_patterns("__pycache__")
    shutil.copytree(ROOT / "harness", package, ignore=skipped)
    for name in ("plugins", "scenarios", "conf"):
        shutil.copytree(ROOT / name, package / name, ignore=skipped, dirs_exist_ok=True)
    for folder in {file.parent for file in package.rglob("*.py")}:
        (folder / "__pycache__").touch()
    (home := tmp_path / "home").touch()
    environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    environment |= {"HOME": str(home), "XDG_CACHE_HOME": str(home), "PYTHONPATH": str(tmp_path)}
    done = subprocess.run([sys.executable, "-c", RUN], cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")


@pytest.mark.parametrize("mishap", ["none", "damaged", "unwritable"])
def test_the_cache_is_used_unless_it_fails(mishap, tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(cache := tmp_path / "cache"))
    (file := tmp_path / "doubling.py").write_text(MODULE)
    first, second = (runpy.run_path(str(file), run_name=__name__)["double"] for _ in range(2))
    assert first(1) == 2
    if mishap == "damaged":
        next(cache.rglob("*.nbi")).write_bytes(b"")
    elif mishap == "unwritable":
        shutil.rmtree(cache)
        cache.touch()
    assert second(2) == 4 and bool(second.stats.cache_hits) == (mishap == "none")


def test_nothing_asks_numba_itself_for_a_cache():
    files = [file for folder in ("harness", "plugins", "scenarios") for file in (ROOT / folder).rglob("*.py")]
    assert [file.name for file in files if "cache=True" in file.read_text(encoding="utf-8")] == ["jit.py"]
