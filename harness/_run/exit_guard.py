"""Keeps a script from ending with code 0 when native code calls C's `exit` in the middle of a run."""

import ctypes
import os
import platform
import threading
from collections.abc import Iterator
from contextlib import contextmanager

MESSAGE = (
    b"error: A simulator or plugin called exit() before the run was done. Call harness.run with executor='processes', "
    b"and with resume=True if it has a folder.\n"
)

_armed: list[int] = []  # the id of the process, once for each run in progress


@ctypes.CFUNCTYPE(None, ctypes.c_void_p)
def _on_exit(_: int | None) -> None:
    if os.getpid() in _armed:  # a fork may exit as it likes
        try:
            ctypes.CDLL(None).fflush(None)  # the simulator's last words
            os.write(2, MESSAGE)
        finally:
            os._exit(1)


@contextmanager
def exit_guarded() -> Iterator[None]:
    """The handler is Python code, so it must be gone before the interpreter is.

    Only glibc is known to remove one on request, and only the main thread is sure to leave this block in time.
    """
    if threading.current_thread() is not threading.main_thread() or platform.libc_ver()[0] != "glibc":
        yield
        return
    libc, handle = ctypes.CDLL(None), ctypes.byref(ctypes.c_char())
    _armed.append(os.getpid())
    try:
        libc["__cxa_atexit"](_on_exit, None, handle)
        yield
    finally:
        others = _armed[:-1]
        _armed.clear()  # removing a handler calls it
        libc["__cxa_finalize"](handle)
        _armed.extend(others)
