"""Picks the two calls whose outputs a run's report shows, from the journal and the stored signals."""

from dataclasses import dataclass, replace

import numpy as np

from .._evaluation.history import History
from .._evaluation.journal import Journal
from .._evaluation.signal_store import SignalStore
from .._evaluation.stored_calls import as_columns
from .._scenario.outputs import Outputs, Signal
from .._scenario.scenario import Scenario
from .plot_data import Recorded
from .signals import Call, breaches_of, recorded

Traces = dict[str, np.ndarray]

TRIED = (1, 100, None)  # failures asked for at a time, since a call that is not asked for is not decoded
FIRST = 1000  # calls among which to look for a safe one, if no safe one's signals are stored


@dataclass(frozen=True)
class _Stored:
    call: Call
    is_safe: bool
    is_median: bool


def recorded_in(scenario: Scenario, history: History, journal: Journal, store: SignalStore | None) -> Recorded | None:
    if scenario.simulate is None:
        return None
    row, traces = _likeliest(history.failure_calls.tolist(), store)
    failure = _stored(scenario, journal, int(history.failure_calls[row]), traces) if len(history.failures) else None
    number, typical = _typical(scenario, journal, store)
    if not (failure or typical):
        return None
    breaches, severity = [], np.nan
    if failure and (details := history.failures.details) and details.criteria is not None:
        breaches, severity = breaches_of(scenario, failure.call, details.criteria[row]), history.failures.severity[row]
    return replace(
        recorded(scenario, failure.call if failure else None, typical.call if typical else None, breaches),
        row=row + 1 if failure else None,
        severity=float(severity) if np.isfinite(severity) else None,
        typical_call=number + 1 if typical else None,
        typical_is_median=bool(typical and typical.is_median),
    )


def _likeliest(calls: list[int], store: SignalStore | None) -> tuple[int, Traces]:
    """The row of the first failure whose signals were kept, or else the first row."""
    if store is None or not calls:
        return 0, {}
    for count in TRIED:
        rows = {call: row for row, call in enumerate(calls[:count])}
        kept = ((rows[call], traces) for call, traces in store.read(rows) if any(map(len, traces.values())))
        if found := min(kept, key=lambda each: each[0], default=None):
            return found
    return 0, {}


def _typical(scenario: Scenario, journal: Journal, store: SignalStore | None) -> tuple[int, _Stored | None]:
    """Workers store their calls as they finish, so the first in the file may not be the earliest."""
    if store and (first := next(store.read(), None)):
        earlier = dict(store.read(range(min(first[0], FIRST)))) if first[0] else {}
        for number, traces in sorted([*earlier.items(), first], key=lambda each: each[0]):
            if (stored := _stored(scenario, journal, number, traces)) and stored.is_safe:
                return number, stored
    records = journal.settled(0, min(journal.end, FIRST))
    safe = [call for each in records for call in each.calls[each.margins > 0].tolist()]
    return (min(safe), _stored(scenario, journal, min(safe), {})) if safe else (0, None)


def _stored(scenario: Scenario, journal: Journal, number: int, traces: Traces) -> _Stored | None:
    if not (records := journal.settled(number, number + 1)):
        return None
    calls = as_columns(records, scenario.layout, None, scenario)
    row = int(np.searchsorted(calls.calls, number))
    if not calls.has_inputs[row]:
        return None
    values = calls.details.outputs[[row]].values if calls.details and calls.details.outputs else {}
    signals = {name: Signal(each[None], np.array([len(each)])) for name, each in traces.items() if len(each)}
    call = Call(Outputs(1, values, signals), calls.inputs[row])
    return _Stored(call, bool(calls.margins[row] > 0), not calls.points[row].any())
