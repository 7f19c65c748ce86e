"""Digests that tell whether a scenario is the one that a run began with."""

import functools
import hashlib
import logging
import random
import sys
import types
from collections import deque
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import PurePath
from typing import Any

import numpy as np

from .._scenario.declarations import as_data, functions_in
from .._scenario.declared import DeclaredInputs
from .._scenario.scenario import Scenario
from .user_modules import Sources, is_built_in, is_users, is_users_module

PROBES = np.array([-4.0, -1.0, 0.5, 3.0])  # deviations at which each input's distribution is sampled
MOST_OBJECTS = 200_000
MOST_TENSOR_VALUES = 20_000
DEEPEST = 12
RULE = 2  # the first release stated none, and in a checkout it took the harness's own code for the user's
GENERATORS = (random.Random, np.random.Generator, np.random.BitGenerator, np.random.RandomState)


@dataclass(frozen=True)
class Fingerprint:
    declared: str  # the name, version, inputs and declarations
    code: str  # of the margin, of the user's functions that it reaches, and the `code_version` of an adapter
    held: str  # the values in its closure, globals and attributes
    # Whether the margin reaches the harness's own code, and the user's. Neither is stored.
    built_in: bool = field(default=False, compare=False)
    custom: bool = field(default=False, compare=False)

    def predates_the_rule(self, known: list[dict[str, Any]]) -> bool:
        """Whether the `known` digests may differ from these only because they took in the harness's own code."""
        return self.built_in and all("rule" not in each for each in known)

    def may_have_the_code_of(self, known: list[dict[str, Any]]) -> bool:
        return self.predates_the_rule(known) or any(each["code"] == self.code for each in known)

    def stored(self) -> dict[str, Any]:
        return {"declared": self.declared, "code": self.code, "held": self.held, "rule": RULE}

    @classmethod
    def of(cls, scenario: Scenario, sources: Sources | None = None) -> "Fingerprint":
        # Equal coordinates alone would not tell a correlation of 0.6 from one of 0.8.
        uneven = 3 * np.sin(np.outer(PROBES, np.arange(1, scenario.dimension + 1)))
        values = scenario.to_physical(np.vstack([np.tile(PROBES[:, None], scenario.dimension), uneven]))
        declared: list[Any] = [scenario.name, list(scenario.inputs), [f"{value:.9g}" for value in values.flat]]
        declared.append(repr([scenario.monotone, bool(scenario.convex), scenario.sum_of_terms]))
        declared += [] if scenario.version is None else [scenario.version]
        walk = _Walk(walk_sources := sources or Sources())
        is_own = not is_built_in(type(scenario.transform).__module__)
        others: list[Any] = [*[scenario.resource] * (scenario.resource is not None), *[scenario.transform] * is_own]
        if isinstance(inputs := scenario.transform, DeclaredInputs) and not inputs.is_plain:
            declared += _of_inputs(inputs)
        declared += [scenario.where] * isinstance(scenario.where, str)
        functions = [each for part in (*scenario.inputs.values(), scenario.where) for each in functions_in(part)]
        if judge := scenario._judge:
            declared, functions = [*declared, judge.stored()], functions + judge.functions
        if functions:
            # Repeating calls cannot test these, so any value that they hold is part of the declaration.
            (drawing := _Walk(walk_sources)).explore(functions)
            declared += [sorted(drawing.code), drawing.held.hexdigest()]
        simulator = scenario.simulate or scenario.margin
        walk.explore([simulator, *others] if others else simulator)
        # Bytecode differs between versions of Python, so the version is part of the code.
        code = _digest([sys.version_info[:2], sorted(walk.code)])
        return cls(_digest(declared), code, walk.held.hexdigest()[:16], walk.built_in, bool(walk.code))


def _of_inputs(inputs: DeclaredInputs) -> list[Any]:
    """A few quantiles do not show the share of a rare value or label, but the densities at the likely points do."""
    values = inputs.to_physical(inputs.likely)
    logs = inputs.log_density(values, np.full(values.shape, 0.5))[0]
    parts: list[Any] = [inputs.layout.stored(), [f"{each:.7g}" for each in (*values.flat, *logs)]]
    for declared in inputs.inputs.values():
        with suppress(ValueError):
            parts.append(as_data(declared))
    return parts


def generators_in(holder: object) -> list[Any]:
    """The random generators that a margin or a resource holds."""
    search = _GeneratorSearch(Sources())
    search.explore(holder)
    return search.found


