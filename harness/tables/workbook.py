"""The rows of an .xlsx workbook's one sheet of data, as text."""

import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from .layout import Row, TableError
from .names import shown

MAX_UNPACKED = 250_000_000  # bytes; a sheet is read into memory whole
MAX_CELLS = 20_000_000  # in the rectangle around a sheet's cells, which is allocated however empty it is
MINOR_SHEET = 10  # a sheet with fewer rows of numbers, and under half of another's, only describes the data

_COLUMN, _ROW = re.compile(rb' r="([A-Z]{1,3})\d'), re.compile(rb'row [^>]*?\br="(\d{1,9})"')


def workbook_rows(path: Path, sheet: str | None) -> Iterator[Row]:
    from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    try:
        book = CalamineWorkbook.from_filelike(_unpacked(path))
        sheets = [each for each in book.sheets_metadata if each.typ == SheetTypeEnum.WorkSheet]
        if sheet is not None and sheet not in (known := [each.name for each in sheets]):
            raise TableError(f"it has no sheet called {sheet!r}. Choose one of {shown(known)}.")
        names = [each.name for each in sheets if each.visible == SheetVisibleEnum.Visible] if sheet is None else [sheet]
        grids = {name: book.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in names}
    except (CalamineError, zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
        raise TableError(f"it is a damaged workbook, or another archive ({error}). Save it as .xlsx or CSV.") from error
    rows = ((line, list(map(_text, cells))) for line, cells in enumerate(_with_data(grids), 1))
    return (row for row in rows if any(row[1]))


def _unpacked(path: Path) -> io.BytesIO:
    """The workbook's XML, if within the limits. An error such as #DIV/0! is made text, or it would read as empty."""
    with zipfile.ZipFile(path) as archive, zipfile.ZipFile(file := io.BytesIO(), "w") as copy:
        parts = [each for each in archive.infolist() if each.filename.endswith((".xml", ".rels"))]
        if not any(each.filename.lower().endswith("workbook.xml") for each in parts):
            raise TableError("it is an archive, or a workbook that is not .xlsx. Save the table as .xlsx or CSV.")
        if (size := sum(each.file_size for each in parts)) > MAX_UNPACKED:
            raise TableError(f"it unpacks to {size / 1e6:,.0f} MB, and the limit is 250 MB. Save it as CSV or Parquet.")
        cells = 0
        for name in dict.fromkeys(each.filename for each in parts):
            content = archive.read(name)
            if "worksheets/" in name:
                cells, content = cells + _span(content), content.replace(b' t="e"', b' t="str"')
            copy.writestr(name, content)
    if cells > MAX_CELLS:
        raise TableError(
            f"its sheets span {cells:,} cells, and the limit is {MAX_CELLS:,}. Delete any stray cell far from the "
            "table, or save the table as CSV or Parquet."
        )
    file.seek(0)
    return file


def _span(sheet: bytes) -> int:
    last = max(set(_COLUMN.findall(sheet)), key=lambda letters: (len(letters), letters), default=b"")
    columns = sum((letter - ord("A") + 1) * 26**place for place, letter in enumerate(reversed(last)))
    return columns * max(map(int, _ROW.findall(sheet)), default=0)


def _with_data(grids: dict[str, list[list[Any]]]) -> list[list[Any]]:
    """The sheet that holds the table, without the empty columns to its left."""
    sizes = {name: sum(any(type(cell) in (int, float) for cell in row) for row in grid) for name, grid in grids.items()}
    if max(sizes.values(), default=0) < MINOR_SHEET:  # the numbers may be stored as text
        sizes = {name: len(grid) for name, grid in grids.items()}
    chosen = [name for name, size in sizes.items() if size and size >= min(MINOR_SHEET, max(sizes.values()) / 2)]
    if len(chosen) > 1:
        raise TableError(f"it is ambiguous which of the sheets {shown(chosen)} to read. Name one with --sheet.")
    grid = grids[chosen[0]] if chosen else []
    start = next((index for index in range(len(grid[0]) if grid else 0) if any(row[index] != "" for row in grid)), 0)
    return [row[start:] for row in grid] if start else grid


def _text(cell: Any) -> str:
    return repr(cell).removesuffix(".0") if isinstance(cell, float) else str(cell).strip()
