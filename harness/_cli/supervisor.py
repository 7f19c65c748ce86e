"""Runs the command in a child process, so that nothing a simulator does to that process can choose the exit code.

The child states its code in shared memory, which outlasts closed files and cannot be inherited through exec.
"""

import marshal
import mmap
import os
import signal
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, NoReturn

from .relay import RELAYED, relaying

BOARD_BYTES = 1 << 16  # many times the longest path

_board: "_Board | None" = None  # set only in the child


class _Board:
    """What the child has told its supervisor."""

    def __init__(self) -> None:
        self._memory, self._writer = mmap.mmap(-1, BOARD_BYTES), os.getpid()
        self._write({})

    def claim(self) -> None:
        self._writer = os.getpid()

    def read(self) -> dict[str, Any]:
        try:
            return marshal.loads(self._memory)
        except (ValueError, EOFError, TypeError):  # the child died in mid-write
            return {}

    def post(self, **news: Any) -> None:
        if os.getpid() == self._writer:  # a fork of the child does not speak for it
            self._write(self.read() | news)

    def _write(self, content: dict[str, Any]) -> None:
        data = marshal.dumps(content)
        self._memory[: len(data)] = data


def working_in(folder: Path) -> None:
    """Name the run or campaign to resume if this process should die."""
    if _board is not None:
        _board.post(folder=str(folder.absolute()))


def supervised(command: Callable[[], int], cut_short: Callable[[int, Path | None], int]) -> int:
    """The code that `command` returns. If it never does, that of `cut_short(the child's exit status, its folder)`."""
    board = _Board()
    for stream in filter(None, (sys.stdout, sys.stderr)):
        stream.flush()
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)  # if it was inherited as ignored, the child's status would be lost
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, RELAYED)  # until each process is ready for them
    if (child := os.fork()) == 0:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        _as_child(command, board)
    with relaying(child, mask):
        status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    news = board.read()
    if "code" not in news:
        return cut_short(status, Path(news["folder"]) if "folder" in news else None)
    if status != news["code"]:
        with suppress(OSError):
            print(
                f"warning: The command had ended with exit code {news['code']}, which stands. Its process then "
                f"{ending(status)} while shutting down.",
                file=sys.stderr,
            )
    return news["code"]


def ending(status: int) -> str:
    """How a process ended. `status` is negative for a signal."""
    if status >= 0:
        return f"exited with code {status}"
    return f"was ended by signal {-status} ({signal.strsignal(-status)})"


def _as_child(command: Callable[[], int], board: _Board) -> NoReturn:
    global _board
    _board = board
    board.claim()
    if os.environ.get("HARNESS_TRACEBACK"):
        import faulthandler

        faulthandler.enable()
    try:
        code = int(command())
    except SystemExit as stop:
        if not _follows_a_help_text(stop):  # a plugin's signal handler can raise it anywhere
            raise
        code = stop.code if isinstance(stop.code, int) else 1
    board.post(code=code)
    sys.exit(code)


def _follows_a_help_text(stop: SystemExit) -> bool:
    from traceback import walk_tb

    frame = list(walk_tb(stop.__traceback__))[-1][0]
    return frame.f_globals.get("__name__", "").partition(".")[0] in ("argparse", "hydra")
