"""Runs the jobs that Hydra composes, and turns their outcomes into an exit code."""

import os
import sys
from collections.abc import Iterator
from contextlib import chdir, contextmanager
from pathlib import Path

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.errors import HydraException
from hydra.types import RunMode
from omegaconf import DictConfig
from omegaconf.errors import OmegaConfBaseException

from .._errors import ConfigError
from .._experiments import PLOT, TABLE, Context, run_experiment
from .._registry import Registry
from . import config
from .outcome import ExitCode, report, worst
from .progress import ProgressDisplay
from .single import run_and_show


def run_jobs(files: list[Path], arguments: list[str]) -> ExitCode:
    registry = Registry(files)
    config.store(registry)
    codes = [ExitCode.DONE]

    @hydra.main(config_path="pkg://harness.conf", config_name="config", version_base="1.3")
    def job(composed: DictConfig) -> None:
        with chdir(HydraConfig.get().runtime.cwd):  # relative paths mean the same under hydra.job.chdir
            codes.append(_run_job(files, composed))

    with _handed_to_hydra(config.tidied(arguments)):
        try:
            job()
        except (HydraException, OmegaConfBaseException) as error:
            raise config.explain(error, registry, arguments) from error
        except OSError as error:
            raise ConfigError(f"Cannot use {error.filename}: {error.strerror}. Choose another path.") from error
    return worst(codes)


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
        if (preset := settings.pop("experiment", None)) is None:
            return run_and_show(registry, choices, settings, folder)
        del choices["scenario"]
        with ProgressDisplay() as display:
            registry.register(display)
            exhibit = run_experiment(preset, Context(registry, choices, settings, folder, display.announce))
    except Exception as error:
        return report(error)
    print(f"{exhibit.text()}\n\nSaved {TABLE} and {PLOT} in {folder}", flush=True)
    return ExitCode.DONE
