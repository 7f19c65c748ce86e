"""The part of the `processes` executor that lives in each worker."""

import os
import signal
import sys
from contextlib import suppress
from multiprocessing.connection import Connection

import cloudpickle

from harness.hookspecs import Batch, PortableSimulator

from ._lifetime import end_with, kill_tree


def serve(connection: Connection, owner: int) -> None:
    """Takes a simulator, then batches, then None to close. Each is answered with a result or an exception."""
    leave_interrupts_to_the_run()
    end_with(owner)
    with suppress(EOFError, OSError):  # the run has gone
        if os.name == "posix":
            os.set_inheritable(connection.fileno(), False)
        simulator: PortableSimulator = connection.recv()
        request: object = simulator
        while True:
            connection.send_bytes(cloudpickle.dumps(_answer(simulator, request)))
            request = connection.recv()
    kill_tree(os.getpid())


def _answer(simulator: PortableSimulator, request: object) -> object:
    try:
        if isinstance(request, Batch):
            return simulator(request)
        if request is simulator:
            simulator.load()
            return list(sys.modules)
        simulator.close()
        sys.stdout.flush()  # the worker is killed next
        return None
    except BaseException as error:
        return error


def leave_interrupts_to_the_run() -> None:
    # Not SIG_IGN, which the simulator's own programs would inherit.
    signal.signal(signal.SIGINT, lambda *_: None)
