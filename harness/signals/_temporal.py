"""The temporal operators, on a batch of traces, in time linear in each trace.

`low` and `high`, (n, longest), bound the robustness of an operand at each sample, and `time` has the same shape. Each
row has `lengths[row]` samples, at least one, whose times are finite and never fall. Each kernel gives the bounds of
its result, and for each row the reasons why a window was left open: a sum of CUT_SHORT and EMPTY.
"""

import numpy as np

from ..jit import cached_njit

CUT_SHORT, EMPTY = 1, 2  # the trace ends before a window does; a window falls between two samples

ROUNDING = 1e-5  # of the clock's reading: a thousand steps added up in float32 drift by this much
OF_WINDOW, OF_STEP = 1e-3, 0.05  # caps on the tolerance, for clocks that start far from zero and for long traces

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
                least = min(least, sign * values[back])
                table[back] = least
            pivot, reached, running = stop, stop, np.inf
        while reached < stop:
            running = min(running, sign * values[reached])
            reached += 1
        out[at] = sign * min(table[first], running)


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
        reasons[row] = _find_windows(time[row, :length], start, end, length, found)
        _slide(low[row], sign, found[0], found[1], lower[row, :length])
        _slide(high[row], sign, found[0], found[1], upper[row, :length])
        loosened = lower if sign > 0 else upper
        for at in range(length):
            if found[2, at]:
                loosened[row, at] = -sign * np.inf
        for at in range(length, longest):
            lower[row, at], upper[row, at] = lower[row, at - 1], upper[row, at - 1]
    return lower, upper, reasons


@cached_njit(nogil=True)
def stretches(
    low: np.ndarray, high: np.ndarray, time: np.ndarray, lengths: np.ndarray, start: float, end: float, count: int
) -> Bounds:
    """`always` at the first sample, as the least robustness in each of `count` equal stretches of its window."""
    rows = len(low)
    lower, upper, reasons = np.empty((rows, count)), np.empty((rows, count)), np.zeros(rows, np.int64)
    found = np.empty((3, 1), np.int64)
    for row in range(rows):
        reasons[row] = _find_windows(time[row, : lengths[row]], start, end, len(found[0]), found)
        opens = time[row, 0] + start
        span = (time[row, lengths[row] - 1] if end == np.inf else time[row, 0] + end) - opens
        rate = count / span if span > 0 else 0.0
        current, least_low, least_high = 0, np.inf, np.inf
        for at in range(found[0, 0], found[1, 0]):
            place = (time[row, at] - opens) * rate + OF_WINDOW  # a sample on a border goes to the later stretch
            if at > found[0, 0] and place >= current + 1 and current < count - 1:
                while place >= current + 1 and current < count - 1:
                    lower[row, current], upper[row, current] = least_low, least_high
                    current += 1
                least_low, least_high = np.inf, np.inf
            least_low, least_high = min(least_low, low[row, at]), min(least_high, high[row, at])
            if at == found[0, 0]:
                while place >= current + 1 and current < count - 1:
                    lower[row, current], upper[row, current] = least_low, least_high
                    current += 1
        for rest in range(current, count):
            lower[row, rest], upper[row, rest] = least_low, least_high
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
