"""Named columns of numbers or labels, from a CSV, .xlsx or Parquet file."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

import numpy as np

from .layout import TableError
from .reader import read_table

Coder = Callable[[Sequence[str]], Sequence[float]]


def read_columns(path: Path) -> tuple[list[str], Callable[..., np.ndarray]]:
    """The columns' names, and a function that gives the chosen ones as (rows, k), with NaN for an empty cell.

    Its optional `coders` turn the cells of a column of text into numbers.
    """
    table = read_table(path, several_columns=True, words=True)
    names = list(table.names or ())

    def read(columns: list[int], coders: Mapping[int, Coder] | None = None) -> np.ndarray:
        values = table.values[:, columns]
        for at, column in enumerate(columns):
            if (coder := (coders or {}).get(column)) and (words := table.words.get(column)):
                values[:, at] = np.array(coder(words.spellings))[words.codes]
            elif cell := table.text.get(column):
                raise TableError(f"Line {cell[0]} has {cell[1]!r} in the column {names[column]!r}. Give a number.")
            elif coder:
                values[:, at] = coder([f"{value:.15g}" for value in values[:, at]])
        return values

    return names, read
