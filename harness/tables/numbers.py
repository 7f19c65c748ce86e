"""Turns cells into numbers, and settles from the whole file which marks are decimal and which group thousands."""

import re
from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from .layout import MISSING, Row, TableError, grouping, is_number, to_number

Cell = tuple[int, str]  # the line's number, and the text

OTHER_MARK = {".": ",", ",": "."}

_EITHER = re.compile(r"[-+\u2212]?[1-9]\d{0,2}[.,]\d{3}")  # could have decimals or thousands
_HUNDREDS = re.compile(r"^[-+]?[1-9]\d\d$", re.MULTILINE)


class Numbers:
    """`text` has the first cell of each column that is neither a number nor empty."""

    def __init__(self) -> None:
        self.text: dict[int, Cell] = {}
        self._decimal: dict[str, Cell] = {}  # by mark, where it cannot group thousands
        self._grouped: dict[tuple[int, str], Cell] = {}  # by column and mark, where it can only group thousands
        self._either: dict[tuple[int, str], Cell] = {}  # by column and mark, while that is not known to be decimal
        self._either_lines: dict[tuple[int, str], list[np.ndarray]] = defaultdict(list)
        self._marks: dict[int, set[str]] = defaultdict(set)  # by column
        self._hundreds: set[int] = set()  # the columns that have a whole number of three digits

    def parse(self, rows: list[Row]) -> np.ndarray:
        """A cell such as `1,250` is read with decimals, until `settle`."""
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
            for mark in filter(joined.__contains__, OTHER_MARK):
                self._marks[column].add(mark)
                if mark not in self._decimal:
                    self._note(mark, column, zip(lines, cells, strict=True))
            if not self._decimal and _HUNDREDS.search(joined):
                self._hundreds.add(column)
        return values

    def settle(self, values: np.ndarray, lines: np.ndarray, separator: str) -> None:
        """Corrects `values` where a mark turned out to group thousands, and refuses a file that does not tell."""
        if len(self._decimal) == 2:
            raise _two_marks(*self._decimal.values())
        for (column, mark), cell in self._grouped.items():
            if mark in self._decimal:
                self.text.setdefault(column, cell)
        unsettled: dict[tuple[int, str], Cell] = {}
        for (column, mark), cell in self._either.items():
            other = OTHER_MARK[mark]
            if mark in self._decimal:
                continue
            # Among numbers with decimals, a lone 1,250 may as well be a slip of the hand.
            if (column, mark) in self._grouped or (other in self._decimal and other not in self._marks[column]):
                rows = np.searchsorted(lines, np.concatenate(self._either_lines[column, mark]))
                values[rows, column] = np.rint(1000 * values[rows, column])
            else:
                unsettled[column, mark] = cell
        self._require_decimals(unsettled, separator, values.shape[1])

    def _require_decimals(self, unsettled: dict[tuple[int, str], Cell], separator: str, width: int) -> None:
        marks = {mark: cell for (_, mark), cell in reversed(unsettled.items())} | self._decimal
        if len(marks) == 2:
            raise _two_marks(*marks.values())
        # Semicolons go with decimal commas, and other separators with decimal points.
        unusual = {"." if separator == ";" and width > 1 else ",", *(mark for _, mark in self._grouped)}
        for (column, mark), (line, text) in unsettled.items():
            # A column such as 987, 1.104, 1.250 is no more likely to have decimals.
            if mark in unusual or (separator != "," and column in self._hundreds):
                raise TableError(
                    f"it is ambiguous whether {text!r} on line {line} has decimals or thousands. "
                    f"Write it as {text + '0'!r} for decimals, or remove the separators of thousands."
                )

    def _one(self, column: int, line: int, cell: str) -> float:
        if is_number(cell):
            if mark := grouping(cell):
                self._grouped.setdefault((column, mark), (line, cell))
            return to_number(cell)
        if cell.lower() not in MISSING:
            self.text.setdefault(column, (line, cell))
        return np.nan

    def _note(self, mark: str, column: int, cells: Iterable[Cell]) -> None:
        lines = []
        for line, cell in cells:
            if mark in cell and _EITHER.fullmatch(cell):
                self._either.setdefault((column, mark), (line, cell))
                lines.append(line)
            elif mark in cell and is_number(cell) and grouping(cell) != mark:
                self._decimal[mark] = line, cell
                return
        self._either_lines[column, mark].append(np.array(lines, dtype=int))


def _two_marks(one: Cell, other: Cell) -> TableError:
    (line, text), (other_line, other_text) = sorted([one, other])
    return TableError(
        f"line {line} has {text!r} and line {other_line} has {other_text!r}, so the decimal mark is ambiguous. "
        "Use one mark throughout, and no separator of thousands."
    )
