"""Chooses between Hydra and a subcommand. It imports only what that one needs, so that the command starts quickly."""

import argparse
import importlib
import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NoReturn

from .._errors import ConfigError, unknown
from .help import HELP
from .outcome import ExitCode, exit_as_error, report

# Each is a module of `commands`, with `describe(parser)` and `perform(arguments)`.
SUBCOMMANDS = ("check", "export", "fit", "list", "new", "replay", "report", "resume")


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise ConfigError(f"{message[0].upper()}{message[1:]}. See `{self.prog} --help`.")


def main(arguments: list[str] | None = None) -> int:
    """Run the command line, by default the process's own."""
    try:
        with _termination_as_interrupt():
            code = _perform(sys.argv[1:] if arguments is None else arguments)
            sys.stdout.flush()
            return code
    except KeyboardInterrupt as interrupt:
        print("\nInterrupted.", *getattr(interrupt, "__notes__", []), file=sys.stderr)
        return ExitCode.RUN_ERROR
    except BrokenPipeError:  # the reader has had enough, as in `harness list | head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return ExitCode.RUN_ERROR
    except Exception as error:
        return report(error)


def _perform(arguments: list[str]) -> ExitCode:
    if arguments in (["--help"], ["-h"], ["help"]):
        print(HELP)
        return ExitCode.DONE
    common = _Parser(prog="harness", add_help=False, allow_abbrev=False)
    common.add_argument("--plugins", action="append", type=Path, default=[], metavar="FILE.py", help="a plugin file")
    own, rest = common.parse_known_args(arguments)
    files = [file.resolve() for file in own.plugins]
    if not rest or rest[0] not in SUBCOMMANDS:
        if rest and rest[0].isalpha():
            remedy = "To run a job, write OPTION=VALUE, such as scenario=idm."
            raise ConfigError(f"{unknown('command', rest[0], SUBCOMMANDS)} {remedy}")
        from .launch import run_jobs

        return run_jobs(files, rest)
    module = importlib.import_module(f".commands.{rest[0]}", __package__)
    parser = _Parser(prog=f"harness {rest[0]}", description=module.__doc__, parents=[common], allow_abbrev=False)
    module.describe(parser)
    parsed = parser.parse_intermixed_args(rest[1:])
    parsed.plugins = files
    with exit_as_error():
        return module.perform(parsed)


@contextmanager
def _termination_as_interrupt() -> Iterator[None]:
    """A cluster's scheduler stops a job with SIGTERM, which should save as much as Ctrl-C does."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)
