"""Reads a CSV, .xlsx or Parquet file in chunks, so that a large file's text is never in memory all at once."""

import csv
import re
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import chain, islice
from pathlib import Path
from typing import NamedTuple, TextIO

import numpy as np

from . import layout, parquet
from .layout import Row, TableError
from .numbers import Cell, Numbers
from .words import WordCollector, Words
from .workbook import workbook_rows

MAX_BYTES = 1_000_000_000
SAMPLE_LINES = 200
SAMPLE_CHARACTERS = 500_000
FOOTER_ROWS = 10
CHUNK_CELLS = 200_000
CHUNK_ROWS = 400  # more would outlive the garbage collector's quick passes, which doubles the time

_SUMMARY = re.compile(
    r"(?i)\b((sub)?totals?|sum(me|ma)?|somme|gesamt|mean|average|avg|mittelwert|moyenne|median|count|anzahl|sd"
    r"|std(ev)?|deviation|variance|min(imum)?|max(imum)?)\b"
)
_ONE_COMMA = re.compile(r"[-+\u2212]?\d+(,\d+)?([eE][-+]?\d+)?")
_ONLY_A_FRACTION = re.compile(r"[-\u2212]0,\d+|.*,0\d.*")


@dataclass(frozen=True)
class Table:
    """`values` is (rows, columns), with NaN where a cell is empty or holds text.

    `names` is the header, if there is one. `lines` is each row's line in the file. `text` gives, for each column
    that holds any text, the line and content of the first such cell. `labels` is the last column as text, if it
    was asked for. `titled` is whether any text stands above the data, a header included. `footers` are the
    labels, such as `Mean`, of closing rows that may sum the others up. `row_names` is the first column as text, if
    it was asked for, and `above` is all the text above the data. `words`, if asked for, has the cells of each column
    that holds text and has few different cells.
    """

    names: tuple[str, ...] | None
    values: np.ndarray
    lines: np.ndarray
    text: dict[int, Cell]
    labels: list[str]
    titled: bool
    footers: list[Cell]
    row_names: list[str] = field(default_factory=list)
    above: str = ""
    words: dict[int, Words] = field(default_factory=dict)


class _Wanted(NamedTuple):
    """The text to keep beside the numbers."""

    labels: bool
    row_names: bool
    words: bool


def read_table(
    path: Path,
    *,
    several_columns: bool = False,
    labelled: bool = False,
    named_rows: bool = False,
    words: bool = False,
    sheet: str | None = None,
) -> Table:
    """The table in a file. `several_columns` settles that lines such as `1,5` hold two numbers, not one."""
    wanted = _Wanted(labelled, named_rows, words)
    try:
        if not path.is_file():
            raise TableError("there is no such file. Check the path.")
        if (size := path.stat().st_size) > MAX_BYTES:
            raise TableError(f"it takes {size / 1e9:.2f} GB, and the limit is 1 GB. Use a part of it.")
        with path.open("rb") as binary:
            start = binary.read(4096)
        if start.startswith(b"PK\x03\x04"):
            return _table(workbook_rows(path, sheet), ",", wanted)
        if sheet is not None:
            raise TableError("it is no workbook, and so has no sheets. Leave out --sheet.")
        if start.startswith(parquet.MAGIC) and 0 in start:  # a header of text may begin with PAR1 too
            header, rows = parquet.parquet_rows(path)
            return _table(rows, ",", wanted, header)
        encodings = layout.encodings(start)
        for encoding in encodings:
            try:
                with path.open(encoding=encoding, newline="") as stream:
                    return _table(*_text_rows(stream, several_columns), wanted)
            except UnicodeError:
                continue
        raise TableError(f"it is not valid {encodings[0]}. Save it as CSV in UTF-8.")
    except TableError as error:
        raise TableError(f"Cannot read {path}: {error}") from None
    except csv.Error as error:
        raise TableError(f"Cannot read {path}: {error}. Look for a quote that is not closed.") from error
    except OSError as error:
        raise TableError(f"Cannot read {path}: {error.strerror}. Check the path and its permissions.") from error


def _text_rows(stream: TextIO, several_columns: bool) -> tuple[Iterator[Row], str]:
    """The rows, and their separator."""
    source = (line.replace("\ufeff", "").rstrip("\x1a") for line in stream)  # DOS ends a file with Ctrl-Z
    lines = _sample(source)
    declared = layout.declared_separator(lines[0]) if lines else None
    lines, first_line = (lines[1:], 2) if declared else (lines, 1)
    separator = declared or layout.guess_separator(lines)
    if separator == "," and not (declared or several_columns) and _has_decimal_commas(lines):
        separator = ";"
    return layout.rows(chain(lines, source), separator, first_line), separator


