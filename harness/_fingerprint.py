"""Digests that tell whether a scenario is the one that a run began with."""

import functools
import hashlib
import sys
import sysconfig
import types
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import PurePath
from typing import Any

import numpy as np

from ._scenario import Scenario

PROBES = np.array([-4.0, -1.0, 0.5, 3.0])  # deviations at which each input's distribution is sampled
MOST_OBJECTS = 20_000
DEEPEST = 12
INSTALLED = tuple({sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")})


@dataclass(frozen=True)
class Fingerprint:
    declared: str  # the name, inputs and declarations
    code: str  # of the margin, of the user's functions that it reaches, and the `code_version` of an adapter
    held: str  # the values in its closure, globals and attributes

    @classmethod
    def of(cls, scenario: Scenario) -> "Fingerprint":
        values = scenario.to_physical(np.tile(PROBES[:, None], scenario.dimension))
        declared = [scenario.name, list(scenario.inputs), [f"{value:.9g}" for value in values.flat]]
        declared.append(repr([scenario.monotone, bool(scenario.convex), scenario.sum_of_terms]))
        walk = _Walk()
        walk.visit(scenario.margin, 0)
        # Bytecode differs between versions of Python, so the version is part of the code.
        return cls(_digest(declared), _digest([sys.version_info[:2], sorted(walk.code)]), walk.held.hexdigest()[:16])


class _Walk:
    def __init__(self) -> None:
        self.code: set[str] = set()
        self.held = hashlib.sha256()
        self._seen: dict[int, object] = {}

    def visit(self, value: Any, depth: int) -> None:
        if value is None or isinstance(value, str | bytes | int | float | complex | PurePath | np.generic):
            self.held.update(repr(value).encode(errors="backslashreplace"))
        elif isinstance(value, np.ndarray) and value.dtype != object:
            self.held.update(value.tobytes())
        elif id(value) not in self._seen and depth < DEEPEST and len(self._seen) < MOST_OBJECTS:
            self._seen[id(value)] = value
            for part in self._parts(value):
                self.visit(part, depth + 1)

    def _parts(self, value: Any) -> list[Any]:
        if isinstance(value, types.FunctionType):
            return self._parts_of_function(value)
        if isinstance(value, types.MethodType):
            return [value.__func__, value.__self__]
        if isinstance(value, functools.partial):
            return [value.func, value.args, value.keywords]
        if isinstance(value, dict):
            return [part for pair in value.items() for part in pair]
        if isinstance(value, list | tuple):
            return list(value)
        if isinstance(value, set | frozenset):
            return sorted(map(repr, value))
        if isinstance(value, types.ModuleType):
            return []
        if isinstance(value, type):
            own = [
                kind for kind in value.__mro__ if _is_users(getattr(sys.modules.get(kind.__module__), "__file__", ""))
            ]
            members = [pair for kind in own for pair in vars(kind).items()]
            return [each for name, each in members if isinstance(each, types.FunctionType) or not name.startswith("__")]
        if isinstance(value, staticmethod | classmethod):
            return [value.__func__]
        if isinstance(value, property):
            return [value.fget, value.fset]
        if type(value).__module__.startswith("torch") and hasattr(value, "detach"):
            return [value.detach().cpu().tolist() if value.numel() < MOST_OBJECTS else float(value.detach().sum())]
        if hasattr(type(value), "py_func") or "py_func" in _attributes(value):  # compiled by Numba
            return [value.py_func]
        if isinstance(version := _attributes(value).get("code_version"), str):
            self.code.add(_digest(version))
        return [type(value), _attributes(value), _slots(value)]

    def _parts_of_function(self, function: types.FunctionType) -> list[Any]:
        parts: list[Any] = [function.__defaults__, function.__kwdefaults__, vars(function)]
        for cell in function.__closure__ or ():
            try:
                parts.append(cell.cell_contents)
            except ValueError:  # a variable that is not yet bound
                continue
        if _is_users(function.__code__.co_filename):
            names: list[str] = []
            self.code.add(_code_digest(function.__code__, names))
            for value in [function.__globals__[name] for name in names if name in function.__globals__]:
                if isinstance(value, types.ModuleType) and _is_users(getattr(value, "__file__", "")):
                    parts += [vars(value)[name] for name in names if name in vars(value)]
                parts.append(value)
        return parts


def _attributes(value: Any) -> Mapping[str, Any]:
    try:
        return dict(vars(value))
    except Exception:  # it has none, or is a proxy that objects
        return {}


def _slots(value: Any) -> Any:
    try:
        return value.__getstate__() if getattr(value, "__slots__", ()) else None
    except Exception:  # it cannot be pickled
        return None


def _is_users(file: str | None) -> bool:
    """Installed libraries are left to their version numbers."""
    return not (file or "").startswith((*INSTALLED, "<frozen"))


def _code_digest(code: types.CodeType, names: list[str]) -> str:
    """Unmoved by comments and line numbers. Adds the global and attribute names that the code uses to `names`."""
    names += code.co_names
    constants = [
        _code_digest(each, names)
        if isinstance(each, types.CodeType)
        else repr(sorted(map(repr, each)) if isinstance(each, frozenset) else each)
        for each in code.co_consts
    ]
    return _digest([code.co_code, code.co_names, constants])


def _digest(content: object) -> str:
    return hashlib.sha256(ascii(content).encode()).hexdigest()[:16]
