"""Hands the command line to Hydra, which composes one job or sweeps many."""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path

import hydra
from hydra.errors import HydraException
from omegaconf import DictConfig
from omegaconf.errors import OmegaConfBaseException

from .._errors import ConfigError, brief
from .._registry import Registry
from . import config
from .flags import hydra_flags
from .launched import as_death
from .outcome import ExitCode, exit_as_error, worst
from .overrides import deferred, quoted, tidied
from .sweep import Refusal, Sweep
from .task import Task


def run_jobs(files: list[Path], arguments: list[str], resumed: Path | None = None) -> ExitCode:
    """`resumed` is the folder of the campaign that these arguments began."""
    flags = hydra_flags(tidied(arguments))
    only_prints = flags.help or flags.hydra_help or flags.shell_completion  # and then Hydra itself exits
    registry = Registry(files)
    config.store(registry)
    task = Task(files, os.getpid())

    @hydra.main(config_path="pkg://harness.conf", config_name="config", version_base="1.3")
    def job(composed: DictConfig) -> None:
        task(composed)

    given = arguments if resumed is None else [*arguments, f"hydra.sweep.dir={quoted(str(resumed))}"]
    with Sweep(files, arguments, resumed is not None) as sweep:
        try:
            with nullcontext() if only_prints else exit_as_error():
                _launch(job, tidied(given), sweep)
        except Refusal as refusal:
            raise refusal.cause from None
        except (HydraException, OmegaConfBaseException, RecursionError) as error:
            raise config.explain(error, registry, arguments) from error
        except BrokenPipeError:
            raise
        except OSError as error:
            path = brief(str(error.filename), 300)
            raise ConfigError(f"Cannot use {path}: {error.strerror}. Choose another path.") from error
        except Exception as error:
            if death := as_death(error):
                raise death from error
            raise
    return worst([*task.codes, sweep.code])


def _launch(job: Callable[[], None], arguments: list[str], sweep: Sweep) -> None:
    """Before a sweep, Hydra tries the fixed options on the default plugins, though the jobs may choose others."""
    try:
        with _handed_to_hydra(arguments):
            job()
    except HydraException as error:
        if sweep.begun or not config.refused_option(error):
            raise
        try:
            with _handed_to_hydra(deferred(arguments)):
                job()
        except HydraException:
            if sweep.begun:
                raise
            raise error from error.__cause__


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
