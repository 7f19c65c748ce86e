"""Works out from the start of a file its encoding, its separator, and where its title and header end."""

import codecs
import csv
import re
from collections.abc import Iterable, Iterator

SPACE = " "
SEPARATORS = ("\t", ";", ",", "|", SPACE)  # the earlier wins a tie
MOST_TITLE_ROWS = 20
MISSING = {"", "na", "n/a", "#n/a", "null", "none"}

Row = tuple[int, list[str]]  # the line's number, and its cells

_NUMBER = re.compile(r"[-+]?((\d+(\.\d*|,\d+)?|\.\d+)(e[-+]?\d+)?|inf|infinity|nan)", re.IGNORECASE)
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([.,'\u2019 \xa0\u2009\u202f])\d{3}(\1\d{3})*((?!\1)[.,]\d+)?")
_QUOTED_OR_WORD = re.compile(r'"([^"]*)"(?!\S)|(\S+)')
_SPREADSHEET_ERROR = re.compile(r"#[A-Z/0]+[!?]")
_UNIT = re.compile(
    r"|-|%|[\[(].*[\])]|([ckm]?m|m?s|h|min|k?g|deg|rad|°C?|mph|kph|Hz|k?N|Nm)(\^?[23²³])?(/(s|h|m|min)(\^?[23²³])?)?"
)
_UNIT_IN_WORDS = re.compile(r"(kilo|milli|centi)?(met(er|re)|second|gram)s?|degrees?|radians?|percent")
_TO_ASCII = str.maketrans("\u2212\uff0d\uff0b\uff0e", "--+.")  # the typeset minus, and full-width signs


class TableError(ValueError):
    """A file that cannot be read as one table. The message gives the cause and the remedy."""


def is_number(cell: str) -> bool:
    """With a decimal point or a decimal comma, and perhaps with separators of thousands."""
    cell = cell.translate(_TO_ASCII)
    return bool(_NUMBER.fullmatch(cell) or _GROUPED.fullmatch(cell))


def grouping(cell: str) -> str | None:
    """The separator of thousands in a number that has no other reading, such as `1,204.5` or `1 204`."""
    grouped = _GROUPED.fullmatch(cell := cell.translate(_TO_ASCII))
    return grouped[1] if grouped and not _NUMBER.fullmatch(cell) else None


def to_number(cell: str) -> float:
    cell = cell.replace(mark, "") if (mark := grouping(cell)) else cell
    return float(cell.translate(_TO_ASCII).replace(",", "."))


def encodings(start: bytes) -> list[str]:
    """The encodings to try, in order, for a file that begins with `start`."""
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return ["utf-32"]
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return ["utf-16"]
    if start.startswith(b"\xd0\xcf\x11\xe0"):
        raise TableError("it is an old or a password-protected workbook. Save it as .xlsx or CSV, with no password.")
    if 0 not in start:
        return ["utf-8-sig", "cp1252", "latin-1"]  # Windows-1252 leaves five bytes undefined
    # In UTF-16 without a mark, the high byte of each digit is 0.
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 and min(even, odd) < len(start) / 20:
        return ["utf-16-be" if even > odd else "utf-16-le"]
    raise TableError("it is not text. Save it as CSV.")


def declared_separator(line: str) -> str | None:
    """The separator in a first line such as Excel's `sep=;`."""
    declared = re.fullmatch(r'"?sep=(.)"?[,;\s]*', line, re.IGNORECASE)
    return declared[1] if declared else None


def rows(lines: Iterable[str], separator: str, first_line: int = 1) -> Iterator[Row]:
    """The rows that are not empty, with their cells trimmed."""
    if separator == SPACE:
        for number, line in enumerate(lines, first_line):
            cells = [(quoted or word).strip() for quoted, word in _QUOTED_OR_WORD.findall(line)]
            if any(cells):
                yield number, cells
        return
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    for cells in reader:
        if any(cells := list(map(str.strip, cells))):
            yield first_line + reader.line_num - 1, cells


def guess_separator(lines: list[str]) -> str:
    """The separator that finds the most digits in numbers. The later lines decide, as a title has its own commas."""
    lines = [line for line in lines if line.strip(' \t\r\n,;|"')]
    lines = lines[len(lines) // 2 :]

    def merit(separator: str) -> tuple[bool, int]:
        try:
            split = [cells for _, cells in rows(lines, separator)]
        except csv.Error:  # one huge cell
            return False, -1
        splits = any(len(cells) > 1 for cells in split)
        return splits, sum(len(cell) for cells in split for cell in cells if is_number(cell)) if splits else 0

    best = max(SEPARATORS, key=merit)
    return best if merit(best)[0] else ";"


def header_and_start(sample: list[Row]) -> tuple[list[str] | None, int]:
    """The header's cells, if there is one, and the index of the first row of data."""
    header, start = _first_header_and_start(sample)
    # A logger's preamble, such as `Rate,10,Hz`, can pass for data. The names then come later, and no data before them.
    last = sample[-1][1]
    numeric = [column for column, cell in enumerate(last) if is_number(cell)]
    for index, (_, cells) in enumerate(sample[:-1][:MOST_TITLE_ROWS]):
        if len(numeric) < 2 or (len(cells) == len(last) and all(is_number(cells[column]) for column in numeric)):
            break
        if len(cells) == len(last) and all(map(_is_name, cells)):
            if index < start:
                break
            header, start = _first_header_and_start(sample[index:])
            return header, start + index
    return header, start


def _is_name(cell: str) -> bool:
    return any(map(str.isalpha, cell)) and not (is_number(cell) or _is_spoilt_number(cell, follows_text=False))


def _first_header_and_start(sample: list[Row]) -> tuple[list[str] | None, int]:
    width = len(sample[-1][1])
    start = 0
    for index, (_, cells) in enumerate(sample[:-1][:MOST_TITLE_ROWS]):
        numbers = [is_number(cell) for cell in cells if cell]
        full, after_header = len(numbers) == width, start > 0 and sum(map(bool, sample[start - 1][1])) == width > 1
        if all(numbers) or (any(numbers) and full) or (after_header and len(cells) == width and not full):
            break
        if start and all(_is_spoilt_number(cell, follows_text=False) for cell in cells):
            break
        if len(cells) == width == 1 and _is_spoilt_number(cells[0], start > 0):
            break
        if not any(numbers) or (start == index and len(cells) != width):
            start = index + 1
    if start == 0:
        return None, 0
    named = start - 1
    if named and _are_units(sample[named][1], sample[named - 1][1]):
        named -= 1
    elif start < len(sample) - 1 and _are_units(sample[start][1], sample[named][1]):
        start += 1
    header, filled = sample[named][1], max(_filled(cells) for _, cells in sample[start:])
    if len(header) < filled or (filled > 2 and _filled(header) == 1):  # a title, perhaps padded with separators
        return None, start
    header = [header[0].removeprefix("#").strip(), *header[1:]]
    return (header[1:] if sample[named][1][0] == "#" else header), start


def _are_units(cells: list[str], above: list[str]) -> bool:
    """Whether a row such as `m/s,m,-` follows a header, as loggers write it."""
    fits_header = len(cells) == len(above) > 1 and all(above[1:])
    symbols = [cell for cell in cells if not _UNIT_IN_WORDS.fullmatch(cell)]
    if fits_header and not symbols:
        raise TableError(
            f"it is ambiguous whether {cells[0]!r} names a column, or is the unit of {above[0]!r}. "
            "Keep only the row of names above the numbers."
        )
    return fits_header and all(map(_UNIT.fullmatch, symbols))


def _is_spoilt_number(cell: str, follows_text: bool) -> bool:
    """Tells a bad first value of a lone column from its header, so that it is reported and not dropped."""
    if cell.lower() in MISSING or _SPREADSHEET_ERROR.fullmatch(cell):
        return True
    return follows_text and any(map(is_number, cell.split()))


def _filled(cells: list[str]) -> int:
    """The length without trailing empty cells."""
    return max(index for index, cell in enumerate(cells) if cell) + 1
