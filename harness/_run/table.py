"""A run's calls as a table: inputs, outputs other than signals, and how each call was judged."""

from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from .._evaluation.journal import Journal
from .._evaluation.stored_calls import StoredCalls
from .._scenario.details import Details
from .._scenario.layout import Layout, read
from .._scenario.recording import MARGIN

if TYPE_CHECKING:
    import pandas as pd


def frames(layout: Layout, journal: Journal, blocks: Iterable[StoredCalls]) -> Iterator["pd.DataFrame"]:
    """A table for each block, or one empty table. A column whose name is taken gains an underscore."""
    block = None
    for block in blocks:
        yield _frame(layout, journal, block)
    if block is None:
        rows, none = np.empty((0, len(layout.columns))), np.full(0, None)
        yield _frame(layout, journal, StoredCalls(np.empty(0), rows, rows, np.empty(0), None, none, none))


def joined(parts: Iterable["pd.DataFrame"]) -> "pd.DataFrame":
    import pandas as pd

    return pd.concat(list(parts), ignore_index=True)


def criterion_column(name: str) -> str:
    return f"{MARGIN}[{name}]"


def _frame(layout: Layout, journal: Journal, block: StoredCalls) -> "pd.DataFrame":
    import pandas as pd

    table, count = pd.DataFrame(block.inputs, columns=layout.columns), len(block.margins)
    for name, labels in layout.labels.items():
        column = read(block.inputs[:, layout.places[name]], labels, is_series=False)
        table[name] = pd.array(column, dtype="string") if isinstance(labels[0], str) else column
    details, names = block.details or Details(count), list(journal.header.get("criteria", ()))
    own: dict[str, Any] = {}
    if len(names) > 1:
        criteria = np.full((count, len(names)), np.nan) if details.criteria is None else details.criteria
        own |= {criterion_column(name): criteria[:, at] for at, name in enumerate(names)}
    if "severity" in journal.header:
        own["severity"] = np.full(count, np.nan) if details.severity is None else details.severity
    own |= {
        MARGIN: block.margins,
        "seed": pd.array(np.full(count, None) if block.seeds is None else block.seeds, "Int64"),
    }
    own |= {"stage": pd.array(block.stages, dtype="string"), "error": pd.array(block.errors, dtype="string")}
    own = {_unused(name, layout.columns): each for name, each in own.items()}
    outputs: dict[str, Any] = {}
    for name, is_label in journal.outputs.items():
        if not (name == MARGIN and names == [MARGIN]):
            values = details.outputs.values.get(name) if details.outputs else None
            if values is None or is_label != (values.dtype == object):
                values = np.full(count, None if is_label else np.nan)
            outputs[_unused(name, [*layout.columns, *own, *outputs])] = (
                pd.array(values, "string") if is_label else values
            )
    return pd.concat([table, pd.DataFrame(outputs | own)], axis=1)


def _unused(name: str, taken: list[str]) -> str:
    return _unused(f"{name}_", taken) if name in taken else name
