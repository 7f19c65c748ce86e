"""Options that hold an array: numbers with or without names, or the path of a .npy or CSV file."""

import os
import tokenize
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from harness import ConfigError
from harness.tables import Table, TableError, read_table
from harness.tables.labelled import Labelled, NotNumbers, labelled

MAX_BYTES = 1_000_000_000
NPY_MARK = b"\x93NUMPY"


def read_array(option: str, given: Any, *, several_columns: bool = False, gaps: bool = False) -> Labelled:
    """The option's numbers and names. With `gaps` the numbers may be infinite, or NaN where one is left out."""
    if isinstance(given, str | os.PathLike):
        array = _from_file(option, Path(given).expanduser(), several_columns, gaps)
    else:
        array = _from_numbers(option, given)
    values = array.values
    if values.size == 0:
        raise ConfigError(f"scenario.{option} is empty. Give it numbers.")
    if not (gaps or np.isfinite(values).all()):
        position = int(np.argmin(np.isfinite(values)))
        raise ConfigError(f"Value {position + 1} of scenario.{option} is {values.flat[position]}. Give finite numbers.")
    return array


def _from_numbers(option: str, given: Any) -> Labelled:
    try:
        array = labelled(given)
    except NotNumbers:
        raise ConfigError(
            f"scenario.{option} must be real numbers, in rows of equal length, or the path of a .npy or CSV file."
        ) from None
    except TableError as error:
        raise ConfigError(f"scenario.{option} {error}") from None
    return replace(array, caption=" ".join(names[0] for names in array.labels if names and len(names) == 1))


def _from_file(option: str, path: Path, several_columns: bool, gaps: bool) -> Labelled:
    if not os.path.isfile(path):  # noqa: PTH113 (Path.is_file raises on a name that is too long)
        raise ConfigError(f"There is no file {path} for scenario.{option}. Give a .npy or CSV file, or [1.5,2].")
    try:
        with path.open("rb") as stream:
            is_npy = stream.read(len(NPY_MARK)) == NPY_MARK
        if is_npy or path.suffix.lower() in (".npy", ".npz", ".pkl", ".pickle", ".pt"):
            return Labelled.plain(_from_npy(option, path, is_npy))
        table = read_table(path, several_columns=several_columns, named_rows=True)
    except TableError as error:
        raise ConfigError(f"scenario.{option}: {error}") from error
    except OSError as error:
        raise ConfigError(f"Cannot read {path} for scenario.{option}: {error.strerror}. Check the file.") from error
    return _from_table(option, path, table, gaps)


def _from_table(option: str, path: Path, table: Table, gaps: bool) -> Labelled:
    values, text, lines = table.values, dict(table.text), table.lines
    rows, columns = None, table.names
    has_corner = columns and not columns[0] and all(columns[1:])
    # In a lone row, text may be a spoilt first value.
    has_names = 0 in text and np.isnan(values[:, 0]).all() and (len(values) > 1 or has_corner)
    has_index = has_corner and all(map(str.isdecimal, table.row_names))
    if values.shape[1] > 1 and (has_names or has_index):  # down the side
        values, rows, columns = values[:, 1:], tuple(table.row_names), columns and columns[1:]
        text.pop(0, None)
        if not (columns or rows[0]) and np.array_equal(values[0], np.arange(values.shape[1])):  # pandas' header: ,0
            values, rows, lines = values[1:], rows[1:], lines[1:]
    if text:
        line, cell = min(text.values())
        raise ConfigError(f"Line {line} of {path} has the text {cell!r}. scenario.{option} needs plain numbers.")
    if not gaps and (empty := np.argwhere(np.isnan(values))).size:
        raise ConfigError(f"Line {lines[empty[0, 0]]} of {path} lacks a number. Fill it in.")
    if columns and not any(columns[1:]):  # a title, perhaps padded with separators
        columns = None
    if values.shape[1] == 1 and (len(values) > 1 or rows):
        return Labelled(values.ravel(), (rows,), table.above)
    if len(values) == 1 and not rows:
        return Labelled(values.ravel(), (columns,), table.above)
    return Labelled(values, (rows, columns), table.above)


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
