"""Turns a table's cells into numbers, flags or labels, and refuses those that are garbled or ambiguous."""

import re
from collections.abc import Sequence

import numpy as np

from harness.tables.layout import MISSING

from ._numbers import OVERFLOW, number_in

FLAGS = {"true": 1.0, "false": 0.0, ".true.": 1.0, ".false.": 0.0}
LETTER_FLAGS = {"T": 1.0, "F": 0.0}  # Fortran's, where a column holds nothing else
FORMAT_ROWS = 20  # that show whether a column has a fixed format

_COMMA = re.compile(r"[-+\u2212]?\d+,\d+([eEdD][-+]?\d+)?")
_OVERFLOWED = re.compile(r"[-+.\deEdD]*\*[-+.\deEdD*]*")  # asterisks may run into the next field
_THOUSANDS = re.compile(r"[-+\u2212]?[1-9]\d{0,2},\d{3}")


def is_value(cell: str) -> bool:
    return _value(cell) is not None


def column_values(name: str, cells: Sequence[str], lines: Sequence[int]) -> np.ndarray:
    """Floats, with NaN for an empty cell and 0 or 1 for a flag; or else labels as objects."""
    if "_" not in "".join(cells):  # Python would read 1_0 as 10
        try:
            return np.array(list(map(float, cells)))
        except ValueError:
            pass
    if set(cells) <= LETTER_FLAGS.keys():
        return np.array([LETTER_FLAGS[cell] for cell in cells])
    values = list(map(_value, cells))
    is_numeric = any(value is not None for value in values)
    for line, cell, value in zip(lines, cells, values, strict=True):
        if value is None and (_OVERFLOWED.fullmatch(cell) or (is_numeric and cell.lower() not in MISSING)):
            remedy = OVERFLOW if "*" in cell else "Write plain numbers there, and start any other line with #."
            raise ValueError(f"line {line} has {cell[:60]!r} for {name[:60]}, which is not a number. {remedy}")
    if is_numeric or all(cell.lower() in MISSING - {"none"} for cell in cells):
        return np.array(values, dtype=float)
    return np.array([cell or None for cell in cells], dtype=object)


def require_one_decimal_mark(columns: Sequence[Sequence[str]], separator: str) -> None:
    """A comma is read as a decimal mark, so refuse a file in which it may group thousands."""
    commas = [cell for cells in columns if "," in "".join(cells) for cell in cells if _COMMA.fullmatch(cell)]
    if not commas:
        return
    has_points = any("." in cell and number_in(cell) is not None for cells in columns for cell in cells)
    if has_points or (separator != ";" and all(map(_THOUSANDS.fullmatch, commas))):
        raise ValueError(
            f"it is ambiguous whether {commas[0]!r} has decimals or thousands. "
            "Write decimal points throughout, and no separator of thousands."
        )


def require_whole_last_cell(cells: Sequence[str]) -> None:
    """Of a file with no last line end. Only a fixed format shows that a number was cut."""
    *earlier, last = cells[-FORMAT_ROWS:]
    shapes = {_shape(cell) for cell in earlier}
    is_fixed = len(shapes) == 1 and all(re.search(r"[.,]\d", cell) for cell in earlier)
    is_fixed &= len(earlier) == FORMAT_ROWS - 1 or any(re.search(r"[.,]\d+0$|\d[eEdD]", cell) for cell in earlier)
    is_shorter = is_fixed and len(_shape(last)) < len(shapes.pop())
    if is_shorter and (len(earlier) > 1 or "e" in earlier[0].lower()):
        raise ValueError(f"it seems cut short, as it stops at {last!r}. End each line, and close the file.")


def _shape(cell: str) -> str:
    return re.sub(r"[-+\d]", "0", cell.lstrip("-+0123456789"))


def _value(cell: str) -> float | None:
    if (number := number_in(cell.replace(",", ".").replace("\u2212", "-"))) is not None:
        return number
    return FLAGS.get(cell.lower())
