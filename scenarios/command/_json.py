"""Reads outputs from JSON, strictly about names and leniently about how numbers are spelt."""

import json
import re
from typing import Any

from ._numbers import number_in

_TEXT_OR_WORD = re.compile(r'"(?:[^"\\]|\\.)*+"?|[-+.\w]+')


class Pairs(tuple[tuple[str, Any], ...]):
    """A JSON object, with any name that it repeats."""


def parsed(text: str) -> Any:
    """Raises `json.JSONDecodeError`. Objects come as `Pairs`."""
    try:
        try:
            return json.loads(text, object_pairs_hook=Pairs)
        except json.JSONDecodeError:
            return json.loads(_TEXT_OR_WORD.sub(_respelt, text), object_pairs_hook=Pairs)
    except RecursionError:
        raise json.JSONDecodeError("Nested too deeply", text, 0) from None


def flattened(pairs: Pairs, prefix: str = "") -> list[tuple[str, Any]]:
    """A nested name is joined to its parent's with a dot, and a list of objects gives a signal for each name."""
    flat = []
    for name, value in pairs:
        if isinstance(value, Pairs):
            flat += flattened(value, f"{prefix}{name}.")
        elif are_records(value):
            flat += [(f"{prefix}{name}.{inner}", signal) for inner, signal in signals_in(value).items()]
        else:
            flat.append((prefix + name, value))
    return flat


def outputs_in(pairs: Pairs) -> dict[str, Any]:
    outputs: dict[str, Any] = {}
    for name, value in flattened(pairs):
        if name in outputs:
            raise ValueError(f"The command's JSON gives {name[:60]!r} twice. Give each output a name of its own.")
        outputs[name] = value
    return outputs


def are_records(value: object) -> bool:
    return isinstance(value, list) and bool(value) and all(isinstance(each, Pairs) for each in value)


def signals_in(records: list[Pairs]) -> dict[str, Any]:
    """From an object for each time step. A step that lacks a name has None there."""
    steps = [outputs_in(each) for each in records]
    return {name: [step.get(name) for step in steps] for name in dict.fromkeys(name for step in steps for name in step)}


def _respelt(match: re.Match[str]) -> str:
    """JSON has no spelling for C's `nan`, or Fortran's `.5` and `1.0D+00`."""
    return match[0] if (number := number_in(match[0])) is None else json.dumps(number)
