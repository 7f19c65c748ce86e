"""Brings back the setting that a saved run had: its plugin files, its working directory and its scenario."""

from collections.abc import Iterator
from contextlib import chdir, contextmanager
from pathlib import Path

from .._campaign.records import CampaignPlan
from .._errors import ConfigError
from .._registry import Choice, Registry
from .._scenario.scenario import Scenario
from .._storage.manifest import Manifest


@contextmanager
def surroundings(manifest: Manifest | CampaignPlan, plugins: list[Path]) -> Iterator[list[Path]]:
    """Gives the plugin files: `plugins` if there are any, or else the run's own."""
    files = plugins or [Path(file) for file in manifest.plugins]
    if not plugins and (missing := [file for file in files if not file.is_file()]):
        raise ConfigError(
            f"The run used the plugin file {missing[0]}, which is gone. Give its new place with --plugins."
        )
    directory = Path(manifest.directory)
    with chdir(directory if directory.is_dir() else Path.cwd()):
        yield files


def scenario_of(manifest: Manifest, registry: Registry) -> Scenario:
    """A scenario that was given as an object is looked for under its name."""
    if "scenario" not in manifest.choices and manifest.name not in registry.factories["scenario"]:
        raise ConfigError(
            f"The scenario {manifest.name!r} was given as a Python object, which cannot be stored. Offer it under "
            "that name in a plugin file, and add --plugins FILE.py."
        )
    return registry.build("scenario", manifest.choices.get("scenario", Choice(manifest.name)))[0]
