"""Runs a program once, within limits on time and output, and leaves nothing of it behind."""

import errno
import os
import selectors
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from harness import ConfigError

from . import _reaper

MAX_OUTPUT = 10_000_000  # bytes, of both streams together
TAIL = 1000  # bytes of standard error that a fault quotes
TICK = 0.05  # s between looks at a program that is silent
GUARD_AFTER = 0.2  # s; a guard takes some 10 ms to start, which quicker calls should not pay


def output_of(arguments: Sequence[str], request: bytes, variables: Mapping[str, str], timeout: float) -> bytes:
    """The standard output of a program that reads `request` and succeeds. Anything else raises."""
    import psutil

    with ExitStack() as stack:
        scratch = stack.enter_context(tempfile.TemporaryDirectory(prefix="harness-", ignore_cleanup_errors=True))
        guards = stack.enter_context(ExitStack())  # dismissed only after the program is dead
        older = set(psutil.pids())
        process = stack.enter_context(_start(arguments, request, variables, scratch))
        stack.callback(_reaper.kill_all, process.pid, scratch, older)
        return _watch(process, timeout, lambda: guards.enter_context(_guard(process.pid, scratch)))


def _start(
    arguments: Sequence[str], request: bytes, variables: Mapping[str, str], scratch: str
) -> subprocess.Popen[bytes]:
    with tempfile.TemporaryFile() as source:  # a pipe would block on a program that does not read
        source.write(request)
        source.seek(0)
        try:
            return subprocess.Popen(
                arguments,
                stdin=source,
                stdout=subprocess.PIPE,
                stderr=subprocess.PIPE,
                cwd=scratch,
                env={**os.environ, **variables, "PWD": scratch, _reaper.MARK: scratch},
                start_new_session=True,
            )
        except OSError as error:
            if error.errno not in (errno.ENOENT, errno.EACCES, errno.ENOEXEC):
                raise  # a shortage of memory or processes may pass
            raise ConfigError(
                f"Cannot start {arguments[0]}: {error.strerror}. It must be executable on every worker, "
                "and a script needs a valid #! line with a Unix line ending."
            ) from error


def _watch(process: subprocess.Popen[bytes], timeout: float, start_guard: Callable[[], object]) -> bytes:
    """Reads until the program has exited and its output has ended: a child of it may yet print the margin."""
    assert process.stdout and process.stderr
    output, errors = bytearray(), bytearray()
    started, guarded = time.monotonic(), False
    with selectors.DefaultSelector() as pipes:
        pipes.register(process.stdout, selectors.EVENT_READ, output)
        pipes.register(process.stderr, selectors.EVENT_READ, errors)
        while True:
            if not pipes.get_map():
                with suppress(subprocess.TimeoutExpired):
                    process.wait(TICK)
            code = process.poll()  # before reading, so that its last words are in the pipe
            for key, _ in pipes.select(TICK) if pipes.get_map() else []:
                if chunk := os.read(key.fd, 1 << 20):
                    key.data.extend(chunk)
                else:
                    pipes.unregister(key.fileobj)
            if len(output) + len(errors) > MAX_OUTPUT:
                raise RuntimeError("The command printed more than the limit of 10 MB. Send its log to a file.")
            if code:
                raise RuntimeError(f"The command {_ending(code)}.{_quoted(errors)}")
            if code == 0 and process.stdout.fileno() not in pipes.get_map():
                return bytes(output)
            if (elapsed := time.monotonic() - started) > timeout:
                state = "was still running" if code is None else "had exited, but a child of it held its output open"
                raise TimeoutError(f"At the time-out of {timeout:g} s the command {state}.{_quoted(errors)}")
            if elapsed > GUARD_AFTER and not guarded:
                start_guard()
                guarded = True


@contextmanager
def _guard(leader: int, scratch: str) -> Iterator[None]:
    """A process that cleans up if this one is killed outright, as workers are when a run is interrupted."""
    import psutil

    packages = str(Path(psutil.__file__).parents[1])
    arguments = [sys.executable, "-I", "-S", _reaper.__file__, str(leader), scratch, packages]
    with subprocess.Popen(
        arguments, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, start_new_session=True
    ) as guard:
        try:
            yield
        finally:
            guard.kill()


def _ending(code: int) -> str:
    return f"exited with code {code}" if code > 0 else f"was killed by signal {-code} ({signal.strsignal(-code)})"


def _quoted(errors: bytearray) -> str:
    tail = errors[-TAIL:].decode(errors="replace").strip()
    return f" Its standard error ends: {tail}" if tail else ""
