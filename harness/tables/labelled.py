"""Arrays that keep the names along their axes, from pandas objects, mappings and lists of them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np

from .layout import TableError
from .names import Names, matched


class NotNumbers(TableError):
    """What was given is no array of real numbers."""


@dataclass(frozen=True)
class Labelled:
    """`labels` has each axis's names, or None.

    `caption` is other text that came with the numbers, such as a title. `keyed` says that the first axis came from a
    mapping, which does not tell rows from columns.
    """

    values: np.ndarray
    labels: tuple[Names | None, ...]
    caption: str = ""
    keyed: bool = False

    @classmethod
    def plain(cls, values: np.ndarray) -> "Labelled":
        return cls(values, (None,) * values.ndim)

    def transposed(self) -> "Labelled":
        return replace(self, values=self.values.T, labels=self.labels[::-1])

    def part(self, index: int) -> "Labelled":
        """One entry of the first axis."""
        return Labelled(np.asarray(self.values[index]), self.labels[1:], self.caption)

    def flat_names(self) -> Names | None:
        """A name for each value in C order. The label of a lone row or column is a title, and no part of it."""
        axes = [
            pair for pair in zip(self.labels, self.values.shape, strict=True) if pair[1] > 1 or self.values.ndim == 1
        ]
        if not any(names for names, _ in axes):
            return None
        return tuple(map("/".join, product(*(names or map(str, range(size)) for names, size in axes))))

    def square(self) -> tuple[Names | None, Names | None]:
        """The names of a symmetric matrix's rows and columns. Names on one side stand for both."""
        rows, columns = self.labels
        return rows or columns, columns or rows


def labelled(given: Any) -> Labelled:
    """The numbers in `given`, with NaN for None. An error's message follows the name of the option."""
    if hasattr(given, "to_pandas"):  # Arrow, Polars and xarray
        given = given.to_pandas()
    if hasattr(given, "_asdict"):
        given = given._asdict()
    if isinstance(given, Mapping):
        whole = stacked([labelled(each) for each in given.values()])
        return replace(whole, labels=(tuple(map(str, given)), *whole.labels[1:]), keyed=True)
    if isinstance(given, Sequence) and not isinstance(given, str) and not all(map(np.isscalar, given)):
        return stacked([labelled(each) for each in given])
    try:
        values = np.asarray(given.detach().cpu() if hasattr(given, "detach") else given)
        if values.dtype.kind not in "iufOU":
            raise TypeError
        values = values.astype(float)
    except (TypeError, ValueError):
        raise NotNumbers from None
    if hasattr(given, "iloc"):
        return Labelled(values, tuple(map(_names_of, given.axes)))
    return Labelled.plain(values)


def stacked(parts: list[Labelled]) -> Labelled:
    """The parts along a new first axis, each in the order of the first one's names."""
    if not parts:
        return Labelled.plain(np.empty(0))
    first, aligned = parts[0], []
    for part in parts:
        if part.values.ndim != first.values.ndim:
            raise NotNumbers
        values = part.values
        for axis, (names, wanted) in enumerate(zip(part.labels, first.labels, strict=True)):
            if (names is None) != (wanted is None):
                raise TableError("has names in some of its parts only. Name the values in all of them.")
            if names and wanted:
                order = matched(names, wanted, "its first part")
                values = values.take(order, axis)
                if part.labels.count(None) and values.shape == (len(order),) * 2 and order != sorted(order):
                    raise TableError("has matrices in different orders, named on one side only. Name both sides.")
        if values.shape != first.values.shape:
            raise NotNumbers
        aligned.append(values)
    return Labelled(np.stack(aligned), (None, *first.labels), " ".join(part.caption for part in parts).strip())


def _names_of(index: Any) -> Names | None:
    is_default = type(index).__name__ == "RangeIndex" and (index.start, index.step) == (0, 1)
    return None if is_default else tuple(map(str, index))
