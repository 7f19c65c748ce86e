"""The outputs of an episode. A signal has a sample for the reset, and one for each step."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import fields, is_dataclass
from enum import Enum
from itertools import islice
from numbers import Real
from typing import Any

import numpy as np

from ._player import Episode

TIME = "time"
MOST_ELEMENTS = 64  # of one array: enough for a state vector, while an image would swamp the journal
MOST_SIGNALS = 400  # of the observation, and of `info`, so that both fit the limit on a call's outputs


def outputs_of(episode: Episode, dt: float | None, summed: Sequence[str]) -> dict[str, Any]:
    """A signal that the reset lacks starts with its first step's value, unless it is `summed` and would count twice."""
    first = episode.observations[0]
    observed = _signals("" if _fields(first) is not None else "observation", episode.observations, numbered=True)
    signals = dict(islice(observed, MOST_SIGNALS)) | dict(islice(_signals("", episode.infos), MOST_SIGNALS))
    signals |= dict(_signals("reward", [None, *episode.rewards]))
    time = _time(signals.pop(TIME, None), len(episode.actions), dt or _own_dt(episode.env))
    outputs: dict[str, Any] = {} if time is None else {TIME: time}
    for name, samples in signals.items():
        if samples[0] is None:
            samples = samples[1:] if name in summed else [samples[1], *samples[1:]]
        outputs[name] = samples
    if "reward" in signals and all(isinstance(each, Real) for each in signals["reward"][1:]):
        outputs["total_reward"] = sum(signals["reward"][1:])
    return outputs | {"terminated": episode.terminated, "truncated": episode.truncated}


def _signals(name: str, samples: list[Any], numbered: bool = False) -> Iterator[tuple[str, list[Any]]]:
    """Those within `samples`, by name. None is a missing sample. With `numbered`, even a lone number is `name_0`."""
    present = [each for each in samples if each is not None]
    if not present:
        return
    if _fields(present[0]) is not None:
        records = [_fields(each) or {} for each in samples]
        for key in dict.fromkeys(key for record in records for key in record):
            yield from _signals(f"{name}_{key}" if name else str(key), [record.get(key) for record in records])
    elif all(isinstance(each, str | Enum) for each in present) and not isinstance(present[0], Real):
        yield name, [each if isinstance(each, str | None) else each.name for each in samples]
    elif (table := _table(present)) is not None:
        for at, column in enumerate(table.T.tolist()):
            values = iter(column)
            filled = column if len(present) == len(samples) else [None if s is None else next(values) for s in samples]
            yield f"{name}_{at}" if numbered or table.shape[1] > 1 else name, filled
    elif all(isinstance(each, tuple) and len(each) == len(present[0]) for each in present):  # as from a Tuple space
        for at in range(min(len(present[0]), MOST_ELEMENTS)):
            yield from _signals(f"{name}_{at}", [each and each[at] for each in samples])


def _fields(value: Any) -> Mapping[Any, Any] | None:
    if isinstance(value, Mapping):
        return value
    if is_dataclass(value):
        return {each.name: getattr(value, each.name, None) for each in fields(value)}
    return value._asdict() if isinstance(value, tuple) and hasattr(value, "_asdict") else None


def _table(samples: list[Any]) -> np.ndarray | None:
    """Numbers or flags, (samples, elements). None for anything else, or for an image."""
    try:
        if np.ndim(samples[0]) > 1 and np.size(np.asarray(samples[0])) > MOST_ELEMENTS:
            return None
        table = np.array([np.asarray(each).ravel()[:MOST_ELEMENTS] for each in samples])
    except (TypeError, ValueError, RuntimeError):
        return None
    return table if table.dtype.kind in "biuf" else None


def _time(recorded: list[Any] | None, steps: int, dt: float | None) -> Any:
    """In seconds, or None if nothing tells them: a count of steps would give a window the wrong length."""
    if recorded is None or not all(isinstance(each, Real) for each in recorded[1:]):
        return None if dt is None else dt * np.arange(steps + 1)
    if recorded[0] is not None:
        return recorded
    first_step = dt or (recorded[2] - recorded[1] if steps > 1 else 0.0)
    return [recorded[1] - first_step, *recorded[1:]]


def _own_dt(env: Any) -> float | None:
    try:
        dt = env.get_wrapper_attr("dt") if hasattr(env, "get_wrapper_attr") else env.dt
    except AttributeError:
        return None
    return float(dt) if isinstance(dt, Real) and 0 < float(dt) < math.inf else None
