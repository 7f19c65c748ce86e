"""The box on a model's input, from the option `bounds`."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from harness import ConfigError
from harness.tables.labelled import Labelled, stacked
from harness.tables.names import Names, is_numbering, plainly, shown

from ._arrays import read_array
from ._order import Order

LOW = {"low", "lower", "lo", "lb", "min", "minimum"}
HIGH = {"high", "upper", "hi", "ub", "max", "maximum"}

Box = tuple[np.ndarray, np.ndarray]
Ends = tuple[Labelled, Labelled]


def read_box(bounds: Any, size: int, inputs: Order) -> Box | None:
    """The lows and highs, each (d,)."""
    if bounds is None:
        return None
    readings = [ends for ends in _readings(bounds, inputs) if all(end.values.size in (1, size) for end in ends)]
    if not readings:
        raise ConfigError(
            f"scenario.bounds must be [low, high], each one number or {size} of them, or else {size} rows of low, high."
        )
    if len(readings) > 1:
        readings = [ends for ends in readings if _is_box(ends)] or readings[:1]
        first, last = ([end.values for end in readings[each]] for each in (0, -1))
        if not np.array_equal(first, last, equal_nan=True):
            raise ConfigError(
                "scenario.bounds is ambiguous: 2 by 2 numbers could be [lows, highs] or a row for each input. "
                "Write [[[low0,low1]],[[high0,high1]]], with the extra brackets, or save an array of shape (2, 1, 2)."
            )
    low, high = _opened(*(np.broadcast_to(inputs.flat("bounds", end, size), size) for end in readings[0]))
    if not (low < high).all():
        raise ConfigError(
            f"In scenario.bounds, the low end of x{np.argmin(low < high)} is not below the high end. Are they swapped?"
        )
    return low, high


def _readings(bounds: Any, inputs: Order) -> list[Ends]:
    """Each way to read the option as lows and highs that its names allow."""
    bounds = bounds._asdict() if hasattr(bounds, "_asdict") else bounds
    if isinstance(bounds, Mapping) and (order := _low_then_high(tuple(map(str, bounds)), inputs)):
        low, high = (read_array("bounds", list(bounds.values())[each], gaps=True) for each in order)
        return [(low, high)]
    if isinstance(bounds, list | tuple) and len(bounds) == 2:
        first, second = (read_array("bounds", each, gaps=True) for each in bounds)
        pairs = first.values.shape == second.values.shape == (2,)
        if pairs and first.labels == second.labels == (None,):
            return _of_table(stacked([first, second]), inputs)
        if not (pairs and _low_then_high(first.labels[0], inputs)):
            return [(first, second)]
    return _of_table(read_array("bounds", bounds, several_columns=True, gaps=True), inputs)


def _of_table(array: Labelled, inputs: Order) -> list[Ends]:
    layouts = [array, array.transposed()] if array.values.ndim == 2 else [array]
    layouts = [each for each in layouts if each.values.shape[:1] == (2,)]
    for each in layouts:
        if order := _low_then_high(each.labels[0], inputs):
            return [(each.part(order[0]), each.part(order[1]))]
    layouts = [each for each in layouts if inputs.fits(each.part(0).flat_names())] or layouts
    for each in layouts:
        names = each.labels[0]
        could_be_inputs = inputs.names and len(inputs.names) == 2 and not inputs.fits(each.part(0).flat_names())
        if names and could_be_inputs and not is_numbering(names):
            raise ConfigError(
                f"scenario.bounds has the names {shown(names)}. Name its ends low and high, and its inputs as "
                f"{inputs.owner} does: {shown(inputs.names or ())}."
            )
    return [(each.part(0), each.part(1)) for each in layouts]


def _low_then_high(names: Names | None, inputs: Order) -> tuple[int, int] | None:
    """The places of the low and the high end, if these are their names and not the inputs'."""
    if not names or len(names) != 2 or inputs.fits(names):
        return None
    for low, high in ((0, 1), (1, 0)):
        if plainly(names[low]) in LOW and plainly(names[high]) in HIGH:
            return low, high
    return None


def _is_box(ends: Ends) -> bool:
    low, high = _opened(ends[0].values, ends[1].values)
    return bool((low < high).all())


def _opened(low: np.ndarray, high: np.ndarray) -> Box:
    return np.where(np.isnan(low), -np.inf, low), np.where(np.isnan(high), np.inf, high)
