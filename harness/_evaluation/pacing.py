"""How many rows go in a batch.

A batch is what a crash loses and what workers share, so a slow simulator gets a row at a time. A vectorised one needs
long batches. They double, in the same steps for any number of workers, because matrix products round by their shape.
"""

import math
from statistics import median_low

QUICK = 0.05  # seconds; a batch this short costs little to lose
FREE_GROWTH = 1.5  # a batch that takes at most this many times one row is vectorised
SLOW = 1.0  # seconds; two batches in a row this long, and far longer than at first, shrink the size
SLOWDOWN = 4
FIRST_TRIALS, LATER_TRIALS = 8, 2
MOST_ROWS, MOST_VALUES = 4096, 1_000_000
PARTS_AFTER_LOSS = 64  # a lost worker or a time-out is dear, so few steps should reach the row
TRIP = 0.001  # seconds, about, to a worker and back


class Pace:
    def __init__(self, dimension: int, fixed: int | None) -> None:
        self._most = min(MOST_ROWS, max(MOST_VALUES // dimension, 1))
        self._size = fixed or 1
        self._trial = None if fixed else 1  # the size being timed
        self._times: list[float] = []
        self._one_row = 0.0  # seconds
        self._fixed, self._was_slow = fixed is not None, False
        self._shared = fixed is not None  # whether batches are slow enough to be worth spreading over workers

    def next_size(self, waiting: int, running: list[int], capacity: int) -> int:
        """Rows for the next batch, or 0 to wait. `running` holds the sizes of the unfinished ones."""
        even = math.ceil((waiting + sum(running)) / capacity) if self._shared else waiting
        if self._trial is not None and self._trial <= even:
            if len(self._times) + running.count(self._trial) < self._trials:
                return self._trial if self._shared or self._trial == 1 or not running else 0
            if not self._shared:
                return 0
        if self._trial is not None and not self._shared:
            return 0 if running else waiting
        return min(self._size, even)

    def observe(self, rows: int, seconds: float) -> None:
        slow = not self._fixed and rows > 1 and seconds > max(SLOW, SLOWDOWN * self._one_row)
        if slow and self._was_slow:  # as when a simulator takes longer near failure
            self._size = min(self._size, max(int(rows * SLOW / (2 * seconds)), 1))
            self._trial, self._shared = None, True
        self._was_slow = slow
        if rows != self._trial:
            return
        self._times.append(seconds)
        if len(self._times) < self._trials:
            return
        typical, self._times = median_low(self._times), []
        if rows == 1:
            self._one_row, self._shared = typical, typical > QUICK
        if typical <= max(QUICK, FREE_GROWTH * self._one_row):
            self._size, self._trial = rows, min(2 * rows, self._most) if rows < self._most else None
        else:
            self._trial, self._shared = None, True

    def parts_after_loss(self, rows: int) -> int:
        """How many parts to make of a batch whose worker died or timed out. Single rows lose no worker in between."""
        quick_one_by_one = self._one_row > 0 and rows * (self._one_row + TRIP) <= SLOW
        return rows if quick_one_by_one else min(rows, PARTS_AFTER_LOSS)

    @property
    def _trials(self) -> int:
        return FIRST_TRIALS if self._trial == 1 else LATER_TRIALS
