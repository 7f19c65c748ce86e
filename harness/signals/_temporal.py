"""The temporal operators, on a batch of traces, in time linear in each trace.

`low` and `high`, (n, longest), bound the robustness of an operand at each sample, and `time` has the same shape. Each
row has `lengths[row]` samples, at least one, whose times are finite and never fall. Each kernel gives the bounds of
its result, and for each row the reasons why a window was left open: a sum of CUT_SHORT and EMPTY.
"""

import numpy as np

from ..jit import cached_njit

CUT_SHORT, EMPTY = 1, 2  # the trace ends before a window does; a window falls between two samples

ROUNDING = 1e-4  # of the clock's reading: a few thousand steps added up in float32 drift by less
OF_WINDOW, OF_STEP = 1e-3, 0.05  # caps on the tolerance, for clocks that start far from zero and for long traces
BORDER = 1e-3  # of a stretch, so that rounding never moves a sample on a border into the earlier one

Bounds = tuple[np.ndarray, np.ndarray, np.ndarray]


@cached_njit(nogil=True)
def _find_windows(time: np.ndarray, start: float, end: float, count: int, found: np.ndarray) -> int:
    """For each of `count` samples, write its window's first sample, the one past its last, and why it is open."""
    length, first, stop, reasons = len(time), 0, 0, 0
    cap = OF_STEP * (time[length - 1] - time[0]) / max(length - 1, 1)
    for at in range(count):
        now, reason = time[at], 0
        opens = now + start - min(ROUNDING * (abs(now) + start), OF_WINDOW * start, cap)
        first = max(first, at)
        while first < length and time[first] < opens:
            first += 1
        if end == np.inf:
            stop = length
        else:
            tolerance = min(ROUNDING * (abs(now) + end), OF_WINDOW * end, cap)
            stop = max(stop, first)
            while stop < length and time[stop] <= now + end + tolerance:
                stop += 1
            if time[length - 1] < now + end - tolerance:
                reason = CUT_SHORT
        if first == length:
            reason = CUT_SHORT
        elif first == stop and not reason:
            reason = EMPTY
        found[0, at], found[1, at], found[2, at] = first, stop, reason
        reasons |= reason
    return reasons


@cached_njit(nogil=True)
def _slide(values: np.ndarray, sign: float, firsts: np.ndarray, stops: np.ndarray, out: np.ndarray) -> None:
    """The least (sign 1) or greatest (sign -1) value in each window, where neither end ever moves back.

    A window is split at a pivot. The extremes from each sample up to the pivot are tabulated once, and the extreme past
    it is kept running, so each sample is visited at most twice, and with no branch that depends on its value.
    Unsigned indices spare Numba its test for a negative one.
    """
    table = np.empty(len(values))
    pivot, reached, running = 0, 0, np.inf
    for at in range(len(out)):
        first, stop = firsts[at], stops[at]
        if first >= stop:
            out[at] = sign * np.inf
            continue
        if first >= pivot:
            least = np.inf
            for back in range(stop - 1, first - 1, -1):
                least = min(least, sign * values[np.uint64(back)])
                table[np.uint64(back)] = least
            pivot, reached, running = stop, stop, np.inf
        while reached < stop:
            running = min(running, sign * values[np.uint64(reached)])
            reached += 1
        out[at] = sign * min(table[np.uint64(first)], running)


@cached_njit(nogil=True)
def _same(one: np.ndarray, other: np.ndarray) -> bool:
    """Most batches share one clock, and most operands are exact, so most work need not be done twice."""
    if len(one) != len(other):
        return False
    same = True
    for at in range(len(one)):
        same &= one[at] == other[at]
    return same


@cached_njit(nogil=True)
def extreme(
    low: np.ndarray, high: np.ndarray, time: np.ndarray, lengths: np.ndarray, start: float, end: float, sign: float
) -> Bounds:
    """`always` (sign 1) or `eventually` (sign -1) at every sample. The padding repeats the last."""
    rows, longest = low.shape
    lower, upper, reasons = np.empty((rows, longest)), np.empty((rows, longest)), np.zeros(rows, np.int64)
    found = np.empty((3, longest), np.int64)
    for row in range(rows):
        length = lengths[row]
        if row and _same(time[row, :length], time[row - 1, : lengths[row - 1]]):
            reasons[row] = reasons[row - 1]
        else:
            reasons[row] = _find_windows(time[row, :length], start, end, length, found)
        _slide(low[row], sign, found[0], found[1], lower[row, :length])
        if _same(low[row, :length], high[row, :length]):
            for at in range(length):
                upper[row, at] = lower[row, at]
        else:
            _slide(high[row], sign, found[0], found[1], upper[row, :length])
        loosened = lower if sign > 0 else upper
        for at in range(length):
            if found[2, at]:
                loosened[row, at] = -sign * np.inf
        for at in range(length, longest):
            lower[row, at], upper[row, at] = lower[row, at - 1], upper[row, at - 1]
    return lower, upper, reasons


