"""Finish a run that was interrupted, without repeating the calls in its journal."""

import argparse
from pathlib import Path
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException

from .._errors import ConfigError
from .._manifest import Manifest
from .._registry import DEFAULT_METHODS, Choice
from .._settings import MAY_CHANGE
from .outcome import ExitCode
from .single import run_and_show
from .stored import surroundings


def describe(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, help="the folder of the run")
    parser.add_argument("changes", nargs="*", metavar="OPTION=VALUE", help=f"any of {', '.join(MAY_CHANGE)}")


def perform(arguments: argparse.Namespace) -> ExitCode:
    return resume_run(arguments.folder.absolute(), arguments.plugins, _parsed(arguments.changes))


def resume_run(folder: Path, plugins: list[Path], changes: dict[str, Any]) -> ExitCode:
    manifest = Manifest.read(folder)
    if not {"scenario", *DEFAULT_METHODS} <= manifest.choices.keys():
        raise ConfigError(
            f"The run in {folder} was given Python objects, which cannot be stored. Resume it from Python: "
            "harness.run(scenario, out=FOLDER, resume=True)."
        )
    choices, settings = dict(manifest.choices), dict(manifest.settings)
    if "executor" in changes:
        choices["executor"] = Choice(str(changes["executor"]))
    for key, value in changes.items():
        if (option := key.removeprefix("executor.")) != key:
            if "executor" not in choices:
                raise ConfigError(f"{key} needs an executor. Add executor=NAME.")
            choices["executor"] = Choice(choices["executor"].name, {**choices["executor"].options, option: value})
        elif key != "executor":
            settings[key] = value
    with surroundings(manifest, plugins) as registry:
        return run_and_show(registry, choices, settings, folder, resume=True)


def _parsed(changes: list[str]) -> dict[str, Any]:
    try:
        parsed = {each.key_or_group: each.value() for each in OverridesParser.create().parse_overrides(changes)}
    except HydraException as error:
        raise ConfigError(f"Cannot read {' '.join(changes)!r}. Write OPTION=VALUE, such as workers=4.") from error
    if fixed := [key for key in parsed if key not in MAY_CHANGE and not key.startswith("executor.")]:
        raise ConfigError(f"{fixed[0]} cannot change in a resumed run. Only {', '.join(MAY_CHANGE)} can.")
    return parsed
