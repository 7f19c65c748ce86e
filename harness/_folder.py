"""A run folder: claimed before the first call, written atomically, never overwritten."""

import csv
import io
import json
import os
from collections.abc import Iterable, Sequence
from pathlib import Path

from ._errors import ConfigError, RunError
from ._result import Result

RESULT = "result.json"
FAILURES = "failures.csv"


class RunFolder:
    """The folder of one run or experiment. Creating the empty file `claim` takes it from any other."""

    def __init__(self, path: Path, claim: str = RESULT) -> None:
        self.path = path.absolute()
        self._claim = self.path / claim
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            if not (taken := (self.path / FAILURES).exists()):
                try:
                    self._claim.touch(exist_ok=False)
                except FileExistsError:
                    taken = True
        except OSError as error:
            raise ConfigError(f"Cannot write to {path}: {error.strerror}. Choose another folder.") from error
        if taken:
            raise ConfigError(f"{path} already holds a run, which is never overwritten. Choose a new folder.")

    def release(self) -> None:
        """Give up the claim, for a run that has nothing to keep."""
        self._claim.unlink(missing_ok=True)

    def write_result(self, result: Result) -> None:
        self.write(RESULT, (json.dumps(result.to_dict(), indent=2, allow_nan=False) + "\n").encode())

    def write_table(self, name: str, columns: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
        """A CSV file in UTF-8, with every digit of each number."""
        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerows(map(_inert, row) for row in [columns, *rows])
        self.write(name, text.getvalue().encode(errors="backslashreplace"))

    def write(self, name: str, content: bytes) -> None:
        draft = self.path / f".{name}.draft"
        try:
            with draft.open("wb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(self.path / name)
        except OSError as error:
            raise RunError(f"Cannot write {self.path / name}: {error.strerror}. Check the disk.") from error


def _inert(cell: object) -> object:
    """Keep a spreadsheet from reading text as a formula."""
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")) else cell
