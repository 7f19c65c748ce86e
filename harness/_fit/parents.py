"""Which category, if any, each column's law depends on."""

import math

import numpy as np
from scipy.special import xlogy

from .columns import LEAST_ROWS, Column
from .support import Support
from .weights import as_rows

CLEAR = 10.0  # a gain in BIC that is very strong evidence (Kass and Raftery, 1995)
# A curve is judged by its rows in a few bins. Thirds show a shift best, and the others a change of spread or shape.
BINNINGS = ((1 / 3, 2 / 3), (0.1, 0.5, 0.9), (0.02, 0.1, 0.3, 0.5, 0.7, 0.9, 0.98))


def choose_parents(columns: list[Column], supports: dict[str, Support]) -> dict[str, Column]:
    """By the child's name. Categories form Chow and Liu's forest, with each tree's root first in the table."""
    categories = [column for column in columns if column.labels]
    if not categories:
        return {}
    gains = {}
    for child in columns:
        binned = _binned(child, supports[child.name])
        for parent in categories:
            if parent is not child:
                gains[child.name, parent.name] = max(_gain(bins, parent) for bins in binned)

    parents, placed, waiting = {}, list[Column](), list(categories)
    while waiting:
        links = [(gains[child.name, parent.name], child, parent) for child in waiting for parent in placed]
        gain, child, parent = max(links, key=lambda link: link[0], default=(0, waiting[0], waiting[0]))
        if gain > CLEAR:
            parents[child.name] = parent
        placed.append(child if gain > CLEAR else waiting[0])
        waiting = [each for each in waiting if each is not placed[-1]]
    for child in columns:
        if not child.labels:
            best = categories[np.argmax([gains[child.name, parent.name] for parent in categories])]
            if gains[child.name, best.name] > CLEAR:
                parents[child.name] = best
    return parents


def parents_first(columns: list[Column], parents: dict[str, Column]) -> list[Column]:
    """The same order, except that a parent moves up to just before its first child."""

    def lineage(column: Column) -> list[Column]:
        return [*lineage(parents[column.name]), column] if column.name in parents else [column]

    return list({each.name: each for column in columns for each in lineage(column)}.values())


def _binned(column: Column, support: Support) -> list[np.ndarray]:
    """Each row's bin, or -1 for a missing value, under each binning. A point mass has a bin of its own."""
    bins = np.where(np.isnan(column.values), -1, support.bins(column.values))
    if support.finite:
        return [bins]
    rest = bins == len(support.points)
    levels = sorted({level for binning in BINNINGS for level in binning})
    found = np.quantile(column.values[rest], levels, weights=column.weights[rest], method="inverted_cdf")
    edges = [found[np.isin(levels, binning)] for binning in BINNINGS]
    return [bins + rest * np.searchsorted(each, column.values) for each in edges]


def _gain(bins: np.ndarray, parent: Column) -> float:
    """In BIC, from giving each label that has enough rows its own shares of the bins."""
    known = (bins >= 0) & ~np.isnan(parent.values)
    if not known.any():
        return 0.0
    codes, size, labels = parent.values[known].astype(int), bins.max() + 1, len(parent.labels)
    table = np.bincount(codes * size + bins[known], as_rows(parent.weights[known]), labels * size).reshape(labels, size)
    shares, enough = table.sum(axis=0) / table.sum(), np.bincount(codes, minlength=labels) >= LEAST_ROWS
    own = table[enough][:, shares > 0]
    deviance = 2 * xlogy(own, own / np.outer(own.sum(axis=1), shares[shares > 0])).sum()
    parameters = max(len(own) - 1, 1) * (own.shape[1] - 1)
    return float(deviance - parameters * math.log(table.sum()))
