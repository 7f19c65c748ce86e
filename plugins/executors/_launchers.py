"""Starts and ends worker processes. A new interpreter takes half a second or more, and a fork a few milliseconds."""

import importlib
import multiprocessing
import os
import sys
from collections.abc import Sequence
from contextlib import suppress
from multiprocessing import reduction
from multiprocessing.connection import Connection
from typing import Any

from ._lifetime import WATCH_SECONDS, kill_tree
from ._process_worker import leave_interrupts_to_the_run, serve

CAN_FORK = sys.platform == "linux"  # macOS's system libraries do not survive a fork

# Slow to import, and known to work in a fork that follows the import. Any other module, the user's above all, may start
# threads, open connections or seed a generator as it loads, so each worker imports it anew.
SHARED_PACKAGES = ("numba", "numpy", "pandas", "scipy", "sklearn", "torch")


class Launcher:
    """Makes each worker a child of this process. `owner` is the run's process."""

    def __init__(self, context: Any, owner: int) -> None:
        self._context, self._owner = context, owner
        self._processes: dict[int, Any] = {}

    def start(self, connection: Connection, modules: Sequence[str] = ()) -> int:
        """Returns the worker's process id. `modules` are those that an earlier worker needed."""
        process = self._context.Process(target=serve, args=(connection, self._owner))
        process.start()
        self._processes[process.pid] = process
        return process.pid

    def end(self, pid: int) -> int | None:
        """Returns the worker's exit code, if it is known."""
        if (process := self._processes.pop(pid, None)) is None:
            return None
        if process.is_alive():
            kill_tree(pid)
        process.join()
        return process.exitcode

    def close(self) -> None:
        for pid in list(self._processes):
            self.end(pid)


class ForkServer:
    """Forks each worker from a process that has run none of the user's code.

    The run's own process has threads, and the standard library's fork server runs the caller's script again.
    """

    def __init__(self, context: Any, owner: int) -> None:
        self._context, self._owner = context, owner
        self._server: Any = None

    def start(self, connection: Connection, modules: Sequence[str] = ()) -> int:
        if self._server is None or not self._server.is_alive():
            self._launch()
        self._control.send([name for name in modules if name.partition(".")[0] in SHARED_PACKAGES])
        reduction.send_handle(self._control, connection.fileno(), self._server.pid)
        if isinstance(answer := self._control.recv(), OSError):
            raise answer
        return answer

    def end(self, pid: int) -> int | None:
        with suppress(EOFError, OSError):  # the server was killed
            self._control.send(pid)
            return self._control.recv()
        self.close()
        return None

    def close(self) -> None:
        if self._server is not None:
            if self._server.is_alive():
                kill_tree(self._server.pid)
            self._server.join()
            self._control.close()
            self._server = None

    def _launch(self) -> None:
        self.close()
        self._control, theirs = multiprocessing.Pipe()
        with theirs:
            server = self._context.Process(target=_fork_on_request, args=(theirs, self._owner))
            server.start()
        self._server = server


def new_launcher() -> Launcher | ForkServer:
    from loky.backend import get_context  # its processes do not run the caller's script again

    return (ForkServer if CAN_FORK else Launcher)(get_context("loky"), os.getpid())


def _fork_on_request(control: Connection, owner: int) -> None:
    """A list of modules asks for a worker, and a process id ends one. This starts no thread, so that it may fork."""
    leave_interrupts_to_the_run()
    os.register_at_fork(after_in_child=control.close)
    launcher = Launcher(multiprocessing.get_context("fork"), owner)
    with suppress(EOFError, OSError):  # the run has gone
        while os.getppid() == owner:
            if control.poll(WATCH_SECONDS):
                request = control.recv()
                control.send(launcher.end(request) if isinstance(request, int) else _fork(launcher, control, request))
    launcher.close()


def _fork(launcher: Launcher, control: Connection, modules: list[str]) -> int | OSError:
    with Connection(reduction.recv_handle(control)) as connection:
        for name in modules:
            if name not in sys.modules:
                with suppress(Exception):  # the worker imports whatever is missing
                    importlib.import_module(name)
        try:
            return launcher.start(connection)
        except OSError as error:
            return error
