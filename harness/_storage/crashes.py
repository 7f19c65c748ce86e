"""The calls that ended a run's process. Resuming makes them again, and must not let that hide their errors."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from .._errors import RunError
from .folder import CRASH, LAST_WORDS, Folder


class CrashNotes:
    """One line for each crash that no call has taken on yet."""

    def __init__(self, path: Path) -> None:
        self._folder = Folder(path)
        self._pending: list[str] = []
        self._saved: list[str] = []

    def load(self) -> list[str]:
        """The errors. After removing one from this list, call `save`."""
        self._saved = self._lines(CRASH)
        self._pending = list(self._saved)
        if words := self._lines(LAST_WORDS):
            self._pending.append(f"The simulator ended its process: {words[0].removeprefix('Fatal Python error: ')}")
            self.save()
        self._folder.remove(LAST_WORDS)
        return self._pending

    def add(self, error: str) -> None:
        self.load().append(error)
        self.save()

    def save(self) -> None:
        if self._pending == self._saved:
            return
        if self._pending:
            self._folder.write(CRASH, "\n".join(self._pending).encode())
        else:
            self._folder.remove(CRASH)
        self._saved = list(self._pending)

    @contextmanager
    def last_words(self) -> Iterator[int]:
        """A file descriptor for a dying process. The file stays only if the process never leaves this block."""
        path = self._folder.path / LAST_WORDS
        try:
            file = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o666)
        except OSError as error:
            raise RunError(f"Cannot write {path}: {error.strerror}. Check the disk.") from error
        try:
            yield file
        finally:
            with suppress(OSError):  # the simulator may have closed it
                os.close(file)
            self._folder.remove(LAST_WORDS)

    def _lines(self, name: str) -> list[str]:
        text = (self._folder.path / name).read_text(errors="replace") if self._folder.holds(name) else ""
        return [line for line in text.splitlines() if line]
