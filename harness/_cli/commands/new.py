"""Write an installable scenario package, with a test, in a new folder."""

import argparse
import importlib.util
import shlex
import sys

from ..._kit.scaffold import write_package
from ..._registry import Registry
from ..outcome import ExitCode


def describe(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", metavar="NAME", help="of the folder, the package and the scenario, such as cut_in")


def perform(arguments: argparse.Namespace) -> ExitCode:
    name, python = arguments.name, shlex.quote(sys.executable)  # a bare `pip` may belong to another environment
    files = write_package(name, Registry(arguments.plugins))
    # An environment made by uv has no pip.
    install = f"{python} -m pip install" if importlib.util.find_spec("pip") else f"uv pip install --python {python}"
    commands = [
        f'{install} -e "./{name}[test]"',
        f"{python} -m pytest {name}",
        f"harness check scenario={name}",
        f"harness scenario={name} require=1e-6",
    ]
    print("Wrote:", *files, sep="\n  ")
    print("\nNext, install it beside the harness, test it, check it and run it:", *commands, sep="\n  ")
    return ExitCode.DONE
