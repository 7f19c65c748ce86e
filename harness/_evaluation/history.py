"""What a report shows of the calls, in bounded memory, whichever estimator made them."""

import numpy as np

from .samples import Samples

ROWS_KEPT, VALUES_KEPT = 4000, 4_000_000
MOST_RECORDS = 200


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
    """It draws no random number, so it leaves the run as it is."""

    def __init__(self, dimension: int) -> None:
        self.nearest_failure, self.lowest_margin = RunningMinimum(), RunningMinimum()
        self._most = min(ROWS_KEPT, VALUES_KEPT // dimension)
        self._parts = [Samples(np.empty((0, dimension)), np.empty(0))]
        self._stride = 1

    @property
    def sample(self) -> Samples:
        """Evenly spaced calls, from the first to the last."""
        return Samples.joined(self._parts)

    def add(self, first: int, samples: Samples) -> None:
        """`first` is the number of calls made before these."""
        calls, failed = first + 1 + np.arange(len(samples)), samples.really_failed
        self.nearest_failure.offer(calls[failed], np.linalg.norm(samples.points[failed], axis=1))
        self.lowest_margin.offer(calls, np.where(samples.faulty, np.inf, samples.margins))
        while first + len(samples) > self._most * self._stride:
            self._parts, self._stride = [self.sample[::2]], 2 * self._stride
        if len(rows := np.arange(-first % self._stride, len(samples), self._stride)):
            self._parts.append(samples[rows])
