"""Runs the jobs that Hydra composes, and turns their outcomes into an exit code."""

import argparse
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from enum import IntEnum
from pathlib import Path

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.errors import HydraException
from hydra.types import RunMode
from omegaconf import DictConfig
from omegaconf.errors import OmegaConfBaseException

from .._errors import ConfigError, HarnessError, describe
from .._experiments import PLOT, TABLE, Context, run_experiment
from .._registry import Registry
from .._run import execute
from . import config
from .progress import ProgressDisplay
from .summary import summary


class ExitCode(IntEnum):
    DONE = 0
    RUN_ERROR = 1
    BAD_INPUT = 2
    FAILED = 3
    UNDECIDED = 4


# A sweep exits with the first of these that any job had.
WORST_FIRST = (ExitCode.BAD_INPUT, ExitCode.RUN_ERROR, ExitCode.FAILED, ExitCode.UNDECIDED, ExitCode.DONE)
VERDICT_CODES = {
    None: ExitCode.DONE,
    "pass": ExitCode.DONE,
    "fail": ExitCode.FAILED,
    "undecided": ExitCode.UNDECIDED,
}


def main(arguments: list[str] | None = None) -> int:
    """Run the command line, by default the process's own."""
    parser = argparse.ArgumentParser(prog="harness", add_help=False, allow_abbrev=False)
    parser.add_argument("--plugins", action="append", type=Path, default=[], metavar="FILE.py")
    own, for_hydra = parser.parse_known_args(arguments)
    try:
        return _run_jobs([file.resolve() for file in own.plugins], for_hydra)
    except KeyboardInterrupt:
        print("\nInterrupted.", file=sys.stderr)
        return ExitCode.RUN_ERROR
    except Exception as error:
        return _report(error)


def _run_jobs(files: list[Path], arguments: list[str]) -> ExitCode:
    registry = Registry(files)
    config.store(registry)
    codes = [ExitCode.DONE]

    @hydra.main(config_path="pkg://harness.conf", config_name="config", version_base="1.3")
    def job(composed: DictConfig) -> None:
        codes.append(_run_job(files, composed))

    with _handed_to_hydra(config.tidied(arguments)):
        try:
            job()
        except (HydraException, OmegaConfBaseException) as error:
            raise config.explain(error, registry, arguments) from error
        except OSError as error:
            raise ConfigError(f"Cannot use {error.filename}: {error.strerror}. Choose another path.") from error
    return min(codes, key=WORST_FIRST.index)


@contextmanager
def _handed_to_hydra(arguments: list[str]) -> Iterator[None]:
    """Hydra reads sys.argv, and prints errors itself and exits with 1 unless told to raise them."""
    argv, was_set = sys.argv, "HYDRA_FULL_ERROR" in os.environ
    sys.argv, os.environ["HYDRA_FULL_ERROR"] = ["harness", *arguments], "1"
    try:
        yield
    finally:
        sys.argv = argv
        if not was_set:
            del os.environ["HYDRA_FULL_ERROR"]


def _run_job(files: list[Path], composed: DictConfig) -> ExitCode:
    """One job. It raises no error, so that the rest of a sweep still runs."""
    about = HydraConfig.get()
    if about.mode == RunMode.MULTIRUN:
        print(f"\nJob {about.job.num}: {' '.join(about.overrides.task)}", flush=True)
    folder = Path(about.runtime.output_dir)
    try:
        registry = Registry(files)
        choices, settings = config.read(composed)
        with ProgressDisplay() as display:
            registry.register(display)
            scenario = choices.pop("scenario")
            if (preset := settings.pop("experiment", None)) is None:
                result = execute(registry, scenario, choices, settings, folder)
                text, code = summary(result, folder), VERDICT_CODES[result.verdict]
            else:
                exhibit = run_experiment(preset, Context(registry, choices, settings, folder, display.announce))
                text, code = f"{exhibit.text()}\n\nSaved {TABLE} and {PLOT} in {folder}", ExitCode.DONE
    except Exception as error:
        return _report(error)
    print(text, flush=True)
    return code


def _report(error: Exception) -> ExitCode:
    if os.environ.get("HARNESS_TRACEBACK"):
        sys.excepthook(type(error), error, error.__traceback__)
    if isinstance(error, HarnessError):
        print(f"error: {error}", file=sys.stderr)
    else:
        print(f"error: {describe(error)}. Set HARNESS_TRACEBACK=1 to see the traceback.", file=sys.stderr)
    return ExitCode.BAD_INPUT if isinstance(error, ConfigError) else ExitCode.RUN_ERROR
