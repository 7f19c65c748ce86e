"""A worker of the `processes` executor, as the run sees it."""

import math
import multiprocessing
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from multiprocessing.connection import Connection
from typing import Any

import psutil

from ._lifetime import WATCH_SECONDS, kill_tree


class Worker:
    """`launch` starts a process on the other end of a connection, and returns its id."""

    def __init__(self, launch: Callable[[Connection], int]) -> None:
        self.connection, theirs = multiprocessing.Pipe()
        with theirs:
            self.pid = launch(theirs)
        self.turn = threading.Lock()  # held from a request to its answer
        self._process = psutil.Process(self.pid)

    def ask(self, request: object, seconds: float = math.inf) -> Any:
        """Raises `TimeoutError` after `seconds`, and `EOFError` or another `OSError` if the worker dies."""
        with self.turn:
            self.connection.send(request)
            return self.answer(time.monotonic() + seconds)

    def answer(self, deadline: float) -> Any:
        while not self.connection.poll(max(min(deadline - time.monotonic(), WATCH_SECONDS), 0)):
            if not self.is_alive():  # a process that it forked may keep the connection open
                raise EOFError
            if time.monotonic() >= deadline:
                raise TimeoutError
        return self.connection.recv()

    def is_alive(self) -> bool:
        with suppress(psutil.NoSuchProcess):
            return self._process.is_running() and self._process.status() != psutil.STATUS_ZOMBIE
        return False

    def kill(self) -> None:
        if self.is_alive():
            kill_tree(self.pid)
