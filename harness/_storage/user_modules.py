"""Finds the user's modules that a piece of code imports, without running any of them."""

import dis
import sys
import sysconfig
import types
from collections.abc import Iterator
from importlib.machinery import ModuleSpec
from importlib.util import resolve_name
from pathlib import Path

INSTALLED = tuple({sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")})


def is_users(file: str | None) -> bool:
    """Installed libraries are left to their version numbers."""
    return not (file or "").startswith((*INSTALLED, "<frozen"))


def is_built_in(module: object) -> bool:
    return str(module).partition(".")[0] == "harness"


def is_users_module(name: str, spec: ModuleSpec | None) -> bool:
    origin = (spec.origin or next(iter(spec.submodule_search_locations or ()), None)) if spec else None
    return not is_built_in(name) and origin not in ("built-in", "frozen") and is_users(origin)


class Sources:
    """Reads each file once, so that one edited during a run is still known as the run began with it."""

    def __init__(self) -> None:
        self._compiled: dict[str, types.CodeType | None] = {}

    def imported_by(self, code: types.CodeType, package: str | None, known: set[str]) -> list[types.CodeType]:
        """The modules that `code` imports as it runs, and theirs in turn. Skips the `known` files, and adds to them."""
        found = []
        waiting = [(code, package)]
        while waiting:
            for spec in (spec for name in _names_imported(*waiting.pop()) for spec in _specs_along(name)):
                if spec.origin and spec.origin not in known and (module := self._read(spec.origin)):
                    known.add(spec.origin)
                    found.append(module)
                    waiting.append((module, spec.parent))
        return found

    def _read(self, file: str) -> types.CodeType | None:
        if file not in self._compiled:
            try:
                self._compiled[file] = compile(Path(file).read_bytes(), file, "exec", dont_inherit=True)
            except (OSError, SyntaxError, ValueError):  # an extension module, or one whose import will fail
                self._compiled[file] = None
        return self._compiled[file]


def _names_imported(code: types.CodeType, package: str | None) -> Iterator[str]:
    steps = [each for each in dis.get_instructions(code) if each.opname != "EXTENDED_ARG"]
    for level, members, step in zip(steps, steps[1:], steps[2:], strict=False):
        if step.opname == "IMPORT_NAME" and (package or not level.argval):
            try:
                name = resolve_name("." * level.argval + step.argval, package)
            except ImportError:
                continue
            yield from [f"{name}.{member}" for member in members.argval or ()] or [name]
    for inner in code.co_consts:
        if isinstance(inner, types.CodeType):
            yield from _names_imported(inner, package)


def _specs_along(dotted: str) -> Iterator[ModuleSpec]:
    """Those of `a`, `a.b` and `a.b.c`. `importlib.util.find_spec` would run the packages on the way."""
    name, path = "", None
    for part in dotted.split("."):
        name = f"{name}.{part}" if name else part
        try:
            spec = next(filter(None, (finder.find_spec(name, path) for finder in sys.meta_path)), None)
        except (ImportError, KeyError, AttributeError):  # the finder needs the package to have been imported
            return
        if spec is None or not is_users_module(name, spec):
            return
        yield spec
        if not (path := spec.submodule_search_locations):
            return
