"""Exit codes, and how an error reaches the user."""

import os
import shlex
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from enum import IntEnum
from pathlib import Path

from .._errors import ConfigError, HarnessError, RunError, brief, describe

AFTER_A_CRASH = "If the simulator crashed the process, resume with executor=processes."
LONGEST_REFUSAL = 2000  # characters; a plugin's message may repeat a huge value


class ExitCode(IntEnum):
    DONE = 0
    RUN_ERROR = 1
    BAD_INPUT = 2
    FAILED = 3
    UNDECIDED = 4


WORST_FIRST = (ExitCode.BAD_INPUT, ExitCode.RUN_ERROR, ExitCode.FAILED, ExitCode.UNDECIDED, ExitCode.DONE)
VERDICT_CODES = {
    None: ExitCode.DONE,
    "pass": ExitCode.DONE,
    "fail": ExitCode.FAILED,
    "undecided": ExitCode.UNDECIDED,
}


def worst(codes: Iterable[ExitCode]) -> ExitCode:
    return min(codes, key=WORST_FIRST.index, default=ExitCode.DONE)


@contextmanager
def exit_as_error() -> Iterator[None]:
    """A plugin's `sys.exit()` must not become the command's exit code, where 0 means a pass."""
    try:
        yield
    except SystemExit as error:
        raise RunError(f"A plugin tried to exit: {describe(error)}. Have it raise an exception instead.") from error


def how_to_resume(folder: Path) -> str:
    return (
        "The finished calls are kept. To carry on with the simulator in a process of its own: "
        f"harness resume {shlex.quote(str(folder))} executor=processes"
    )


def message_of(error: Exception) -> str:
    if isinstance(error, ConfigError):
        return brief(str(error), LONGEST_REFUSAL)
    if isinstance(error, HarnessError):
        return str(error)
    return f"{describe(error)}. Set HARNESS_TRACEBACK=1 to see the traceback."


def report(error: Exception) -> ExitCode:
    if os.environ.get("HARNESS_TRACEBACK"):
        sys.excepthook(type(error), error, error.__traceback__)
    print(f"error: {message_of(error)}", *getattr(error, "__notes__", []), sep="\n", file=sys.stderr)
    return ExitCode.BAD_INPUT if isinstance(error, ConfigError) else ExitCode.RUN_ERROR
