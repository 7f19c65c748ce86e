"""Sampling weights: the column that holds them, and how much evidence weighted rows are."""

import re

import numpy as np

from .._errors import ConfigError
from ..tables import Table

_NAME = re.compile(r"(?i)((sampl(e|ing)|survey|case|row|event)[\W_]*)?(weight(s|ing)?|wgt|wt)([\W_]*factor)?")


def may_be_weights(name: str) -> bool:
    return _NAME.fullmatch(name) is not None


def read_weights(table: Table, index: int, name: str) -> np.ndarray:
    """The weights, (rows,), scaled so that the largest is 1."""
    weights, remedy = table.values[:, index], "Give every row a weight of 0 or more, or choose another with --weights."
    if text := table.text.get(index):
        raise ConfigError(f"Line {text[0]} has {text[1][:40]!r} in the column of weights {name!r}. {remedy}")
    if len(bad := np.flatnonzero(~np.isfinite(weights) | (weights < 0))):
        found = "no weight" if np.isnan(weights[bad[0]]) else f"the weight {weights[bad[0]]:g}"
        raise ConfigError(f"Line {table.lines[bad[0]]} has {found} in the column {name!r}. {remedy}")
    if not weights.any():
        raise ConfigError(f"Every weight in the column {name!r} is 0. Choose another with --weights.")
    return weights / weights.max()


def effective_rows(weights: np.ndarray) -> float:
    """Kish's effective sample size: the number of unweighted rows that are worth as much."""
    return float(weights.sum() ** 2 / np.square(weights).sum()) if len(weights) else 0.0


def as_rows(weights: np.ndarray) -> np.ndarray:
    """The weights, scaled to add up to the effective rows, so that a likelihood claims no more evidence."""
    return weights * (weights.sum() / np.square(weights).sum())
