"""Every finished call, appended to a file that survives a crash at any byte. docs/running.md gives the format."""

import base64
import bisect
import hashlib
import json
import math
import os
import time
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import ConfigError, RunError
from .faults import LEAST_TO_STOP

FORMAT = 1
READABLE_VALUES = 256  # a batch of up to this many numbers is written out with its inputs
SYNC_SECONDS = 1.0  # the most that a power cut loses; a killed process loses nothing


@dataclass(frozen=True)
class Record:
    """Ascending rows of a request. A NaN is a fault if there is an `error`, and otherwise still to be retried."""

    rows: np.ndarray
    margins: np.ndarray
    seconds: float = 0.0
    error: str = ""


class Journal:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._index: list[tuple[int, int]] = []  # the first call of each record, and its place in the file
        self._voids: list[tuple[int, int]] = []  # each `retry_from`, and its place in the file
        self._synced = time.monotonic()
        self.written = 0  # records, by this process
        try:
            self._file = path.open("a+b", buffering=0)
        except OSError as error:
            raise ConfigError(f"Cannot open {path}: {error.strerror}. Check the folder's permissions.") from error
        try:
            self._prefix = self._read_index()
        except BaseException:
            self._file.close()
            raise

    @property
    def empty(self) -> bool:
        return not self._index and not self.written

    def recorded(self, first: int, values: np.ndarray) -> Iterator[Record]:
        """What earlier attempts left of the request that starts at call `first`, oldest first."""
        start, stop = (bisect.bisect_left(self._index, (call, 0)) for call in (first, first + len(values)))
        if start == stop:
            return
        with self._path.open("rb") as file:
            for offset in sorted(offset for _, offset in self._index[start:stop]):
                file.seek(offset)
                entry = json.loads(file.readline())
                record = _decoded(entry)
                rows = record.rows - first
                if rows[-1] >= len(values) or entry["digest"] != _digest(values[rows]):
                    raise ConfigError(
                        f"Call {record.rows[0]:,} of {self._path} had other inputs than the run now asks for. The "
                        "scenario, a package or the kind of processor has changed, or a time limit steered the "
                        "search. Restore what changed, or start again in a new folder."
                    )
                kept = record.rows < min((call for call, place in self._voids if place > offset), default=math.inf)
                yield replace(record, rows=rows[kept], margins=record.margins[kept])

    def append(self, first: int, values: np.ndarray, record: Record) -> None:
        line = self._prefix + _sealed(_encoded(first, values[record.rows], record))
        try:
            self._prefix = b"\n"  # in case only a part is written
            while line:
                line = line[self._file.write(line) :]
            self._prefix = b""
            if time.monotonic() - self._synced > SYNC_SECONDS:
                os.fsync(self._file.fileno())
                self._synced = time.monotonic()
        except OSError as error:
            raise RunError(
                f"Cannot write {self._path}: {error.strerror}. The calls so far are kept: make room, then resume."
            ) from error
        self.written += 1

    def close(self) -> None:
        self._file.close()

    def _read_index(self) -> bytes:
        """Skips a torn or damaged line, whose calls are then made again. Returns what must precede the next line."""
        offset, line, has_format = 0, b"\n", False
        answered = 0  # one past the last call that has a margin
        faults: list[list[int]] = []
        with self._path.open("rb") as file:
            for line in file:
                if (entry := _opened(line)).get("format", FORMAT) != FORMAT:
                    raise ConfigError(f"{self._path} has format {entry['format']}. Upgrade the harness to read it.")
                has_format |= "format" in entry
                if "retry_from" in entry:
                    self._forget_from(entry["retry_from"], offset)
                    faults = []
                if "calls" in entry:
                    self._index.append((entry["calls"][0][0], offset))
                    if "error" in entry:
                        faults += entry["calls"]
                    elif entry["calls"][-1][1] > answered:
                        answered = max(answered, _end_of_answers(entry))
                offset += len(line)
        prefix = (b"" if line.endswith(b"\n") else b"\n") + (b"" if has_format else _sealed({"format": FORMAT}))
        # A journal that ends in a row of faults looks like an outage, which may be over.
        if sum(max(stop - max(start, answered), 0) for start, stop in faults) >= LEAST_TO_STOP:
            self._forget_from(answered, offset)
            prefix += _sealed({"retry_from": answered})
        self._index.sort()
        return prefix

    def _forget_from(self, call: int, place: int) -> None:
        self._voids.append((call, place))  # for a record that has calls on both sides
        self._index = [each for each in self._index if each[0] < call]


def _end_of_answers(entry: dict[str, Any]) -> int:
    record = _decoded(entry)
    return int(record.rows[~np.isnan(record.margins)].max(initial=-1)) + 1


def _sealed(entry: dict[str, Any]) -> bytes:
    body = json.dumps(entry, separators=(",", ":"), allow_nan=False).encode()[:-1]
    return b'%s,"crc":%d}\n' % (body, zlib.crc32(body))


def _opened(line: bytes) -> dict[str, Any]:
    """Empty unless the line is whole."""
    body, _, check = line.rstrip().rpartition(b',"crc":')
    return json.loads(line) if body and check == b"%d}" % zlib.crc32(body) else {}


def _digest(values: np.ndarray) -> str:
    return hashlib.sha256(np.ascontiguousarray(values, dtype="<f8").data).hexdigest()[:16]


def _encoded(first: int, values: np.ndarray, record: Record) -> dict[str, Any]:
    calls = first + record.rows
    gaps = np.flatnonzero(np.diff(calls) > 1)
    spans = np.column_stack([calls[np.r_[0, gaps + 1]], calls[np.r_[gaps, -1]] + 1])
    entry: dict[str, Any] = {"calls": spans.tolist(), "digest": _digest(values), "seconds": record.seconds}
    if values.size <= READABLE_VALUES or record.error:
        entry["inputs"] = [_numbers(row) for row in values]
        entry["margins"] = _numbers(record.margins)
    else:
        entry["margins"] = base64.b64encode(record.margins.astype("<f8").tobytes()).decode()
    return entry | ({"error": record.error} if record.error else {})


def _numbers(array: np.ndarray) -> list[float | str]:
    return [number if math.isfinite(number) else str(number) for number in array.tolist()]


def _decoded(entry: dict[str, Any]) -> Record:
    stored = entry["margins"]
    margins = np.frombuffer(base64.b64decode(stored), "<f8") if isinstance(stored, str) else np.array(stored, object)
    calls = np.concatenate([np.arange(*span) for span in entry["calls"]])
    return Record(calls, margins.astype(float), entry["seconds"], entry.get("error", ""))
