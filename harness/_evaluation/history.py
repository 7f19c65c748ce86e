"""What a run's files show of the calls, in bounded memory, whichever estimator made them."""

from collections import Counter
from copy import copy
from dataclasses import replace

import numpy as np

from .samples import Samples

ROWS_KEPT, VALUES_KEPT = 4000, 4_000_000
MOST_RECORDS = 200
FIRST_KEPT = 8  # calls, each of which runs in a batch of its own
FAILURES_KEPT = 10_000  # the most likely ones
OUTCOMES_KEPT = 1_000_000  # failures; a method that has more weighs only its first
FAILURE_VALUES_KEPT = 2_000_000  # fewer rows when they are long


class RunningMinimum:
    """Each new least value, and the number of the call that reached it."""

    def __init__(self) -> None:
        self.steps: list[tuple[int, float]] = []

    def offer(self, calls: np.ndarray, values: np.ndarray) -> None:
        best = self.steps[-1][1] if self.steps else np.inf
        if values.min(initial=np.inf) >= best:
            return
        better = (values < np.minimum.accumulate(np.append(best, values[:-1]))) & np.isfinite(values)
        self.steps += zip(calls[better].tolist(), values[better].tolist(), strict=True)
        while len(self.steps) > MOST_RECORDS:
            self.steps = [*self.steps[:-1:2], self.steps[-1]]


class History:
    """It draws no random number, so it leaves the run as it is. `failures` come likeliest first."""

    def __init__(self, dimension: int) -> None:
        self.nearest_failure, self.lowest_margin = RunningMinimum(), RunningMinimum()
        self.failures, self.failure_calls, self.failure_count = Samples.empty(dimension), np.empty(0, dtype=int), 0
        self._most = min(ROWS_KEPT, VALUES_KEPT // dimension)
        self._most_failures = min(FAILURES_KEPT, FAILURE_VALUES_KEPT // dimension)
        self._parts = [Samples.empty(dimension)]
        self._count, self._stride = 0, 1
        self.first = Samples.empty(dimension)
        self.greatest_severity, self.unrated = 0.0, 0  # among the failures, and how many of them have none
        self.broken: Counter[int] = Counter()  # by criterion, like the failures in which it is `undecided`
        self.undecided: Counter[int] = Counter()
        self._outcomes: list[Samples] = []
        self._rows: dict[int, int] = {}
        self._noted = 0

    @property
    def sample(self) -> Samples:
        """Evenly spaced calls, from the first to the last."""
        return Samples.joined(self._parts)

    def of_criterion(self, column: int) -> "History":
        """For the checks, which read only its samples."""
        seen, failures = copy(self), self.failures.of_criterion(column)
        seen.first, seen._parts = self.first.of_criterion(column), [self.sample.of_criterion(column)]
        seen.failures = failures[failures.really_failed]
        return seen

    def add(self, samples: Samples, calls: np.ndarray) -> None:
        """`calls` are their indices in the journal."""
        if details := samples.details:
            samples = replace(samples, details=replace(details, parts=None))
            if details.criteria is not None:
                self._note_outcomes(samples[samples.failed])
        first, self._count = self._count, self._count + len(samples)
        self.first += samples[: max(FIRST_KEPT - first, 0)]
        numbers, failed = first + 1 + np.arange(len(samples)), samples.really_failed
        self.nearest_failure.offer(numbers[failed], np.linalg.norm(samples.points[failed], axis=1))
        self.lowest_margin.offer(numbers, np.where(samples.faulty, np.inf, samples.margins))
        while self._count > self._most * self._stride:
            self._parts, self._stride = [self.sample[::2]], 2 * self._stride
        if len(rows := np.arange(-first % self._stride, len(samples), self._stride)):
            self._parts.append(samples[rows])
        if len(rows := np.flatnonzero(failed)):
            self.failure_count += len(rows)
            pool, calls = self.failures + samples[rows], np.append(self.failure_calls, calls[rows])
            likeliest = np.argsort(np.square(pool.points).sum(axis=1), kind="stable")[: self._most_failures]
            self.failures, self.failure_calls = pool[likeliest], calls[likeliest]

    def outcomes_at(self, points: np.ndarray) -> Samples:
        """The criteria and the severity of the failures at these points, (n, d). One that is not known is a fault."""
        rows = np.array([self._rows.get(_key(point), -1) for point in points], dtype=int)
        return Samples.joined([*self._outcomes, Samples.of(np.empty((1, 0)), np.array([np.nan]))])[rows]

    def _note_outcomes(self, failures: Samples) -> None:
        if len(failures) and self._noted < OUTCOMES_KEPT:
            self._rows.update({_key(point): self._noted + row for row, point in enumerate(failures.points)})
            self._outcomes.append(replace(failures, points=np.empty((len(failures), 0))))
            self._noted += len(failures)
        failures = failures[~failures.faulty]
        self.greatest_severity = float(np.fmax.reduce(failures.severity, initial=self.greatest_severity))
        self.unrated += int(np.isnan(failures.severity).sum())
        if failures.details and (criteria := failures.details.criteria) is not None:
            self.broken.update(dict(enumerate((criteria <= 0).sum(axis=0).tolist())))
            self.undecided.update(dict(enumerate(np.isnan(criteria).sum(axis=0).tolist())))


def _key(point: np.ndarray) -> int:
    return hash((point + 0.0).tobytes())  # adding 0 clears a negative zero
