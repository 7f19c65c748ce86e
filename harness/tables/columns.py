"""Named columns of numbers, from a CSV or a Parquet file."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from .layout import TableError
from .reader import MAX_BYTES, read_table

Reader = Callable[[list[int]], np.ndarray]


def read_columns(path: Path) -> tuple[list[str], Reader]:
    """The columns' names, and a function that gives the chosen ones as (rows, k), with NaN for an empty cell."""
    try:
        with path.open("rb") as file:
            is_parquet = file.read(4) == b"PAR1"
    except OSError as error:
        raise TableError(f"Cannot read {path}: {error.strerror}. Check the path and its permissions.") from error
    return (_of_parquet if is_parquet else _of_text)(path)


def _of_text(path: Path) -> tuple[list[str], Reader]:
    table = read_table(path, several_columns=True)
    names = list(table.names or ())

    def read(columns: list[int]) -> np.ndarray:
        for column in columns:
            if cell := table.text.get(column):
                raise TableError(f"Line {cell[0]} has {cell[1]!r} in the column {names[column]!r}. Give a number.")
        return table.values[:, columns]

    return names, read


def _of_parquet(path: Path) -> tuple[list[str], Reader]:
    import pyarrow as pa
    from pyarrow import parquet

    try:
        file = parquet.ParquetFile(path)
    except (pa.ArrowException, OSError) as error:
        raise TableError(f"Cannot read {path}: {error}. Write the file again.") from error
    names = file.schema_arrow.names

    def read(columns: list[int]) -> np.ndarray:
        if 8 * file.metadata.num_rows * len(columns) > MAX_BYTES:
            raise TableError(f"{path} holds more than the limit of 1 GB of numbers. Use a part of it.")
        try:
            table = file.read([names[column] for column in columns])
            return np.column_stack([table[names[column]].cast(pa.float64()).to_numpy() for column in columns])
        except (pa.ArrowException, OSError) as error:
            raise TableError(f"Cannot read numbers from {path}: {error}. Check the columns' types.") from error

    return names, read
