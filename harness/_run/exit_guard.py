"""Guards a script whose simulator ends its process: the code is not 0, and resuming will count the call."""

import ctypes
import faulthandler
import os
import platform
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import NoReturn

from .._storage.crashes import CrashNotes

MESSAGE = (
    b"error: A simulator or plugin called exit() before the run was done. Call harness.run with executor='processes', "
    b"and with resume=True if it has a folder.\n"
)
POINTER = ctypes.sizeof(ctypes.c_void_p)

_armed: list[int] = []  # the id of the process, once for each run in progress
_last_words: list[int] = []  # a file descriptor for each of those that has a folder
_exit = os._exit


@ctypes.CFUNCTYPE(None, ctypes.c_void_p)
def _on_exit(_: int | None) -> None:
    if os.getpid() in _armed:  # a fork may exit as it likes
        _end()


def _guarded_exit(status: int) -> NoReturn:
    if os.getpid() in _armed:
        _end()
    _exit(status)


def _end() -> NoReturn:
    try:
        for file in _last_words[-1:]:
            os.write(file, b"exit() was called\n")
        ctypes.CDLL(None).fflush(None)  # what the simulator has printed
        os.write(2, MESSAGE)
    finally:
        _exit(1)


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
    before, os._exit = os._exit, _guarded_exit
    try:
        libc["__cxa_atexit"](_on_exit, None, handle)
        yield
    finally:
        os._exit = before
        others = _armed[:-1]
        _armed.clear()  # removing a handler calls it
        libc["__cxa_finalize"](handle)
        _armed.extend(others)


@contextmanager
def noting_crashes(notes: CrashNotes) -> Iterator[None]:
    """Within `exit_guarded`, has an exit or a fatal signal leave a note. A kill or a power cut leaves none."""
    if os.getpid() not in _armed or _last_words or threading.current_thread() is not threading.main_thread():
        yield
        return
    with notes.last_words() as file, _tracing_crashes(file):
        _last_words.append(file)
        try:
            yield
        finally:
            _last_words.pop()


@contextmanager
def _tracing_crashes(file: int) -> Iterator[None]:
    """A runtime such as Java's handles these signals as a matter of course, so any handler of its own is kept."""
    was_enabled, found = faulthandler.is_enabled(), _handlers()
    faulthandler.enable(file, all_threads=False)
    ours = _handlers()
    if not was_enabled:
        _install({number: action for number, action in found.items() if any(action[:POINTER])})
    try:
        yield
    finally:
        foreign = {number: now for number, now in _handlers().items() if now[:POINTER] != ours[number][:POINTER]}
        if was_enabled and sys.__stderr__:
            with suppress(OSError, ValueError):
                faulthandler.enable(sys.__stderr__)
        else:
            faulthandler.disable()
        _install(foreign)


def _handlers() -> dict[int, bytes]:
    """The `struct sigaction` of each fatal signal. It begins with the handler's address."""
    actions = {}
    for number in (signal.SIGSEGV, signal.SIGBUS, signal.SIGFPE, signal.SIGILL, signal.SIGABRT):
        ctypes.CDLL(None).sigaction(number, None, action := ctypes.create_string_buffer(256))
        actions[int(number)] = action.raw
    return actions


def _install(actions: dict[int, bytes]) -> None:
    for number, action in actions.items():
        ctypes.CDLL(None).sigaction(number, action, None)
