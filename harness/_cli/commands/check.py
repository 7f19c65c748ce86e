"""Try plugins against the contract, and name the likely mistakes.

With no target it checks the --plugins files, or else every installed outside plugin, or else the built-ins.
"""

import argparse
import textwrap
from collections import Counter
from pathlib import Path

import hydra
from hydra.errors import HydraException
from omegaconf.errors import OmegaConfBaseException

from ..._errors import ConfigError
from ..._kit.checking import Examination
from ..._kit.checks import Line
from ..._kit.selection import is_file, select
from ..._registry import Choice, Registry
from .. import config
from ..outcome import ExitCode
from ..overrides import quoted, tidied

WIDTH = 120


def describe(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "targets", nargs="*", metavar="TARGET", help="a NAME, a KIND, a FILE.py, KIND=NAME or KIND.OPTION=VALUE"
    )
    parser.add_argument("--config-dir", type=Path, metavar="FOLDER", help="holds scenario/NAME.yaml, as for a run")


def perform(arguments: argparse.Namespace) -> ExitCode:
    registry = Registry()
    files = [*arguments.plugins, *(Path(word) for word in arguments.targets if is_file(word))]
    refused = [broken for file in files if (broken := registry.load_file(file))]
    outcomes: Counter[str] = Counter()
    # Someone else's broken package is no fault of the plugins that were asked for.
    for broken in refused if arguments.targets or files else registry.broken:
        print(f"{broken.name} ({broken.origin})\n{_shown(Line('loads', 'FAILED', broken.cause))}\n")
        outcomes["failed"] += 1
    if not refused:
        for title, examination in _examinations(registry, arguments.targets, arguments.config_dir):
            outcomes[_examine(title, examination)] += 1
    counts = ", ".join(f"{outcomes[outcome]} {outcome}" for outcome in ("passed", "failed", "skipped"))
    print(f"Plugins: {counts}." if outcomes else "There is no plugin to check: observers have no checks.")
    return ExitCode.DONE if outcomes["passed"] and not outcomes["failed"] else ExitCode.BAD_INPUT


def _examinations(registry: Registry, targets: list[str], folder: Path | None) -> list[tuple[str, Examination]]:
    if folder and not folder.is_dir():
        raise ConfigError(f"--config-dir {folder} is not a folder. Give the one that holds scenario/NAME.yaml.")
    selection, examinations = select(registry, targets), []
    for kind, name in selection.plugins:
        by_name = (kind, name) in selection.by_name
        if name not in registry.factories[kind] and not (folder and (folder / kind / f"{name}.yaml").is_file()):
            raise registry.unknown(kind, name)
        overrides = [f"{kind}={name}", *selection.options.get(kind, [])]
        choice = _composed(registry, kind, overrides, folder) if by_name else Choice(name)
        origin = registry.origins.get((kind, name), f"a configuration of {choice.name}")
        examinations.append((f"{kind}={name} ({origin})", Examination(registry, kind, choice, by_name)))
    return examinations


def _composed(registry: Registry, kind: str, overrides: list[str], folder: Path | None) -> Choice:
    """By Hydra, so that options mean what they do in a run."""
    search = [f"hydra.searchpath=[{quoted(f'file://{folder.absolute()}')}]"] if folder else []
    config.store(registry)
    try:
        with hydra.initialize_config_module("harness.conf", version_base="1.3"):
            choices, _ = config.read(hydra.compose("config", [*tidied(overrides), *search]))
    except (HydraException, OmegaConfBaseException, RecursionError) as error:
        raise config.explain(error, registry, overrides) from error
    if choices[kind].name not in registry.factories[kind]:
        raise registry.unknown(kind, choices[kind].name)
    return choices[kind]


def _examine(title: str, examination: Examination) -> str:
    """Print each line as it comes, so that a simulator that hangs shows where."""
    print(title, flush=True)
    marks = []
    for line in examination.lines():
        print(_shown(line), flush=True)
        marks.append(line.mark)
    print(f"  {examination.probe.calls} simulator calls\n" if examination.probe else "")
    if "FAILED" in marks:
        return "failed"
    return "passed" if marks.count("ok") > 1 else "skipped"  # to be built is not yet to be checked


def _shown(line: Line) -> str:
    indent = " " * 13
    message = textwrap.wrap(
        line.message,
        WIDTH,
        initial_indent=indent,
        subsequent_indent=indent,
        break_long_words=False,
        break_on_hyphens=False,
    )
    return "\n".join([f"  {line.mark:<9}{line.check}", *message])