def _table(rows: Iterator[Row], separator: str, wanted: _Wanted, header: list[str] | None = None) -> Table:
    """Without a `header`, the first rows may hold a title and one."""
    sample = list(islice(rows, layout.MOST_TITLE_ROWS + 5))
    if not sample:
        raise TableError("it is empty. Save the numbers in it.")
    header, start = (header, 0) if header else layout.header_and_start(sample)
    width = len(sample[start][1])
    numbers, parts, line_numbers, labels, row_names = Numbers(), [], [], [], []
    collector = WordCollector(width if wanted.words else 0)
    latest: deque[Row] = deque(maxlen=CHUNK_ROWS)
    rows = chain(sample[start:], rows)
    while chunk := list(islice(rows, min(max(CHUNK_CELLS // width, 1), CHUNK_ROWS))):
        parts.append(numbers.parse(even := [_of_width(row, width) for row in chunk]))
        collector.add(even)
        labels += [next(cell for cell in reversed(cells) if cell) for _, cells in chunk] if wanted.labels else []
        row_names += [cells[0] for _, cells in chunk] if wanted.row_names else []
        latest.extend(chunk)
        line_numbers.append(np.array([line for line, _ in chunk]))
    values, numbered = np.vstack(parts), np.concatenate(line_numbers)
    numbers.settle(values, numbered, separator)
    names = None if header is None else (header + [""] * width)[:width]
    if header and any(header[width:]) and separator != layout.SPACE:
        raise TableError(f"its header has {len(header)} names for {width} columns. Give each column one name.")
    if header and any(header[width:]):  # the spaces are within names
        names = [" ".join(header)] if width == 1 else None
    while width > 1 and not (width - 1 in numbers.text or (names and names[width - 1])):
        if not np.isnan(values[:, width - 1]).all():
            break
        width -= 1  # a separator at the end of every line
    named = tuple(names[:width]) if names else None
    footers, above = _footers(list(latest)), " ".join(cell for _, cells in sample[:start] for cell in cells)
    words = {column: each for column, each in collector.words().items() if column in numbers.text}
    return Table(named, values[:, :width], numbered, numbers.text, labels, start > 0, footers, row_names, above, words)


def _sample(source: Iterator[str]) -> list[str]:
    lines, filled, characters = [], 0, 0
    for line in source:
        lines.append(line)
        filled, characters = filled + bool(line.strip()), characters + len(line)
        if filled >= SAMPLE_LINES or (characters > SAMPLE_CHARACTERS and filled >= 8):
            break
    return lines


def _has_decimal_commas(lines: list[str]) -> bool:
    """Whether lines such as `1,5` are one column. Refuses them if nothing tells."""
    texts = [line.strip() for line in lines if line.strip()]
    start = next((index for index, text in enumerate(texts) if _ONE_COMMA.fullmatch(text)), len(texts))
    body = texts[start:]
    if not body or not all(map(_ONE_COMMA.fullmatch, body)):
        return False
    if start and len(next(csv.reader([texts[start - 1]]))) > 1:
        return False
    if any("," not in text or _ONLY_A_FRACTION.fullmatch(text) for text in body):
        return True
    if len(body) == 1:
        return False
    raise TableError(
        f"it is ambiguous whether {body[0]!r} is two numbers, or one with a decimal comma. "
        "Add the first line sep=, for two columns, or sep=; for one."
    )


def _footers(latest: list[Row]) -> list[Cell]:
    """A label that the rows above also have is a category."""
    above = {cell for _, cells in latest[:-FOOTER_ROWS] for cell in cells}
    closing = [(line, cell) for line, cells in latest[-FOOTER_ROWS:] for cell in cells]
    return [(line, cell) for line, cell in closing if cell not in above and _SUMMARY.search(cell)]


def _of_width(row: Row, width: int) -> Row:
    line, cells = row
    if len(cells) == width:
        return row
    if any(cells[width:]) or len(cells) < width - 1:
        raise TableError(
            f"line {line} has {len(cells)} cells, but the first row has {width}. Give every row the same number, "
            "and if numbers have decimal commas, separate them with semicolons."
        )
    return line, [*cells, ""][:width]
