"""Keeps a process that a user's code has forked from carrying on as a second copy of the run."""

import os
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import wraps
from typing import NoReturn, ParamSpec, TypeVar

from .._errors import describe

Arguments = ParamSpec("Arguments")
Value = TypeVar("Value")


def ending_forks(function: Callable[Arguments, Value]) -> Callable[Arguments, Value]:
    """Only the process that called `function` comes back from it. A copy would write to the same journal."""

    @wraps(function, updated=())
    def guarded(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Value:
        caller, error = os.getpid(), None
        try:
            return function(*arguments, **keywords)
        except BaseException as raised:
            error = raised
            raise
        finally:
            if os.getpid() != caller:
                _end(error)
            del error  # its traceback refers to this frame

    return guarded


def _end(error: BaseException | None) -> NoReturn:
    code = 1
    try:
        if isinstance(error, SystemExit) and isinstance(error.code, int | None):
            code = error.code or 0
        else:
            how = "returned" if error is None else f"raised {describe(error)}"
            print(f"warning: A process that a plugin forked {how}, and was ended. Have it exit.", file=sys.stderr)
        for stream in (sys.stdout, sys.stderr):
            with suppress(OSError, ValueError):
                stream.flush()
    finally:
        os._exit(code)
