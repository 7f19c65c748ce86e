"""Judges stored outputs by a scenario's criteria, which may not be those that they were made for."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from .._evaluation.signal_store import SignalStore
from .._evaluation.stored_calls import StoredCalls
from .._scenario.judge import Judge
from .._scenario.outputs import Outputs, Signal
from .._scenario.recording import MARGIN
from .table import criterion_column

CHUNK = 1000  # calls whose signals are judged at once
FLAGS = {"true": 1.0, "false": 0.0}


class Rejudging:
    """For the calls of a run with this journal `header`. Without a `judge`, their margins stand."""

    def __init__(self, judge: Judge | None, header: Mapping[str, Any], folder: Path) -> None:
        self._judge, self._before, self._folder = judge, header.get("criteria", {}), folder
        self.width = len(judge.criteria) if judge else 1

    def margins(self, block: StoredCalls, values: np.ndarray) -> np.ndarray:
        """Of each criterion, (n, k), or NaN. Where signals were not kept, a criterion of the same text stands."""
        judge, details = self._judge, block.details
        if not (judge and details and details.outputs and details.criteria is not None):
            return np.tile(block.margins[:, None], self.width)
        margins = np.full((len(values), self.width), np.nan)
        for column, (name, text) in enumerate(judge.stored()["criteria"].items()):
            same = [at for at, pair in enumerate(self._before.items()) if pair[1] == text and (text or pair[0] == name)]
            margins[:, column] = details.criteria[:, same[0]] if same else np.nan
        if not (judge.is_given or MARGIN in details.outputs.values):
            return block.margins[:, None]
        rows = np.flatnonzero(block.has_inputs)
        for chunk in np.array_split(rows, len(rows) // CHUNK + 1) if len(rows) else ():
            outputs = replace(details.outputs[chunk], signals=self._signals_of(block.calls[chunk].tolist()))
            judged = _criteria(judge, outputs, values[chunk])
            margins[chunk] = np.where(np.isnan(judged), margins[chunk], judged)
        return margins

    @cached_property
    def _signals(self) -> dict[int, dict[str, np.ndarray]]:
        return dict(SignalStore(self._folder).read())

    @cached_property
    def _names(self) -> list[str]:
        return sorted({name for signals in self._signals.values() for name in signals})

    def _signals_of(self, calls: list[int]) -> dict[str, Signal]:
        stored = [self._signals.get(call, {}) for call in calls]
        return {name: Signal.stacked([each.get(name, np.empty(0)) for each in stored]) for name in self._names}


def judged_table(
    judge: Judge, columns: Mapping[str, int], read: Callable[..., np.ndarray], values: np.ndarray
) -> np.ndarray:
    """Each criterion's margin, (n, k), on a table's other `columns`. An exported one stands where that fails."""
    from ..tables import TableError

    outputs = {}
    for name, at in columns.items():
        try:
            outputs[name] = read([at])[:, 0]
        except TableError:
            outputs[name] = _labels(read, at)
    margins = _criteria(judge, Outputs(len(values), outputs), values)
    for column, name in enumerate(judge.criteria):
        with suppress(KeyError, ValueError):
            exported = outputs[criterion_column(name)].astype(float)
            margins[:, column] = np.where(np.isnan(margins[:, column]), exported, margins[:, column])
    return margins


def _labels(read: Callable[..., np.ndarray], at: int) -> np.ndarray:
    spellings: list[str] = []

    def coder(cells: list[str]) -> range:
        spellings.extend(each.strip() for each in cells)
        return range(len(cells))

    codes = read([at], {at: coder})[:, 0].astype(int)
    if {each.casefold() for each in spellings} <= {*FLAGS, ""}:
        return np.array([FLAGS.get(each.casefold(), np.nan) for each in spellings])[codes]
    return np.array([each or None for each in spellings], object)[codes]


def _criteria(judge: Judge, outputs: Outputs, values: np.ndarray) -> np.ndarray:
    details = judge(outputs, values).details
    assert details and details.criteria is not None
    return details.criteria
