"""An output folder: held by one process at a time, written atomically, and never overwritten."""

import csv
import io
import json
import os
import sys
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

from .._errors import ConfigError, RunError

RESULT = "result.json"
FAILURES = "failures.csv"
FAULTS = "faults.csv"
JOURNAL = "journal.jsonl"
CRASH = "crash.txt"
LAST_WORDS = ".last-words"
REUSED = "reused.jsonl"
REPORT = "report.html"
WEIGHTS = "weights.json"
PLOTS = "plots.json"
LOCK = ".lock"

# Windows does not. Elsewhere the lock must go while it is held, or it could be taken from under the next run.
_DELETES_OPEN_FILES = os.name != "nt"


class Folder:
    def __init__(self, path: Path) -> None:
        self.path = path.absolute()
        self._remove_lock_on_release = False

    @contextmanager
    def held(self) -> Iterator[None]:
        """The operating system frees the lock if the process dies, unless the file system has no locks."""
        import filelock

        try:
            self.path.mkdir(parents=True, exist_ok=True)
            kind = filelock.FileLock if _has_locks(self.path) else filelock.SoftFileLock
            lock = kind(self.path / LOCK, timeout=0)
            lock.acquire()
        except filelock.Timeout as error:
            if kind is filelock.SoftFileLock:
                raise ConfigError(
                    f"{self.path} is in use by another run, or was when that run was killed: this file system has no "
                    f"locks to tell which. If no run is using the folder, on any machine, delete {self.path / LOCK}."
                ) from error
            raise ConfigError(f"{self.path} is in use by another run. Wait for that, or stop it first.") from error
        except OSError as error:
            raise ConfigError(f"Cannot write to {self.path}: {error.strerror}. Choose another folder.") from error
        try:
            yield
        finally:
            lock.release()
            if self._remove_lock_on_release:
                self._remove_lock_on_release = False
                with suppress(OSError):  # another run has opened it since
                    (self.path / LOCK).unlink()

    def holds(self, *names: str) -> bool:
        return any((self.path / name).exists() for name in names)

    def remove(self, *names: str) -> None:
        for name in names:
            if name == LOCK and not _DELETES_OPEN_FILES:
                self._remove_lock_on_release = True
            else:
                (self.path / name).unlink(missing_ok=True)

    def keep(self, *names: str) -> None:
        """Copy the files before they are replaced, under the next number, as `result.1.json`. The first must exist."""
        copies = self.kept(names[0])
        if copies and (self.path / copies[-1]).read_bytes() == (self.path / names[0]).read_bytes():
            return  # a crash came between the copy and the new file
        number = int(copies[-1].split(".")[1]) + 1 if copies else 1
        for name in filter(self.holds, reversed(names)):
            self.write(_numbered(name, number), (self.path / name).read_bytes())

    def kept(self, name: str) -> list[str]:
        """The names of a file's copies, oldest first."""
        stem, _, suffix = name.partition(".")
        numbers = [each.name.split(".")[1] for each in self.path.glob(f"{stem}.*.{suffix}")]
        return [_numbered(name, number) for number in sorted(int(each) for each in numbers if each.isdecimal())]

    def write_json(self, name: str, content: dict[str, Any]) -> None:
        self.write(name, (json.dumps(content, indent=2, allow_nan=False) + "\n").encode())

    def write_table(self, name: str, columns: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
        """A CSV file in UTF-8, with every digit of each number."""
        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerows(map(inert, row) for row in [columns, *rows])
        self.write(name, text.getvalue().encode(errors="backslashreplace"))

    def write(self, name: str, content: bytes) -> None:
        with self.writing(name) as file:
            file.write(content)

    @contextmanager
    def writing(self, name: str) -> Iterator[BinaryIO]:
        """The file appears whole, or not at all."""
        draft = self.path / f".{name}.draft"
        try:
            with draft.open("wb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            draft.replace(self.path / name)
        except OSError as error:
            raise RunError(f"Cannot write {self.path / name}: {error.strerror}. Check the disk.") from error
        finally:
            with suppress(OSError):
                draft.unlink(missing_ok=True)


def _has_locks(folder: Path) -> bool:
    """Some network file systems refuse `flock`, which some releases of filelock take for a held lock."""
    if sys.platform == "win32":
        return True
    import fcntl

    with tempfile.TemporaryFile(dir=folder) as probe:
        try:
            fcntl.flock(probe, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError:
            return False
    return True


def _numbered(name: str, number: int) -> str:
    return name.replace(".", f".{number}.", 1)


def read_stored(path: Path, newest_format: int) -> dict[str, Any]:
    """A JSON file that the harness wrote, without its format number."""
    try:
        content = json.loads(path.read_bytes())
        number = int(content.pop("format"))
    except OSError as error:
        raise ConfigError(f"Cannot read {path}: {error.strerror}.") from error
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise ConfigError(f"{path} is damaged, or was not written by the harness. Restore it from a copy.") from error
    if number > newest_format:
        raise ConfigError(f"{path} has format {number}. Upgrade the harness to read it.")
    return content


def inert(cell: object) -> object:
    """Keep a spreadsheet from reading text as a formula."""
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")) else cell


def as_given(cell: str) -> str:
    """Undoes `inert`."""
    return cell[1:] if inert(cell[1:]) == cell else cell
