"""The likely mistake behind a margin that raises, returns the wrong shape or fails at likely inputs."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from .._scenario.layout import Layout

BY_COLUMN = "x has shape (n, d), a row for each call, so take an input as x[:, 0], or all as `a, b = x.T`."


def why_it_raised(output: Callable[[Any, int], Any], layout: Layout, values: np.ndarray, error: str) -> str | None:
    """`output(argument, rows)` calls the margin. `values`, (n, d), are likely physical ones."""

    def works(argument: Any, rows: int) -> bool:
        with suppress(Exception, SystemExit):
            return np.size(output(argument, rows)) == rows
        return False

    if works(layout.by_name(values.copy()), len(values)) or works(layout.named(values[0]), 1):
        return f"It seems to take inputs by name, but gets an array. {BY_COLUMN}"
    if "required positional argument" in error:
        return f"It may expect an argument for each input, but gets one array. {BY_COLUMN}"
    if error.startswith("TypeError") and "Python scalar" in error:
        return "It gives a column to a function of one number. Use NumPy's, such as np.exp for math.exp."
    if works(values[0].copy(), 1):
        return f"It seems written for one row. {BY_COLUMN} Or loop: np.array([simulate(row) for row in x])."
    return None


def why_misshapen(output: Any, rows: int, columns: int) -> str:
    if output is None:
        return "Is a `return` missing?"
    causes = {
        (columns,): f"It seems written for one row, or reduces along axis 0. {BY_COLUMN}",
        (): "It reduces the whole batch to one number. Give min, max or sum axis=1.",
    }
    is_transposed = np.shape(output)[1:] == (rows,)
    return causes.get(np.shape(output), "Transpose it." if is_transposed else "Keep a row for each call.")


def why_failing(margins: np.ndarray) -> str:
    """For the margins of likely inputs that failed."""
    if (margins == 0).all():
        return (
            "It seems to be 0 when safe, as a crash flag or a clipped value is. Return a distance from failure, or "
            "else np.where(failed, -1.0, 1.0)."
        )
    return "Is its sign flipped? If not, check the units and the order of the columns."
