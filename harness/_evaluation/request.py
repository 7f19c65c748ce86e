"""One set of points that a method asks for, and how it relates to the journal's records."""

from dataclasses import dataclass, replace

import numpy as np

from .dispatch import Finished
from .records import Draws, Record, digest_of
from .simulator import Batch

CHEAP = 1e-4  # seconds a call; the draws of a dearer simulator are always stored in full
LAST_DIGITS = 1e-14  # relative; another processor may round an input differently
SAME_INPUTS = 1e-9  # relative, where the points are known to be the same


class Diverged(BaseException):
    """The journal has other calls in the places asked for. It is no Exception, so that no plugin can catch it."""


@dataclass(frozen=True)
class Request:
    """`points` are in standard coordinates and `values` in physical units, both (n, d)."""

    first: int  # the index of the first call
    stage: str
    points: np.ndarray
    values: np.ndarray
    seeds: np.ndarray | None
    draws: Draws | None = None  # if the journal may store these in place of the points and values
    size: int | None = None  # of each batch, if that matters

    def batch(self, rows: np.ndarray) -> Batch:
        return Batch(self.values[rows], None if self.seeds is None else self.seeds[rows])

    def record(self, done: Finished) -> Record:
        calls = self.first + done.rows
        record = Record(calls, done.margins, done.seconds, done.error, self.stage)
        record = replace(record, noisy=done.noisy, warning=done.warning, details=done.details)
        if self.draws and not done.error and done.seconds < CHEAP * len(done.rows):
            return replace(record, draws=self.draws)
        batch = self.batch(done.rows)
        return replace(record, points=self.points[done.rows], inputs=batch.values, seeds=batch.seeds)

    def finished(self, record: Record) -> Finished:
        rows = record.calls - self.first
        return Finished(
            rows, record.margins, record.seconds, record.error, record.noisy, record.warning, record.details
        )

    def is_answered_by(self, record: Record) -> bool:
        """Whether a record within this request's calls has the inputs that it asks for."""
        rows = record.calls - self.first
        if record.draws:
            return record.draws == self.draws or np.array_equal(record.draws.points(record.calls), self.points[rows])  # type: ignore[arg-type]
        if record.inputs is None:
            assert record.digest
            digest, covered = record.digest[0], record.digest[1] - self.first
            return covered[0] >= 0 and covered[-1] < len(self.values) and digest == digest_of(self.values[covered])
        if record.points is not None and not np.array_equal(record.points, self.points[rows]):
            return False
        if record.seeds is not None and not (self.seeds is not None and np.array_equal(record.seeds, self.seeds[rows])):
            return False
        return np.allclose(record.inputs, self.values[rows], LAST_DIGITS if record.points is None else SAME_INPUTS, 0)