@cached_njit(nogil=True)
def _divide(time: np.ndarray, start: float, end: float, spans: np.ndarray) -> int:
    """Write the first sample of each equal stretch of the first window, and the one past its last.

    A stretch without a sample gets those of the one before it, or of the first that has any.
    """
    count, found = len(spans), np.empty((3, 1), np.int64)
    reason = _find_windows(time, start, end, np.int64(1), found)
    first, stop = found[0, 0], found[1, 0]
    opens = time[0] + start
    duration = (time[-1] if end == np.inf else time[0] + end) - opens
    at, filled = first, 0
    for stretch in range(count):
        first, border = at, opens + duration * (stretch + 1 - BORDER) / count
        while at < stop and (time[at] < border or stretch == count - 1):
            at += 1
        if at > first or first == stop == found[0, 0]:
            for each in range(filled, stretch + 1):
                spans[each, 0], spans[each, 1] = first, at
            filled = stretch + 1
        elif filled:
            spans[stretch, 0], spans[stretch, 1] = spans[stretch - 1, 0], spans[stretch - 1, 1]
            filled = stretch + 1
    return reason


@cached_njit(nogil=True)
def stretches(
    low: np.ndarray, high: np.ndarray, time: np.ndarray, lengths: np.ndarray, start: float, end: float, count: int
) -> Bounds:
    """`always` at the first sample, as the least robustness in each of `count` equal stretches of its window."""
    rows = len(low)
    lower, upper, reasons = np.empty((rows, count)), np.empty((rows, count)), np.zeros(rows, np.int64)
    spans = np.empty((count, 2), np.uint64)
    for row in range(rows):
        if row and _same(time[row, : lengths[row]], time[row - 1, : lengths[row - 1]]):
            reasons[row] = reasons[row - 1]
        else:
            reasons[row] = _divide(time[row, : lengths[row]], start, end, spans)
        for stretch in range(count):
            least_low, least_high = np.inf, np.inf
            for at in range(spans[stretch, 0], spans[stretch, 1]):
                least_low, least_high = min(least_low, low[row, at]), min(least_high, high[row, at])
            lower[row, stretch], upper[row, stretch] = least_low, least_high
        if reasons[row]:
            lower[row, count - 1] = -np.inf
    return lower, upper, reasons


@cached_njit(nogil=True)
def until(
    held: tuple[np.ndarray, np.ndarray],
    goal: tuple[np.ndarray, np.ndarray],
    time: np.ndarray,
    lengths: np.ndarray,
    start: float,
    end: float,
    along: bool,
) -> Bounds:
    """`held until goal` from the low and high of each: at every sample if `along`, else at the first. The rest repeat.

    It is the least of three terms: `held` before the window, the best `goal` within it, and the unbounded `until` from
    its first sample.
    """
    rows, longest = time.shape
    bounds, reasons = np.empty((2, rows, longest)), np.zeros(rows, np.int64)
    found, own = np.empty((3, longest), np.int64), np.arange(longest)
    before, best = np.empty(longest), np.empty(longest)
    unbounded, throughout = np.empty(longest + 1), np.empty(longest + 1)
    for row in range(rows):
        length = lengths[row]
        count = length if along else 1
        reasons[row] = _find_windows(time[row, :length], start, end, count, found)
        for side in range(2):
            left, right, out = held[side][row], goal[side][row], bounds[side, row]
            unbounded[length], throughout[length] = -np.inf, np.inf
            for at in range(length - 1, -1, -1):
                unbounded[at] = max(right[at], min(left[at], unbounded[at + 1]))
                throughout[at] = min(left[at], throughout[at + 1])
            _slide(left, 1.0, own, found[0], before[:count])
            _slide(right, -1.0, found[0], found[1], best[:count])
            for at in range(count):
                out[at] = min(before[at], best[at], unbounded[found[0, at]])
                if side and found[2, at]:  # the goal may be met where there is no sample
                    out[at] = before[at] if found[2, at] == EMPTY else max(out[at], throughout[at])
            for at in range(count, longest):
                out[at] = out[at - 1]
    return bounds[0], bounds[1], reasons
