"""Puts the options' values in one order. Names that the user gave are matched or refused, never dropped."""

import re
from collections.abc import Sequence

import numpy as np

from harness import ConfigError
from harness.tables import TableError
from harness.tables.labelled import Labelled
from harness.tables.names import Names, is_numbering, matched, plainly, positions, shown


class Order:
    """The order of the inputs, or of a mixture's components: that of `names`, or else of the first named option."""

    def __init__(self, kind: str, names: Names | None = None) -> None:
        self.names, self.owner, self._kind = names, "the model", kind
        self.moved: dict[str, list[int]] = {}  # by option, for those that came in another order
        self._unnamed: list[tuple[str, np.ndarray, tuple[int, ...]]] = []  # option, values and axes
        self._captions: list[tuple[str, str]] = []

    def fits(self, names: Names | None) -> bool:
        return bool(names and self.names and positions(names, self.names))

    def along(self, option: str, values: np.ndarray, axis: int, names: Names | None, caption: str = "") -> np.ndarray:
        """`values` in order along `axis`, whose entries have these `names`."""
        if (names := self._telling(names)) is None:
            self._unnamed.append((option, values, (axis,)))
            self._captions.append((option, caption))
            return values
        return values.take(self._places(option, names), axis)

    def flat(self, option: str, array: Labelled, size: int | None = None) -> np.ndarray:
        """The values in order, (n,). One that has a name is not taken to stand for all of `size`."""
        names = array.flat_names()
        if names and len(names) == 1 and (size or 1) > 1 and self.names is None:
            raise ConfigError(f"scenario.{option} names only {shown(names)}. Give all {size} values, or a bare number.")
        return self.along(option, array.values.ravel(), 0, names, array.caption)

    def matrix(self, option: str, array: Labelled) -> np.ndarray:
        """A symmetric matrix, with its rows and columns in order."""
        rows, columns = Labelled(array.values, tuple(map(self._telling, array.labels))).square()
        if rows is None or columns is None:
            self._unnamed.append((option, array.values, (0, 1)))
            self._captions.append((option, array.caption))
            return array.values
        across = self._places(option, columns)
        return array.values[np.ix_(self._places(option, rows), across)]

    def require_one_reading(self) -> None:
        """Once every option is read, refuses values without names that could be meant in either of two orders."""
        for named, order in self.moved.items():
            for option, values, axes in self._unnamed:
                if values.shape[axes[0]] == len(order) and not np.array_equal(
                    values, _taken(values, order, axes), True
                ):
                    raise ConfigError(
                        f"scenario.{option} has no names, and scenario.{named} lists the {self._kind} in another order "
                        f"than {self.owner}, so it could follow either. Name its values too, or give every option in "
                        f"the order {shown(self.names or ())}."
                    )
        for option, caption in self._captions:
            text = plainly(caption)
            for name in self.names if text and self.names and len(self.names) > 1 else ():
                if plainly(name) in text and re.search(rf"(?<!\w){re.escape(plainly(name))}(?!\w)", text):
                    raise ConfigError(
                        f"The heading of scenario.{option} mentions {name!r}, but does not give each value a name. "
                        "Put one name above or before each value, or remove the heading."
                    )

    def _telling(self, names: Names | None) -> Names | None:
        """A mere numbering says no more than the positions do, unless the names to match are those numbers."""
        return None if names and self.names and is_numbering(names) and not self.fits(names) else names

    def _places(self, option: str, names: Names) -> list[int]:
        if self.names is None:
            self.names, self.owner = names, f"scenario.{option}"
        try:
            order = matched(names, self.names, self.owner)
        except TableError as error:
            raise ConfigError(f"scenario.{option} {error}") from None
        if order != sorted(order):
            self.moved[option] = order
        return order


class Orders:
    """Both orders, for options that have a row for each component. `input_names` are the model's own."""

    def __init__(self, input_names: Names | None) -> None:
        self.inputs, self.components = Order("inputs", input_names), Order("components")

    def components_first(self, option: str, array: Labelled) -> Labelled:
        """A table with a row for each component, turned if its names show that it has a column for each."""
        if array.values.ndim != 2:
            return array
        rows, columns = (None if not names or is_numbering(names) else names for names in array.labels)
        if self.components.fits(rows) or self.inputs.fits(columns):
            return array
        if self.inputs.fits(rows) or self.components.fits(columns):
            return array.transposed()
        if array.keyed:
            raise ConfigError(
                f"It is ambiguous whether the keys of scenario.{option} name inputs or components. Give a list with "
                "an entry for each component, or give scenario.weights by name too."
            )
        return array

    def rows(self, option: str, array: Labelled) -> np.ndarray:
        """(m, d) or (m, 1), from an array whose first axis is the components'."""
        values = self.components.along(option, array.values.reshape(len(array.values), -1), 0, array.labels[0])
        return self.inputs.along(option, values, 1, array.part(0).flat_names(), array.caption)

    def require_one_reading(self) -> None:
        inputs = self.inputs
        if inputs.moved and inputs.owner not in ("the model", "scenario.center"):
            raise ConfigError(
                f"The names in scenario.{next(iter(inputs.moved))} are in another order than in {inputs.owner}, and "
                "neither the model nor scenario.center has names to settle it. Name the centre's values, in the order "
                "that the model takes them."
            )
        if inputs.names and inputs.owner != "the model" and _is_shuffled_numbering(inputs.names):
            raise ConfigError(
                f"{inputs.owner} lists {shown(inputs.names)}, and the model has no names, so it may take them in that "
                "order or by their numbers. Give the values in the model's order, with no names or as x0, x1, ..."
            )
        inputs.require_one_reading()
        self.components.require_one_reading()


def _taken(values: np.ndarray, order: list[int], axes: Sequence[int]) -> np.ndarray:
    for axis in axes:
        values = values.take(order, axis)
    return values


def _is_shuffled_numbering(names: Names) -> bool:
    return not is_numbering(names) and is_numbering(sorted(names, key=lambda name: (len(name), name)))