class _Walk:
    """Breadth first, so that a large table cannot use up the limit before a parameter beside it is seen."""

    def __init__(self, sources: Sources) -> None:
        self.code: set[str] = set()
        self.held = hashlib.sha256()
        self.built_in = False
        self._sources = sources
        self._imported: set[str] = set()  # files
        self._seen: dict[int, object] = {}
        self._names: set[str] = set()  # the globals and attributes that the user's code mentions
        self._modules: list[dict[str, Any]] = []  # of each of the user's, the members that are not yet followed

    def explore(self, margin: object) -> None:
        waiting = deque([(margin, 0)])
        while waiting:
            value, depth = waiting.popleft()
            waiting.extend((part, depth + 1) for part in self._visit(value, depth))
            if not waiting:
                waiting.extend(
                    (members.pop(name), 1) for members in self._modules for name in sorted(self._names & members.keys())
                )

    def _visit(self, value: Any, depth: int) -> list[Any]:
        if (
            value is None
            or value is np.ma.masked
            or isinstance(value, str | bytes | int | float | complex | PurePath | np.generic)
        ):
            self.held.update(f"{value!r},".encode(errors="backslashreplace"))
        elif isinstance(value, np.ndarray) and value.dtype.kind not in "OVT":
            self.held.update(f"{value.shape}{value.dtype}".encode() + value.tobytes())
        elif id(value) not in self._seen and depth < DEEPEST and len(self._seen) < MOST_OBJECTS:
            self._seen[id(value)] = value
            parts = self._parts(value)
            self.held.update(b"%d(" % len(parts))
            return parts
        return []

    def _parts(self, value: Any) -> list[Any]:
        if isinstance(value, types.FunctionType):
            return self._parts_of_function(value)
        if isinstance(value, logging.Logger):  # it leads to every library's handlers, which differ between processes
            return []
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
        if isinstance(value, np.ndarray):  # its bytes would hold addresses or padding
            return [value[name] for name in value.dtype.names] if value.dtype.names else [value.tolist()]
        if isinstance(value, types.ModuleType):
            members = dict(_attributes(value))
            if is_users_module(members.get("__name__", ""), members.get("__spec__")):
                self._modules.append({name: each for name, each in members.items() if not name.startswith("__")})
            return []
        if isinstance(value, type):
            files = [getattr(sys.modules.get(kind.__module__), "__file__", "") for kind in value.__mro__]
            own = [
                kind for kind, file in zip(value.__mro__, files, strict=True) if self._is_users(kind.__module__, file)
            ]
            pairs = [pair for kind in own for pair in vars(kind).items()]
            return [each for name, each in pairs if isinstance(each, types.FunctionType) or not name.startswith("__")]
        if isinstance(value, staticmethod | classmethod):
            return [value.__func__]
        if isinstance(value, property):
            return [value.fget, value.fset]
        if type(value).__module__.startswith("torch") and hasattr(value, "detach"):
            return [
                value.detach().cpu().tolist() if value.numel() < MOST_TENSOR_VALUES else float(value.detach().sum())
            ]
        if hasattr(type(value), "py_func") or "py_func" in _attributes(value):  # compiled by Numba
            return [value.py_func]
        if isinstance(version := _attributes(value).get("code_version"), str):
            self.code.add(_digest(version))
        return [type(value), _attributes(value) or _contents(value), _slots(value)]

    def _is_users(self, module: str, file: str | None) -> bool:
        """The harness's own code is left to its version, so rewording an adapter changes no scenario."""
        self.built_in |= is_built_in(module)
        return not is_built_in(module) and is_users(file)

    def _parts_of_function(self, function: types.FunctionType) -> list[Any]:
        parts: list[Any] = [function.__defaults__, function.__kwdefaults__, vars(function)]
        for cell in function.__closure__ or ():
            try:
                parts.append(cell.cell_contents)
            except ValueError:  # a variable that is not yet bound
                continue
        if not self._is_users(function.__globals__.get("__name__", ""), function.__code__.co_filename):
            return [*parts, function.__qualname__]
        names: list[str] = []
        self.code.add(_code_digest(function.__code__, names))
        self._names.update(names)
        package = function.__globals__.get("__package__")
        for module in self._sources.imported_by(function.__code__, package, self._imported):
            self.code.add(_code_digest(module, []))
        return parts + [function.__globals__[name] for name in names if name in function.__globals__]


class _GeneratorSearch(_Walk):
    """Reads no table, as it may run between calls."""

    def __init__(self, sources: Sources) -> None:
        super().__init__(sources)
        self.found: list[Any] = []

    def _visit(self, value: Any, depth: int) -> list[Any]:
        if isinstance(value, np.ndarray | bytes | str | float | int):
            return []
        return super()._visit(value, depth)

    def _parts(self, value: Any) -> list[Any]:
        torch = sys.modules.get("torch")
        if isinstance(value, (*GENERATORS, getattr(torch, "Generator", random.Random))):
            self.found.append(value)
            return []
        return [] if isinstance(value, getattr(torch, "Tensor", ())) else super()._parts(value)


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


def _contents(value: Any) -> Any:
    """What pickling would save of a compiled type, such as a deque. A generator's state differs in every process."""
    if isinstance(value, GENERATORS) or type(value).__module__.startswith("torch"):
        return None
    try:
        saved = value.__reduce_ex__(4)
        return saved if isinstance(saved, str) else [*saved[1:3], *(list(items or ()) for items in saved[3:5])]
    except Exception:  # it cannot be pickled
        return None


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
