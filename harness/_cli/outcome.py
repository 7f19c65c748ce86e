"""Exit codes, and how an error reaches the user."""

import os
import sys
from collections.abc import Iterable
from enum import IntEnum

from .._errors import ConfigError, HarnessError, describe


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


def message_of(error: Exception) -> str:
    if isinstance(error, HarnessError):
        return str(error)
    return f"{describe(error)}. Set HARNESS_TRACEBACK=1 to see the traceback."


def report(error: Exception) -> ExitCode:
    if os.environ.get("HARNESS_TRACEBACK"):
        sys.excepthook(type(error), error, error.__traceback__)
    print(f"error: {message_of(error)}", *getattr(error, "__notes__", []), sep="\n", file=sys.stderr)
    return ExitCode.BAD_INPUT if isinstance(error, ConfigError) else ExitCode.RUN_ERROR
