"""Options that hold an array: numbers as they are, or the path of a .npy or CSV file."""

import os
import tokenize
from pathlib import Path
from typing import Any

import numpy as np

from harness import ConfigError
from harness.tables import TableError, read_table

MAX_BYTES = 1_000_000_000
NPY_MARK = b"\x93NUMPY"


def read_array(option: str, given: Any, *, several_columns: bool = False, gaps: bool = False) -> np.ndarray:
    """The option's numbers. With `gaps` they may be infinite, or NaN where one is left out."""
    if isinstance(given, str | os.PathLike):
        values = _from_file(option, Path(given).expanduser(), several_columns, gaps)
    else:
        values = _from_numbers(option, given)
    if values.size == 0:
        raise ConfigError(f"scenario.{option} is empty. Give it numbers.")
    if not (gaps or np.isfinite(values).all()):
        position = int(np.argmin(np.isfinite(values)))
        raise ConfigError(f"Value {position + 1} of scenario.{option} is {values.flat[position]}. Give finite numbers.")
    return values


def _from_numbers(option: str, given: Any) -> np.ndarray:
    try:
        values = np.asarray(given.detach().cpu() if hasattr(given, "detach") else given)
        if values.dtype.kind in "iufOU":
            return values.astype(float)
    except (TypeError, ValueError):
        pass
    raise ConfigError(
        f"scenario.{option} must be real numbers, in rows of equal length, or the path of a .npy or CSV file."
    )


def _from_file(option: str, path: Path, several_columns: bool, gaps: bool) -> np.ndarray:
    if not os.path.isfile(path):  # noqa: PTH113 (Path.is_file raises on a name that is too long)
        raise ConfigError(f"There is no file {path} for scenario.{option}. Give a .npy or CSV file, or [1.5,2].")
    try:
        with path.open("rb") as stream:
            is_npy = stream.read(len(NPY_MARK)) == NPY_MARK
        if is_npy or path.suffix.lower() in (".npy", ".npz", ".pkl", ".pickle", ".pt"):
            return _from_npy(option, path, is_npy)
        table = read_table(path, several_columns=several_columns)
    except TableError as error:
        raise ConfigError(f"scenario.{option}: {error}") from error
    except OSError as error:
        raise ConfigError(f"Cannot read {path} for scenario.{option}: {error.strerror}. Check the file.") from error
    values, text = table.values, dict(table.text)
    if 0 in text and min(values.shape) > 1 and np.isnan(values[:, 0]).all():  # names down the side
        values = values[:, 1:]
        del text[0]
    if text:
        line, cell = min(text.values())
        raise ConfigError(f"Line {line} of {path} has the text {cell!r}. scenario.{option} needs plain numbers.")
    if not gaps and (empty := np.argwhere(np.isnan(values))).size:
        raise ConfigError(f"Line {table.lines[empty[0, 0]]} of {path} lacks a number. Fill it in.")
    return values.ravel() if 1 in values.shape else values


def _from_npy(option: str, path: Path, is_npy: bool) -> np.ndarray:
    if path.stat().st_size > MAX_BYTES:
        raise ConfigError(f"{path} is larger than the limit of 1 GB. Check that it is the file for scenario.{option}.")
    try:
        # Mapping the file means that a damaged header cannot ask for more memory than the file has bytes.
        values = np.load(path, mmap_mode="r", allow_pickle=False) if is_npy else None
    except (ValueError, EOFError, SyntaxError, TypeError, OverflowError, tokenize.TokenError):
        values = None
    if values is None or values.dtype.kind not in "biuf":
        raise ConfigError(
            f"{path} is damaged, or is not a .npy array of real numbers. Save scenario.{option} with numpy.save. "
            "Pickles are never loaded."
        )
    return np.array(values, dtype=float)
