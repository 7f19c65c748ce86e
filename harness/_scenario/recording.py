"""Reads what `simulate` returned, for one call at a time or for a batch."""

from collections.abc import Mapping, Sequence
from dataclasses import is_dataclass
from numbers import Real
from typing import Any

import numpy as np

from .._errors import ConfigError, echo
from .layout import Layout
from .outputs import TIME, Outputs, Signal, blank

MARGIN = "margin"  # the output that is its own criterion
MOST_OUTPUTS = 1000
BY_NAME = 'Return outputs by name, such as {"time": time, "gap": gap, "impact_speed": 0.0}, or a DataFrame.'


def is_frame(returned: Any) -> bool:
    return hasattr(returned, "columns") and hasattr(returned, "to_numpy")


def by_name(returned: Any, is_batch: bool = False) -> dict[str, Any]:
    """A bare number is the margin. The rows of a DataFrame are times, or else calls."""
    if is_frame(returned):
        if len(set(returned.columns)) < len(returned.columns):
            raise ConfigError("simulate returned a DataFrame with two columns of one name. Rename one.")
        named = {name: returned[name] for name in returned.columns}
        index = getattr(returned, "index", None)
        if index is not None and not is_batch and (index.name == TIME or index.dtype.kind in "fmM"):
            named.setdefault(TIME, index)
        if len(returned) == 1 and TIME not in named and not is_batch:
            named = {name: np.asarray(each)[0] for name, each in named.items()}
    elif isinstance(returned, Mapping) or getattr(getattr(returned, "index", None), "inferred_type", "") == "string":
        named = dict(returned)
    elif hasattr(returned, "_asdict") or (is_dataclass(returned) and hasattr(returned, "__dict__")):
        named = returned._asdict() if hasattr(returned, "_asdict") else dict(vars(returned))
    elif isinstance(returned, np.ndarray if is_batch else Real) and np.asarray(returned).dtype.kind in "iuf":
        named = {MARGIN: returned}
    else:
        raise ConfigError(
            f"simulate returned {echo(returned)}. {'Is a `return` missing? ' * (returned is None)}{BY_NAME}"
        )
    if len(named) > MOST_OUTPUTS:
        raise ConfigError(
            f"simulate returned {len(named):,} outputs. Keep to {MOST_OUTPUTS:,}, and make lists signals."
        )
    return {str(name): each for name, each in named.items()}


def outputs_of_call(named: Mapping[str, Any]) -> Outputs:
    """What is neither a value nor a signal is left out."""
    values, signals = {}, {}
    for name, each in named.items():
        if (array := _array(each)) is not None and array.ndim == 0:
            values[name] = array[None]
        elif array is not None and array.ndim == 1:
            signals[name] = Signal(array[None], np.array([len(array)]))
    return Outputs(1, values, signals)


def outputs_of_batch(named: Mapping[str, Any], count: int) -> Outputs:
    """`time` may be one array for all calls. A NaN at its end pads the signals of a call that ended early."""
    values, signals = {}, dict[str, Signal]()
    arrays = {name: _array(each) for name, each in named.items()}
    for name, array in arrays.items():
        is_shared = name == TIME and array is not None and array.ndim == 1
        if array is None and isinstance(named[name], Sequence | np.ndarray) and len(named[name]) == count:
            signals |= Outputs.joined([outputs_of_call({name: each}) for each in named[name]]).signals
        elif array is None or array.ndim > 2:
            continue
        elif is_shared and any(each is None or each.ndim == 2 for each in arrays.values()):
            signals[name] = Signal(np.broadcast_to(array, (count, len(array))), np.full(count, len(array)))
        elif array.ndim and len(array) != count:
            raise ConfigError(
                f"simulate returned {echo(name)} with shape {array.shape} for {count} call(s). With vectorized=True an "
                f"output has a row for each call: shape ({count},) for a number, and ({count}, times) for a signal."
            )
        elif array.ndim == 2:
            signals[name] = Signal(array, np.full(count, array.shape[1]))
        else:
            values[name] = np.full(count, array) if array.ndim == 0 else array
    return Outputs(count, values, _without_padding(signals))


def inputs_as_outputs(layout: Layout, values: np.ndarray) -> Outputs:
    """For physical values, (n, columns)."""
    named, count = layout.by_name(values), len(values)
    labels = {name: each for name, each in layout.labels.items() if isinstance(each[0], str)}
    return Outputs(
        count,
        {name: each.astype(object if name in labels else float) for name, each in named.items() if each.ndim == 1},
        {name: Signal(named[name], np.full(count, steps)) for name, steps in layout.steps.items()},
        labels,
    )


def _without_padding(signals: dict[str, Signal]) -> dict[str, Signal]:
    if (time := signals.get(TIME)) is None or time.samples.dtype == object or not time.samples.size:
        return signals
    ends = (~np.isnan(time.samples) * np.arange(1, time.samples.shape[1] + 1)).max(axis=1)
    if (ends == time.lengths).all():
        return signals

    def cut(signal: Signal) -> Signal:
        lengths = np.where(signal.lengths == time.lengths, ends, signal.lengths)
        padding = blank(1, [signal.samples])
        return Signal(np.where(np.arange(signal.samples.shape[1]) < lengths[:, None], signal.samples, padding), lengths)

    return {name: cut(each) for name, each in signals.items()}


def _array(value: Any) -> np.ndarray | None:
    """A copy, as a simulator may use its buffers again. None for what no array of numbers or labels can hold."""
    try:
        array = np.array(value)
    except (TypeError, ValueError, RuntimeError):
        return None
    kind = array.dtype.kind
    if kind in "biuf":
        array = array.astype(float, copy=False)
        return np.where(np.ma.getmask(value), np.nan, array) if isinstance(value, np.ma.MaskedArray) else array
    if kind == "c":
        return np.where(array.imag == 0, array.real, np.nan)
    if kind in "mM" and array.size:
        return np.asarray((array - array.flat[0] if kind == "M" else array) / np.timedelta64(1, "s"))
    if kind == "U":
        return array.astype(object)
    if kind != "O":
        return None
    cells = [None if each is None or type(each).__name__ == "NAType" else each for each in array.flat]
    if all(each is None or isinstance(each, Real | np.bool_) for each in cells):
        return np.array(cells, dtype=float).reshape(array.shape)
    if all(each is None or isinstance(each, str) or (isinstance(each, float) and np.isnan(each)) for each in cells):
        return np.array([each if isinstance(each, str) else None for each in cells], object).reshape(array.shape)
    return None
