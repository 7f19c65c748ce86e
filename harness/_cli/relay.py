"""Passes the supervisor's signals to its child once each, and kills the child if the supervisor is killed.

The child stays in the terminal's process group, so Ctrl-C, `timeout` and a scheduler reach it directly, while
`kill PID` reaches only the supervisor. A third, idle process tells the two apart: a signal that it got too went to all.
"""

import os
import signal
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import NoReturn

NAMES = ("SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT", "SIGUSR1", "SIGUSR2")
RELAYED = [getattr(signal, name) for name in NAMES if hasattr(signal, name)]
SENDING_SECONDS = 0.1  # for a sender that signals the processes one by one
TIDYING_SECONDS = 2.0  # for the guards of workers and commands to clear up after a killed run


@contextmanager
def relaying(child: int, mask: Iterable[int]) -> Iterator[None]:
    """Enter it with `RELAYED` blocked. It restores `mask`."""
    try:
        heard, told = os.pipe()
        if (relay := os.fork()) == 0:
            os.close(told)
            _relay(heard, child)
    except OSError:
        os.kill(child, signal.SIGKILL)
        raise
    before = {each: signal.signal(each, lambda number, _: os.write(told, bytes([number]))) for each in RELAYED}
    signal.pthread_sigmask(signal.SIG_SETMASK, mask)
    try:
        yield
    finally:
        os.kill(relay, signal.SIGKILL)
        os.waitpid(relay, 0)
        for each, handler in before.items():
            signal.signal(each, handler)
        os.close(heard)
        os.close(told)


def _relay(heard: int, child: int) -> NoReturn:
    """Its own signals stay blocked, and so pending. The pipe closes only if the supervisor dies."""
    try:
        with suppress(ProcessLookupError):
            while numbers := os.read(heard, 256):
                time.sleep(SENDING_SECONDS)
                os.set_blocking(heard, False)
                with suppress(BlockingIOError):  # `timeout` signals the supervisor, and then its group too
                    numbers += os.read(heard, 256)
                os.set_blocking(heard, True)
                for number in set(numbers):
                    if number in signal.sigpending():
                        signal.sigwait([number])
                    else:
                        os.kill(child, number)
            _kill_family(child)
    finally:
        os._exit(0)


def _kill_family(child: int) -> None:
    """A launcher's workers and a simulator's own subprocesses would not notice that the run has gone."""
    try:
        import psutil

        descendants = psutil.Process(child).children(recursive=True)
    finally:
        os.kill(child, signal.SIGKILL)
    deadline = time.monotonic() + TIDYING_SECONDS
    for each in descendants:
        with suppress(psutil.Error):
            while each.status() != psutil.STATUS_ZOMBIE and time.monotonic() < deadline:
                time.sleep(0.02)
            each.kill()
