"""A run folder: claimed before the first call, written atomically, never overwritten."""

import csv
import io
import json
import os
from pathlib import Path

import numpy as np

from ._errors import ConfigError, RunError
from ._result import Result

RESULT = "result.json"
FAILURES = "failures.csv"


class RunFolder:
    """The folder of one run. Creating an empty `result.json` claims it against other runs."""

    def __init__(self, path: Path) -> None:
        self.path = path.absolute()
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            if not (taken := (self.path / FAILURES).exists()):
                try:
                    (self.path / RESULT).touch(exist_ok=False)
                except FileExistsError:
                    taken = True
        except OSError as error:
            raise ConfigError(f"Cannot write to {path}: {error.strerror}. Choose another folder.") from error
        if taken:
            raise ConfigError(f"{path} already holds a run, which is never overwritten. Choose a new folder.")

    def release(self) -> None:
        """Give up the claim, for a run that has nothing to keep."""
        (self.path / RESULT).unlink(missing_ok=True)

    def write_result(self, result: Result) -> None:
        self._write(RESULT, json.dumps(result.to_dict(), indent=2, allow_nan=False) + "\n")

    def write_failures(self, names: list[str], values: np.ndarray, margins: np.ndarray) -> None:
        """Save failures: physical values, (n, d), and margins, (n,), with every digit."""
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow([*map(_as_text, names), "margin"])
        writer.writerows(np.column_stack([values, margins]).tolist())
        self._write(FAILURES, text.getvalue())

    def _write(self, name: str, text: str) -> None:
        draft = self.path / f".{name}.draft"
        try:
            with draft.open("w", encoding="utf-8", newline="") as file:
                file.write(text)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(self.path / name)
        except OSError as error:
            raise RunError(f"Cannot write {self.path / name}: {error.strerror}. Check the disk.") from error


def _as_text(cell: str) -> str:
    """Keep a spreadsheet from reading a name as a formula."""
    return f"'{cell}" if cell.lstrip().startswith(("=", "+", "-", "@")) else cell
