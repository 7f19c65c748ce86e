"""Copies what an environment returns, as it may reuse its buffers, and looks for a NaN, which min() could skip."""

import copy
import dataclasses
import math
from collections import deque
from collections.abc import Mapping
from enum import Enum
from types import SimpleNamespace
from typing import Any

import numpy as np

DEEPEST = 4  # objects within objects; they may refer to each other in a ring


def snapshot(value: Any, where: str | None, any_object: bool = False, depth: int = 0) -> Any:
    """With `where`, a NaN raises. An object that is no plain record is opened only with `any_object`."""

    def kept(part: Any, deeper: int = 0) -> Any:
        return snapshot(part, where, any_object, depth + deeper)

    if isinstance(value, float | np.floating):
        has_nan = math.isnan(value)
    elif isinstance(value, np.ndarray) and value.dtype != object:
        value = value.copy()
        has_nan = _has_nan(value)
    elif value is None or isinstance(value, int | str | bytes | np.generic | Enum) or callable(value):
        return value
    elif isinstance(value, Mapping):
        return {key: kept(each) for key, each in value.items()}
    elif isinstance(value, tuple):
        return getattr(value, "_make", tuple)(map(kept, value))
    elif isinstance(value, list | deque):
        return list(map(kept, value))
    elif isinstance(value, np.ndarray):
        return np.vectorize(kept, otypes=[object])(value)
    elif hasattr(value, "detach") and hasattr(value, "isnan"):  # a torch tensor
        value = value.detach().clone()
        has_nan = bool(value.isnan().any())
    elif hasattr(value, "__array__"):
        value = copy.deepcopy(value)
        has_nan = _has_nan(np.asarray(value))
    else:
        names = _attributes_of(value, any_object) if depth < DEEPEST else []
        if names and (duplicate := copy.copy(value)) is not value:
            for name in names:
                object.__setattr__(duplicate, name, kept(getattr(value, name), deeper=1))
            return duplicate
        return value
    if has_nan and where:
        raise FloatingPointError(f"There is a NaN in {where}.")
    return value


def _has_nan(array: np.ndarray) -> bool:
    if array.dtype.names:
        return any(_has_nan(array[name]) for name in array.dtype.names)
    return array.dtype.kind == "f" and bool(np.isnan(array).any())


def _attributes_of(value: Any, any_object: bool) -> list[str]:
    if dataclasses.is_dataclass(value):
        return [field.name for field in dataclasses.fields(value) if hasattr(value, field.name)]
    # A copy of an object with a finaliser would close what the original still uses.
    if isinstance(value, SimpleNamespace) or (any_object and not hasattr(value, "__del__")):
        return list(getattr(value, "__dict__", ()))
    return []
