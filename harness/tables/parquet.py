"""The rows of a Parquet file, as text, so that they are read exactly as the same table in CSV."""

import re
from collections.abc import Iterator
from itertools import count
from pathlib import Path
from typing import Any

from .layout import Row, TableError

MAGIC = b"PAR1"
MAX_CELLS = 125_000_000  # 1 GB of numbers
MAX_UNPACKED = 1_000_000_000  # bytes
BATCH_CELLS = 200_000

_ROW_NUMBERS = re.compile(r"__index_level_\d+__")  # what pandas calls an index without a name


def parquet_rows(path: Path) -> tuple[list[str], Iterator[Row]]:
    """The columns' names and the rows. The first row is line 2, as under a header."""
    import pyarrow as pa
    from pyarrow import parquet

    def damaged(error: Exception) -> TableError:
        return TableError(f"it is a damaged Parquet file ({str(error).strip()[:200]}). Write it again.")

    try:
        file = parquet.ParquetFile(path)
        names, metadata = file.schema_arrow.names, file.metadata
    except (pa.ArrowException, OSError, ValueError) as error:
        raise damaged(error) from error
    unpacked = sum(metadata.row_group(index).total_byte_size for index in range(metadata.num_row_groups))
    if metadata.num_rows * len(names) > MAX_CELLS or unpacked > MAX_UNPACKED:
        raise TableError("it unpacks to over 1 GB, and the limit is 1 GB. Use a part of it.")
    kept = [index for index, name in enumerate(names) if not _ROW_NUMBERS.fullmatch(name)]

    def rows() -> Iterator[Row]:
        lines = count(2)
        try:
            for batch in file.iter_batches(max(BATCH_CELLS // max(len(names), 1), 1)):
                cells = zip(*(_texts(batch.column(index)) for index in kept), strict=True)
                yield from ((line, list(row)) for row, line in zip(cells, lines, strict=False) if any(row))
        except (pa.ArrowException, OSError, UnicodeError) as error:
            raise damaged(error) from error

    return [names[index].strip() for index in kept], rows()


def _texts(column: Any) -> list[str]:
    import pyarrow as pa

    if pa.types.is_duration(column.type):  # its own text would be a count of unstated units
        return ["" if empty else "a duration" for empty in column.is_null().to_pylist()]
    try:
        # Arrow writes a 32-bit float with the digits that it was given.
        cells = (column if pa.types.is_boolean(column.type) else column.cast(pa.string())).to_pylist()
    except pa.ArrowException:  # lists, structures and bytes
        cells = column.to_pylist()
    return ["" if cell is None else str(cell).strip() for cell in cells]
