"""Why a formula leaves some calls undecided. Each cause is one sentence for all the calls that share it."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from .grammar import Window


class Causes:
    """`rows` are a mask, (n,), or one Boolean for all."""

    def __init__(self, count: int) -> None:
        self._count = count
        self._mistakes: list[tuple[Any, str]] = []
        self._unknowns: list[tuple[Any, str]] = []
        self._windows: list[tuple[Window, np.ndarray, np.ndarray, np.ndarray, bool]] = []

    def mistake(self, rows: Any, cause: str) -> None:
        """The formula does not fit these calls' outputs, so nothing that it gives for them counts."""
        self._mistakes.append((rows, cause))

    def unknown(self, rows: Any, cause: str) -> None:
        """These calls lack a value. They may still fail, and are never safe."""
        self._unknowns.append((rows, cause))

    def arithmetic(self, rows: Any) -> None:
        problem = "The formula's arithmetic gives a NaN, as 0 / 0, inf - inf and the root of a negative number do."
        self.unknown(rows, f"{problem} Keep its operands in range, with min or max for example.")

    def window(self, window: Window, reasons: np.ndarray, low: np.ndarray, high: np.ndarray, nested: bool) -> None:
        """What a kernel gave. It is looked at only if some call ends up undecided."""
        self._windows.append((window, reasons, low, high, nested))

    def overruled(self, failed: Any) -> Any:
        """The calls that are undecided whatever their robustness, given those whose failure is certain."""
        rows: Any = np.False_
        for each, _ in self._unknowns:
            rows = rows | (each & ~failed)
        for each, _ in self._mistakes:
            rows = rows | each
        return rows

    def of(self, undecided: np.ndarray) -> dict[int, str]:
        """The most basic cause for each."""
        left, found = undecided.copy(), {}
        for rows, cause in (*self._mistakes, *self._unknowns, *self._open_windows()):
            found.update(dict.fromkeys(np.flatnonzero(left & rows).tolist(), cause))
            left &= np.logical_not(rows)
        return found

    def _open_windows(self) -> Iterator[tuple[Any, str]]:
        """A nested window is cut short at the end of every trace, so that is the last cause to be blamed."""
        if not self._windows:
            return
        from ..signals._temporal import CUT_SHORT, EMPTY

        for wanted, inner in ((CUT_SHORT, False), (EMPTY, False), (EMPTY, True), (CUT_SHORT, True)):
            for window, reasons, low, high, nested in self._windows:
                if nested != inner or not (rows := reasons & wanted > 0).any():
                    continue
                if nested:
                    rows &= ((low < 0) & (high > 0)).any(axis=1)
                else:
                    rows &= (low.min(axis=1) < 0) & (high.min(axis=1) > 0)
                yield rows, _about(window, wanted == EMPTY, nested)


def _about(window: Window, empty: bool, nested: bool) -> str:
    shown = f"[{window.start:g}, {window.end:g}]"
    if empty:
        return f"The window {shown} falls between two samples. Widen it, or record more often."
    if not nested:
        problem = f"The trace ends before the window {shown} does, with the outcome still open."
        return f"{problem} Record longer, or move the window earlier."
    reach = window.end if window.end < np.inf else window.start
    return (
        f"Near the end of the trace, the inner window {shown} reaches past the last sample with the outcome still "
        f"open. Bound the outer operator, as in always[0, T](...), and record at least {reach:g} s longer than T."
    )
