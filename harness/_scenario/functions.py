"""A criterion or a severity that the user wrote as a function of the outputs."""

import inspect
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._errors import ConfigError, HarnessError, describe, echo
from .outputs import TIME, Outputs, Signal
from .recording import is_frame

Causes = dict[int, str]


@dataclass(frozen=True)
class Calls:
    """What `simulate` `returned` and the same `named`, for each call, or once for a whole `batch`."""

    returned: list[Any]
    named: list[dict[str, Any]]
    batch: bool = False


class _Reading(Mapping[str, Any]):
    """Notes which names a function reads, so that a NaN in them cannot pass unseen."""

    def __init__(self, content: Mapping[str, Any]) -> None:
        self._content, self.read = content, set[str]()

    def __getitem__(self, name: str) -> Any:
        self.read.add(name)
        value = self._content[name]
        return value.copy() if isinstance(value, np.ndarray) else value  # the next criterion reads it too

    def __iter__(self) -> Iterator[str]:
        return iter(self._content)

    def __len__(self) -> int:
        return len(self._content)


class UserFunction:
    """Its parameters name outputs or inputs, or its one parameter gets them all by name."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        try:
            parameters = list(inspect.signature(function).parameters.values())
        except (TypeError, ValueError):
            parameters = []
        self._needed = [
            each.name for each in parameters if each.default is each.empty and each.kind < each.VAR_POSITIONAL
        ]

    def margins(self, named: Outputs, calls: Calls | None) -> tuple[np.ndarray, Causes]:
        """True passes, a number is a margin, and of several the least counts. Flawed outputs never pass."""
        margins, causes, flaws = self._results(named, calls, np.arange(named.count), _margin)
        causes |= {row: flaw for row, flaw in flaws.items() if margins[row] > 0}
        margins[list(causes)] = np.nan
        return margins, causes

    def numbers(self, named: Outputs, calls: Calls | None, rows: np.ndarray) -> tuple[np.ndarray, Causes]:
        """For these rows."""
        numbers, causes, flaws = self._results(named, calls, rows, _number)
        numbers[list(causes := flaws | causes)] = np.nan
        return numbers, causes

    def _results(
        self, named: Outputs, calls: Calls | None, rows: np.ndarray, reduce: Callable[[np.ndarray], np.ndarray]
    ) -> tuple[np.ndarray, Causes, Causes]:
        """Also why a result is NaN, and what was wrong with the outputs that were read, by position in `rows`."""
        results, causes, read = np.full(len(rows), np.nan), Causes(), [set[str]()] * len(rows)
        if calls and calls.batch and (whole := self._of_batch(named, calls)):
            results, read = reduce(whole[0])[rows], [whole[1]] * len(rows)
        else:
            for at, row in enumerate(rows.tolist()):
                own = calls.named[row] if calls and not calls.batch else {}
                try:
                    content = own | named.of_call(row) | _flags(own)
                    result, read[at] = self._called(content, calls.returned[row] if calls and own else None)
                except HarnessError:
                    raise
                except Exception as error:
                    causes[at] = f"Its function raised {describe(error)}."
                else:
                    results[at] = reduce(result.reshape(1, -1))[0]
        causes = dict.fromkeys(np.flatnonzero(np.isnan(results)).tolist(), "Its function gave NaN or nothing.") | causes
        flawed = {name: _is_flawed(named, name)[rows] for name in {TIME}.union(*read) if name in named.names}
        flaws = {
            at: f"`{name}` holds a NaN, is empty{', or runs backward' * (name == TIME)}."
            for name in sorted(flawed)
            for at in np.flatnonzero(flawed[name]).tolist()
            if name == TIME or name in read[at]
        }
        return results, causes, flaws

    def _of_batch(self, named: Outputs, calls: Calls) -> tuple[np.ndarray, set[str]] | None:
        """None for a function that is written for one call."""
        arrays = dict(named.values) | {name: each.samples for name, each in named.signals.items()}
        own = {name: np.asarray(each) for name, each in calls.named[0].items() if name == TIME and np.ndim(each) == 1}
        content = calls.named[0] | arrays | own | _flags(calls.named[0])
        # With as many calls as times, one result for each time would look like one for each call.
        unclear = any(each.samples.shape[1] == named.count or np.ptp(each.lengths) for each in named.signals.values())
        if unclear and named.count > 1 and self._is_for_one_call(named):
            return None
        try:
            result, read = self._called(content, calls.returned[0])
        except HarnessError:
            raise
        except Exception:
            return None
        return (result.reshape(named.count, -1), read) if result.shape[:1] == (named.count,) else None

    def _is_for_one_call(self, named: Outputs) -> bool:
        try:
            return self._called(named.of_call(0), None)[0].ndim == 0
        except Exception:
            return False

    def _called(self, content: Mapping[str, Any], returned: Any) -> tuple[np.ndarray, set[str]]:
        reading = _Reading(content)
        with np.errstate(all="ignore"):
            if len(self._needed) > 1 or (self._needed and self._needed[0] in content):
                result = self._function(*(reading[name] for name in self._needed))
            elif is_frame(returned):
                result, reading.read = self._function(returned.copy()), set(map(str, returned.columns))
            else:
                result = self._function(reading)
        array = np.asarray(np.nan if result is None else result)
        if array.dtype.kind not in "biuf":
            raise ConfigError(
                f"A function for a criterion or the severity returned {echo(result)}. Return a number. A criterion "
                "fails at 0 or less, and may instead return True for a pass."
            )
        return array, reading.read


def _flags(own: Mapping[str, Any]) -> dict[str, Any]:
    """As they were returned, so that `~` works on them."""
    arrays = {name: np.asarray(each) for name, each in own.items() if _is_flag(each)}
    return {name: each[()] for name, each in arrays.items()}


def _is_flag(value: Any) -> bool:
    if isinstance(value, list):
        return bool(value) and all(isinstance(each, bool | np.bool_) for each in value)
    return isinstance(value, bool) or getattr(value, "dtype", None) == np.dtype(bool)


def _margin(results: np.ndarray) -> np.ndarray:
    """For those of each call, (n, any)."""
    margins = np.where(results, 1.0, -1.0) if results.dtype == bool else results.astype(float)
    if not margins.shape[1]:
        return np.full(len(margins), np.nan)
    lowest = np.fmin.reduce(margins, axis=1)
    return np.where(lowest <= 0, lowest, margins.min(axis=1))


def _number(results: np.ndarray) -> np.ndarray:
    if results.shape[1] != 1:
        raise ConfigError("The function for the severity returned several values for one call. Reduce them, as by max.")
    return results[:, 0].astype(float)


def _is_flawed(named: Outputs, name: str) -> np.ndarray:
    """For each call, (n,)."""
    signal = named.signals.get(name) or Signal(named.values[name][:, None], np.ones(named.count, dtype=int))
    samples = signal.samples
    wrong = np.equal(samples, None) if samples.dtype == object else np.isnan(samples)  # type: ignore[call-overload]
    if name == TIME and samples.dtype != object:
        wrong[:, 1:] |= samples[:, 1:] < samples[:, :-1]
    return (wrong & (np.arange(samples.shape[1]) < signal.lengths[:, None])).any(axis=1) | (signal.lengths == 0)
