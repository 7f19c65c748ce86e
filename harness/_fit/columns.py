"""Which columns of a table are random inputs, and why the others are not."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from scipy import stats

from .._errors import ConfigError, unknown
from ..tables import Table
from ..tables.reader import FOOTER_ROWS
from .labels import coded, tidy_name, unlike_a_category
from .weights import effective_rows, may_be_weights, read_weights

LEAST_ROWS = 20
LEAST_DISTINCT = 4  # with fewer, any family of three parameters fits exactly
FEW_VALUES = 7  # a column with no more distinct values is most likely a count, a setting or a flag
LABELLED = 0.05  # of the rows; with this much text, as in 1, 2, 3+, those few values are labels too
MOST_COLUMNS = 1000  # their correlation matrix must fit in an inputs file
LARGEST = 1e100  # beyond this a value is a logger's mark for "none", and its square nears overflow
LIGHTEST = 1e-12  # of the largest weight; a lighter row is lost in any sum
UNIX_TIMES = (1e9, 2.2e9)  # seconds: the years 2001 to 2039

_LABEL = re.compile(r"(?i:(^|[\W_])(id|uuid|index|timestamp|date|datetime)$)|[a-z](Id|ID)$")
_GROUPED = re.compile(r"[-+]?\d{1,3}([.,\s'\u2019]\d{3})+([.,]\d+)?")
_EXTREME = re.compile(r"(?i)\b(min|max)\b")
_CLOCK = re.compile(r"(?i)(^|[\W_])(t|time|frame|no|nr|number)($|[\W_])")


@dataclass(frozen=True)
class Column:
    """`values`, (rows,), has NaN for a missing cell, and for a category indices of `labels`. `weights` are positive."""

    name: str
    values: np.ndarray
    weights: np.ndarray
    labels: tuple[str, ...] = ()

    def present(self) -> np.ndarray:
        return self.values[~np.isnan(self.values)]


@dataclass(frozen=True)
class Choice:
    """`left_out` has a note on each column that is no input, except the `ambiguous`, which may hold weights."""

    columns: list[Column]
    left_out: list[str]
    ambiguous: list[str]


def choose_columns(table: Table, wanted: Sequence[str], weighted_by: str | None) -> Choice:
    """The `wanted` columns, or else all that look like random inputs. Rows of no weight are dropped."""
    names = _names(table, [*wanted, *filter(None, [weighted_by])])
    weights = _weights(table, names, wanted, weighted_by)
    kept = slice(None) if weights.min() > LIGHTEST else weights > LIGHTEST
    indices = [index for name in dict.fromkeys(wanted) for index, each in enumerate(names) if each == name]
    columns: dict[str, Column] = {}
    notes, ambiguous, weights = [], [], weights[kept]
    for index in indices or [index for index, name in enumerate(names) if name != weighted_by]:
        column, text = Column(names[index], table.values[kept, index], weights), table.text.get(index)
        if text and _GROUPED.fullmatch(text[1]):  # meant as a number, so it is reported and not left out
            _require_clean(column, text, table.lines[kept])
        if index in table.words:
            codes, labels = coded(replace(table.words[index], codes=table.words[index].codes[kept]))
            labelled = np.mean(np.isnan(column.values) & ~np.isnan(codes)) >= LABELLED
            if _is_text(column) or (labelled and _has_few_values(column)):
                column, text = Column(column.name, codes, weights, labels), None
        reason = _unusable(column, text) or (None if wanted else _unlikely(column))
        if reason and wanted:
            raise ConfigError(f"Cannot fit the column {column.name!r}: {reason}. Correct it, or leave it out.")
        if reason:
            notes.append(f"{column.name!r}: {reason}")
        elif not (wanted or weighted_by or column.labels) and may_be_weights(column.name):
            ambiguous.append(column.name)
        else:
            _require_clean(column, text, table.lines[kept])
            if columns.setdefault(column.name, column) is not column:
                raise ConfigError(f"Two columns are called {column.name!r}. Rename one.")
    if not columns:
        notes += [f"{name!r}: it may hold sampling weights" for name in ambiguous]
        raise ConfigError(f"No column can be fitted. {'. '.join(notes[:10])}. Correct the file, or use --column.")
    if len(columns) > MOST_COLUMNS:
        raise ConfigError(f"{len(columns):,} columns are too many. Choose up to {MOST_COLUMNS:,} with --column.")
    numeric = [
        Column(name, table.values[:, names.index(name)], weights) for name in columns if not columns[name].labels
    ]
    _refuse_summaries(numeric, table)
    _refuse_totals(numeric, table.lines)
    return Choice(list(columns.values()), notes, ambiguous)


def _names(table: Table, needed: list[str]) -> list[str]:
    if table.titled and not table.names:
        raise ConfigError(
            f"The text above line {table.lines[0]} does not name the {table.values.shape[1]} columns. Give each a name "
            "there, and if numbers have decimal commas, separate the columns with semicolons."
        )
    if len(table.values) < LEAST_ROWS:
        raise ConfigError(f"The table has {len(table.values)} row(s), and a fit needs {LEAST_ROWS}. Get more data.")
    header = table.names or [""] * table.values.shape[1]
    names = [tidy_name(name) or f"column_{index + 1}" for index, name in enumerate(header)]
    if strangers := [name for name in needed if name not in names]:
        raise unknown("column", strangers[0], names)
    return names


def _weights(table: Table, names: list[str], wanted: Sequence[str], name: str | None) -> np.ndarray:
    if name is None:
        return np.ones(len(table.values))
    if name in wanted:
        raise ConfigError(f"{name!r} cannot be both the weights and an input. Remove --column {name}, or --weights.")
    if names.count(name) > 1:
        raise ConfigError(f"Two columns are called {name!r}. Rename one.")
    weights = read_weights(table, names.index(name), name)
    if (rows := effective_rows(weights)) < LEAST_ROWS - 0.5:
        raise ConfigError(
            f"The weights in {name!r} are so uneven that the table is worth {rows:.0f} row(s), and a fit needs "
            f"{LEAST_ROWS}. Check the largest, on line {table.lines[weights.argmax()]}, or get more data."
        )
    return weights


def _is_text(column: Column) -> bool:
    """Of a column with some text. With more numbers, the text is taken for spoilt numbers."""
    return len(column.present()) < max(len(column.values) / 10, 2)


def _has_few_values(column: Column) -> bool:
    return len(np.unique(column.present())) <= FEW_VALUES


def _unusable(column: Column, text: tuple[int, str] | None) -> str | None:
    values = column.present()
    if text and _is_text(column):
        return f"it holds free text, such as {text[1][:40]!r} on line {text[0]}"
    if text and _has_few_values(column):
        return f"it has {text[1][:40]!r} on line {text[0]}, among numbers"
    if len(values) < LEAST_ROWS:
        return f"it has {len(values)} {'labels' if column.labels else 'numbers'}, and a fit needs {LEAST_ROWS}"
    if values.min() == values.max():
        return "it is constant"
    if column.name == "margin":
        return "an input cannot be called 'margin'"
    return None


def _unlikely(column: Column) -> str | None:
    if column.labels:
        named = "it looks like an id" if _LABEL.search(column.name) else None
        reason = named or unlike_a_category(column.name, column.values, column.labels)
        return reason and f"{reason} (--column fits it anyway)"
    values = column.present()
    distinct = np.unique(values)
    with np.errstate(all="ignore"):
        steps, moves = np.diff(distinct), np.diff(values)
        counts_rows = len(distinct) == len(values) and np.allclose(steps, steps[0], rtol=1e-3, atol=0)
    in_order = (moves >= 0).all() or (moves <= 0).all()
    unix_time = any(UNIX_TIMES[0] < distinct[0] / unit < distinct[-1] / unit < UNIX_TIMES[1] for unit in (1, 1e3, 1e9))
    is_id = _LABEL.search(column.name) and ((distinct == distinct.round()).all() or in_order or unix_time)
    if counts_rows or is_id or (in_order and (unix_time or _CLOCK.search(column.name))):
        return "it looks like an id or a timestamp (--column fits it anyway)"
    return None


def _require_clean(column: Column, text: tuple[int, str] | None, lines: np.ndarray) -> None:
    """Cells such as '>100' are often the extremes, so dropping them would thin a tail."""
    if len(huge := np.flatnonzero(np.abs(column.values) > LARGEST)):
        text = text or (int(lines[huge[0]]), f"{column.values[huge[0]]:g}")
    if text:
        raise ConfigError(
            f"Line {text[0]} has {text[1][:40]!r} among the numbers of the column {column.name!r}. Write a plain "
            "number, with no unit or separator of thousands; empty the cell if the value is missing; or choose "
            "other columns with --column."
        )


def _refuse_summaries(columns: list[Column], table: Table) -> None:
    """A short label is enough, as its figures may be stale. But a driver may be called Max, and a remark is longer."""
    for line, label in table.footers:
        refusal = ConfigError(
            f"Line {line}, labelled {label[:40]!r}, seems to sum up the rows above. Remove such rows, or if it is "
            "data, change that label."
        )
        if len(label.split()) <= 2 and not _EXTREME.search(label):
            raise refusal
        row = int(np.searchsorted(table.lines, line))
        cells = [(each.values[row], replace(each, values=each.values[:row]).present()) for each in columns]
        for statistic in (np.sum, np.mean, np.median, np.min, np.max, np.size, stats.tstd, stats.tvar):
            matches = [_shows(value, statistic(above), above) for value, above in cells if not np.isnan(value)]
            if matches and all(matches):
                raise refusal


def _shows(value: float, figure: float, values: np.ndarray) -> bool:
    """Whether a cell could be this figure, as a spreadsheet rounds it."""
    return abs(value - figure) <= 0.03 * values.std() or value in {round(float(figure), places) for places in range(4)}


def _refuse_totals(columns: list[Column], lines: np.ndarray) -> None:
    for column, row in product(columns, range(-FOOTER_ROWS, 0)):
        value, above = column.values[row], column.values[:row]
        if abs(value) > 3 * np.nanmax(np.abs(above)) and np.isclose(value, np.nansum(above), rtol=1e-3, atol=0):
            raise ConfigError(f"Line {lines[row]} holds the total of the column {column.name!r}. Remove that row.")
