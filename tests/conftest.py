import signal

import pytest
from hypothesis import settings

from harness._cli import main

from .stopped_runs import PLUGIN, START, launch

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")

# A shell starts a background job with Ctrl-C ignored, and the processes that tests interrupt would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture
def cli(tmp_path, monkeypatch, capfd):
    """Runs the command line in an empty folder, and returns the exit code, output and errors."""
    monkeypatch.chdir(tmp_path)

    def invoke(*arguments):
        code = main([str(argument) for argument in arguments])
        return code, *capfd.readouterr()

    return invoke


@pytest.fixture(scope="session")
def unbroken(tmp_path_factory):
    """The folder of a run of the logging plugin that nothing stopped."""
    folder = tmp_path_factory.mktemp("unbroken")
    (folder / "logged.py").write_text(PLUGIN)
    assert launch(folder, *START).communicate()[0]
    return folder / "out"
