"""Show every plugin, with its origin and its options' defaults."""

import argparse

from ..._errors import unknown
from ..._kit.listing import listed
from ..._registry import KINDS, Registry
from ..outcome import ExitCode


def describe(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("kind", nargs="?", metavar="KIND", help=f"show only one of: {', '.join(KINDS)}")


def perform(arguments: argparse.Namespace) -> ExitCode:
    kinds = KINDS if arguments.kind is None else (arguments.kind.removesuffix("s"),)
    if kinds[0] not in KINDS:
        raise unknown("kind of plugin", arguments.kind, KINDS)
    registry = Registry()
    refused = [file for file in arguments.plugins if registry.load_file(file)]
    print(listed(registry, kinds))
    return ExitCode.BAD_INPUT if refused else ExitCode.DONE
