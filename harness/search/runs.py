"""Sparse rows stored as runs of neighbouring columns, so that a dense layer is as quick as in a dense matrix."""

from typing import NamedTuple

import numpy as np
from numba import njit, uint64
from scipy import sparse

from ..jit import cached_njit

WIDEST_GAP = 4  # zeros that are cheaper to multiply than to skip

# Sums may be reordered, which lets them use vector instructions. Infinities must still work.
compiled = cached_njit(nogil=True, error_model="numpy", fastmath={"reassoc", "contract", "nsz"})
inlined = njit(inline="always")


class Runs(NamedTuple):
    """Row i has runs `first[i]` to `first[i + 1]`. Run k is `values[start[k] : start[k + 1]]`, from `column[k]`."""

    first: np.ndarray
    column: np.ndarray
    start: np.ndarray
    values: np.ndarray

    @classmethod
    def of(cls, matrix: sparse.csr_array) -> "Runs":
        matrix = matrix.sorted_indices()
        columns, rows = matrix.indices.astype(int), np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
        opens = (np.diff(rows, prepend=-1) > 0) | (np.diff(columns, prepend=0) > WIDEST_GAP + 1)
        run, column = np.cumsum(opens) - 1, columns[opens]
        start = np.concatenate([[0], np.cumsum(columns[np.roll(opens, -1)] - column + 1)])
        values = np.zeros(start[-1])
        values[start[run] + columns - column[run]] = matrix.data
        first = np.searchsorted(rows[opens], np.arange(matrix.shape[0] + 1))
        return cls(first.astype(np.uint64), column.astype(np.uint64), start.astype(np.uint64), values)


@inlined
def row_times(rows: Runs, row: int, vector: np.ndarray) -> float:
    total = 0.0
    for run in range(rows.first[uint64(row)], rows.first[uint64(row + 1)]):
        column, start = rows.column[run], rows.start[run]
        for step in range(rows.start[run + uint64(1)] - start):
            total += rows.values[start + step] * vector[column + step]
    return total


@inlined
def add_row(rows: Runs, row: int, times: float, vector: np.ndarray) -> None:
    for run in range(rows.first[uint64(row)], rows.first[uint64(row + 1)]):
        column, start = rows.column[run], rows.start[run]
        for step in range(rows.start[run + uint64(1)] - start):
            vector[column + step] += times * rows.values[start + step]
