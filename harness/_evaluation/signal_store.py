"""The signals of a run's calls, within a cap on disk. Those of failures come first, and push the others out."""

import json
import math
import os
from collections.abc import Container, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from .._scenario.outputs import Signal
from .records import Record, opened, packed, sealed, unpacked

FAILING, OTHERS = "signals.failing.jsonl", "signals.other.jsonl"
RESERVE = 0.1  # of the cap, for the first safe call and for failures that are likelier than all before them
LINE_VALUES = 50_000  # numbers in one line, which is the unit that is kept or dropped


class SignalStore:
    """Signals serve reports and `reuse`, and no figure rests on them. So a file that cannot be written is left."""

    def __init__(self, folder: Path, cap: float = 0.0) -> None:
        """`cap` is in bytes."""
        self._failing, self._others, self._cap = folder / FAILING, folder / OTHERS, cap
        self._size: int | None = None  # of the failures' file, once that is read
        self._nearest = math.inf  # the distance of its likeliest failure
        self._ends: list[int] = []  # of the lines in the other file
        self._is_full = {self._failing: False, self._others: False}

    def append(self, record: Record, points: np.ndarray) -> None:
        """`points`, (n, d), are in standard coordinates."""
        if not (self._cap and record.details and record.details.outputs and record.details.outputs.signals):
            return
        signals, failed = record.details.outputs.signals, record.margins <= 0
        size = max(LINE_VALUES // max(sum(each.samples.shape[1] for each in signals.values()), 1), 1)
        distances = np.where(failed, np.linalg.norm(points, axis=1), np.inf)
        with suppress(OSError):
            self._open()
            if distances[best := int(distances.argmin())] < self._nearest:
                self._nearest, distance = float(distances[best]), {"distance": float(distances[best])}
                failed[best] &= not self._add_failing(_line(record.calls, signals, np.array([best]), distance), 1.0)
            for file, rows in ((self._failing, failed), (self._others, ~(record.margins <= 0) & record.settled)):
                for start in range(0, int(rows.sum()), size):
                    if self._is_full[file]:
                        break
                    line = _line(record.calls, signals, np.flatnonzero(rows)[start : start + size], {})
                    is_kept = self._add_failing(line, 1 - RESERVE) if file == self._failing else self._add_other(line)
                    self._is_full[file] |= not is_kept

    def read(self, wanted: Container[int] | None = None) -> Iterator[tuple[int, dict[str, np.ndarray]]]:
        """Each stored call with its signals by name. Those of failures come last."""
        for entry in (entry for file in (self._others, self._failing) for entry, _ in _entries(file, wanted)):
            traces = {name: _traces(each) for name, each in entry["signals"].items()}
            for row, call in enumerate(entry["calls"]):
                if wanted is None or call in wanted:
                    yield call, {name: each[row] for name, each in traces.items()}

    def _open(self) -> None:
        if self._size is not None:
            return
        self._size = 0
        for entry, end in _entries(self._failing):
            self._size, self._nearest = end, min(self._nearest, entry.get("distance", math.inf))
        self._ends = [end for _, end in _entries(self._others)]
        for file, size in ((self._failing, self._size), (self._others, self._others_size)):
            if file.exists():  # a crash may have torn its last line
                os.truncate(file, size)

    @property
    def _others_size(self) -> int:
        return self._ends[-1] if self._ends else 0

    def _add_failing(self, line: bytes, share: float) -> bool:
        size = (self._size or 0) + len(line)
        if size + sum(self._ends[:1]) > share * self._cap:
            return False
        while size + self._others_size > share * self._cap:
            self._ends.pop()
            self._is_full[self._others] = True
            os.truncate(self._others, self._others_size)
        self._size = _appended(self._failing, line)
        return True

    def _add_other(self, line: bytes) -> bool:
        if fits := (self._size or 0) + self._others_size + len(line) <= (1 - RESERVE) * self._cap:
            self._ends.append(_appended(self._others, line))
        return fits


def _appended(file: Path, line: bytes) -> int:
    with file.open("ab") as stream:
        stream.write(line)
        return stream.tell()


def _line(calls: np.ndarray, signals: Mapping[str, Signal], rows: np.ndarray, more: dict[str, Any]) -> bytes:
    def stored(signal: Signal) -> dict[str, Any]:
        traces = [signal.of_call(row) for row in rows.tolist()]
        is_shared = all(np.array_equal(traces[0], each) for each in traces[1:])
        samples = packed(traces[0] if is_shared else np.concatenate(traces), readable=0)
        return {"lengths": signal.lengths[rows].tolist(), "shared": is_shared, "samples": samples}

    content = {name: stored(each) for name, each in signals.items()}
    return sealed({"calls": calls[rows].tolist(), "format": 1, **more, "signals": content})


def _traces(stored: dict[str, Any]) -> list[np.ndarray]:
    samples, lengths = unpacked(stored["samples"]), stored["lengths"]
    return [samples] * len(lengths) if stored["shared"] else np.split(samples, np.cumsum(lengths)[:-1])


def _entries(file: Path, wanted: Container[int] | None = None) -> Iterator[tuple[dict[str, Any], int]]:
    """The whole lines, each with the place of its end."""
    end = 0
    with suppress(FileNotFoundError), file.open("rb") as stream:
        for line in stream:
            end += len(line)
            with suppress(ValueError):
                calls = json.loads(line[line.index(b"[") : line.index(b"]") + 1])
                is_wanted = wanted is None or any(call in wanted for call in calls)
                if is_wanted and line.endswith(b"\n") and (entry := opened(line)).get("format") == 1:
                    yield entry, end
