"""Reads a CSV file in chunks, so that its text is never in memory all at once."""

import csv
import re
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import chain, islice
from pathlib import Path
from typing import TextIO

import numpy as np

from . import layout
from .layout import MISSING, Row, TableError, is_number, to_number

MAX_BYTES = 1_000_000_000
SAMPLE_LINES = 200
SAMPLE_CHARACTERS = 500_000
FOOTER_ROWS = 10
CHUNK_CELLS = 200_000
CHUNK_ROWS = 400  # more would outlive the garbage collector's quick passes, which doubles the time

Cell = tuple[int, str]  # the line's number, and the text

_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_HUNDREDS = re.compile(r"^[-+]?[1-9]\d\d$", re.MULTILINE)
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
    it was asked for, and `above` is all the text above the data.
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


def read_table(path: Path, *, several_columns: bool = False, labelled: bool = False, named_rows: bool = False) -> Table:
    """The table in a file. `several_columns` settles that lines such as `1,5` hold two numbers, not one."""
    try:
        if not path.is_file():
            raise TableError("there is no such file. Check the path.")
        if (size := path.stat().st_size) > MAX_BYTES:
            raise TableError(f"it takes {size / 1e9:.2f} GB, and the limit is 1 GB. Use a part of it.")
        with path.open("rb") as binary:
            encodings = layout.encodings(binary.read(4096))
        for encoding in encodings:
            try:
                with path.open(encoding=encoding, newline="") as stream:
                    return _read(stream, several_columns, labelled, named_rows)
            except UnicodeError:
                continue
        raise TableError(f"it is not valid {encodings[0]}. Save it as CSV in UTF-8.")
    except TableError as error:
        raise TableError(f"Cannot read {path}: {error}") from None
    except csv.Error as error:
        raise TableError(f"Cannot read {path}: {error}. Look for a quote that is not closed.") from error
    except OSError as error:
        raise TableError(f"Cannot read {path}: {error.strerror}. Check the path and its permissions.") from error


def _read(stream: TextIO, several_columns: bool, labelled: bool, named_rows: bool) -> Table:
    source = (line.replace("\ufeff", "").rstrip("\x1a") for line in stream)  # DOS ends a file with Ctrl-Z
    lines = _sample(source)
    declared = layout.declared_separator(lines[0]) if lines else None
    lines, first_line = (lines[1:], 2) if declared else (lines, 1)
    separator = declared or layout.guess_separator(lines)
    if separator == "," and not (declared or several_columns) and _has_decimal_commas(lines):
        separator = ";"
    rows = layout.rows(chain(lines, source), separator, first_line)
    sample = list(islice(rows, layout.MOST_TITLE_ROWS + 5))
    if not sample:
        raise TableError("it is empty. Save the numbers in it.")
    header, start = layout.header_and_start(sample)
    width = len(sample[start][1])
    numbers, parts, line_numbers, labels, row_names = _Numbers(), [], [], [], []
    latest: deque[Row] = deque(maxlen=CHUNK_ROWS)
    rows = chain(sample[start:], rows)
    while chunk := list(islice(rows, min(max(CHUNK_CELLS // width, 1), CHUNK_ROWS))):
        parts.append(numbers.parse([_of_width(row, width) for row in chunk]))
        labels += [next(cell for cell in reversed(cells) if cell) for _, cells in chunk] if labelled else []
        row_names += [cells[0] for _, cells in chunk] if named_rows else []
        latest.extend(chunk)
        line_numbers.append(np.array([line for line, _ in chunk]))
    numbers.require_one_reading(separator, width)
    values, numbered = np.vstack(parts), np.concatenate(line_numbers)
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
    return Table(named, values[:, :width], numbered, numbers.text, labels, start > 0, footers, row_names, above)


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


class _Numbers:
    """Turns cells into numbers, and remembers what they show about the file's decimal mark."""

    def __init__(self) -> None:
        self.text: dict[int, Cell] = {}
        self._first: dict[str, Cell] = {}  # by mark
        self._decimal: set[str] = set()  # the marks seen where they cannot group thousands
        self._marked: dict[int, Cell] = {}  # by column, while no mark is known to be decimal
        self._hundreds: set[int] = set()  # the columns that have a whole number of three digits

    def parse(self, rows: list[Row]) -> np.ndarray:
        values = np.empty((len(rows), len(rows[0][1])))
        lines = [line for line, _ in rows]
        for column, cells in enumerate(zip(*(cells for _, cells in rows), strict=True)):
            joined = "\n".join(cells)
            try:
                if "_" in joined or joined.count("\n") >= len(cells):  # Python would read 1_0 as 10
                    raise ValueError
                values[:, column] = list(map(float, joined.replace(",", ".").split("\n")))
            except ValueError:
                values[:, column] = [self._one(column, *cell) for cell in zip(lines, cells, strict=True)]
            for mark in ".,":
                if mark in joined and mark not in self._decimal:
                    self._note(mark, column, zip(lines, cells, strict=True))
            if not self._decimal and _HUNDREDS.search(joined):
                self._hundreds.add(column)
        return values

    def require_one_reading(self, separator: str, width: int) -> None:
        if len(self._first) == 2:
            (line, text), (other_line, other) = self._first.values()
            raise TableError(
                f"line {line} has {text!r} and line {other_line} has {other!r}, so the decimal mark is ambiguous. "
                "Use one mark throughout, and no separator of thousands."
            )
        # Semicolons go with decimal commas, and other separators with decimal points.
        unusual = "." if separator == ";" and width > 1 else ","
        doubted = [self._first[unusual]] if unusual in self._first else []
        if separator != ",":  # a column such as 987, 1.104, 1.250 is no more likely to have decimals
            doubted += [cell for column, cell in self._marked.items() if column in self._hundreds]
        if doubted and not self._decimal:
            line, text = doubted[0]
            raise TableError(
                f"it is ambiguous whether {text!r} on line {line} has decimals or thousands. "
                f"Write it as {text + '0'!r} for decimals, or remove the separators of thousands."
            )

    def _one(self, column: int, line: int, cell: str) -> float:
        if is_number(cell):
            return to_number(cell)
        if cell.lower() not in MISSING:
            self.text.setdefault(column, (line, cell))
        return np.nan

    def _note(self, mark: str, column: int, cells: Iterator[Cell]) -> None:
        for line, cell in cells:
            if mark in cell and is_number(cell):
                self._first.setdefault(mark, (line, cell))
                self._marked.setdefault(column, (line, cell))
                if not _GROUPED.fullmatch(cell):
                    self._decimal.add(mark)
                    return
