"""The cells of columns that hold few different texts, as codes."""

from dataclasses import dataclass

import numpy as np

from .layout import Row

MOST_SPELLINGS = 200  # as many labels as a category may have


@dataclass(frozen=True)
class Words:
    """`codes`, (rows,), are indices of `spellings`."""

    spellings: tuple[str, ...]
    codes: np.ndarray


class WordCollector:
    """Codes every column, since its text may start late, and gives up on each that has too many spellings."""

    def __init__(self, width: int) -> None:
        self._columns: dict[int, tuple[dict[str, int], list[np.ndarray]]] = {
            column: ({}, []) for column in range(width)
        }

    def add(self, rows: list[Row]) -> None:
        for column, (known, parts) in list(self._columns.items()):
            codes = [known.setdefault(cells[column], len(known)) for _, cells in rows]
            if len(known) > MOST_SPELLINGS:
                del self._columns[column]
            else:
                parts.append(np.array(codes, dtype=np.uint8))

    def words(self) -> dict[int, Words]:
        return {column: Words(tuple(known), np.concatenate(parts)) for column, (known, parts) in self._columns.items()}
