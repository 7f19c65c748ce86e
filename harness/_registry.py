"""Finds plugins, built-in or not, and builds them by name."""

import hashlib
import importlib.metadata
import importlib.util
import sys
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from types import ModuleType
from typing import Any

import pluggy

from . import hookspecs
from ._config.options import REQUIRED, option_defaults, resolve_options
from ._errors import ConfigError, HarnessError, describe, unknown
from ._evaluation.forks import ending_forks

KINDS = ("scenario", "sampler", "estimator", "solver", "executor")
BUILT_IN = "built-in"


@dataclass(frozen=True)
class Choice:
    """A plugin's name, and the options that the user set."""

    name: str
    options: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Broken:
    """An entry point or a file that could not be loaded."""

    name: str
    origin: str
    error: BaseException

    @property
    def cause(self) -> str:
        return str(self.error) if isinstance(self.error, HarnessError) else describe(self.error)


class Registry:
    """The factories of every installed plugin and of the given plugin files."""

    def __init__(self, files: Iterable[Path] = ()) -> None:
        self.factories: dict[str, dict[str, Callable[..., Any]]] = {kind: {} for kind in KINDS}
        self.origins: dict[tuple[str, str], str] = {}  # by kind and name
        self.broken: list[Broken] = []
        self.files: list[Path] = []
        self._manager = pluggy.PluginManager("harness")
        self._manager.add_hookspecs(hookspecs)
        self.hook = self._manager.hook
        # Built-ins first, so that an outsider with a clashing name is the one refused.
        entries = importlib.metadata.entry_points(group="harness")
        for entry in sorted(entries, key=lambda entry: (not _is_built_in(entry), entry.name)):
            self._load(entry.name, _origin_of(entry), entry.load)
        for file in files:
            if broken := self.load_file(file):
                raise ConfigError(f"Cannot load plugins from {broken.origin}: {broken.cause}") from broken.error

    @property
    def warnings(self) -> list[str]:
        return [f"Plugin {each.name!r} could not be loaded: {each.cause}" for each in self.broken]

    def load_file(self, file: Path) -> Broken | None:
        """Add a plugin file, or say why not."""
        if (file := file.resolve()) in self.files:
            return None
        self.files.append(file)
        return self._load(file.name, str(file), lambda: _import_file(file))

    def _load(self, name: str, origin: str, load: Callable[[], object]) -> Broken | None:
        try:
            if not self.register(ending_forks(load)(), origin):
                raise ConfigError("it has no hook. Mark harness_scenarios() with @harness.hookimpl.")
        except (Exception, SystemExit) as error:
            self.broken.append(Broken(name, origin, error))
            return self.broken[-1]
        return None

    def register(self, plugin: object, origin: str = BUILT_IN) -> bool:
        """Add a module or object with hooks, wholly or not at all. Returns whether it had any."""
        if self._manager.is_registered(plugin):
            return True
        try:
            self._manager.register(plugin)
            offered = self._offered_by(plugin)
        except BaseException:
            if self._manager.is_registered(plugin):
                self._manager.unregister(plugin)
            raise
        for kind, factories in offered.items():
            self.factories[kind].update(factories)
            self.origins |= {(kind, name): origin for name in factories}
        return bool(self._manager.get_hookcallers(plugin))

    def build(self, kind: str, choice: Choice) -> tuple[Any, dict[str, Any]]:
        """The plugin, and the value of each of its options."""
        if choice.name not in self.factories[kind]:
            raise self.unknown(kind, choice.name)
        factory = self.factories[kind][choice.name]
        options = resolve_options(factory, choice.options, prefix=f"{kind}.")
        try:
            return ending_forks(factory)(**options), options
        except HarnessError:
            raise
        except (Exception, SystemExit) as error:
            raise ConfigError(f"The {kind} {choice.name!r} could not be built: {describe(error)}") from error

    def unknown(self, kind: str, name: str) -> ConfigError:
        """The error for a missing plugin, which a plugin that failed to load may explain."""
        forgotten = ["If a file of yours defines it, add --plugins FILE.py to the command."] * (not self.files)
        return ConfigError(" ".join([str(unknown(kind, name, self.factories[kind])), *forgotten, *self.warnings]))

    def _offered_by(self, plugin: object) -> dict[str, Mapping[str, Callable[..., Any]]]:
        offered = {}
        for caller in self._manager.get_hookcallers(plugin) or []:
            if not caller.has_spec():
                raise unknown("hook", caller.name, [n for n in vars(hookspecs) if n.startswith("harness_")])
            [implementation] = [each for each in caller.get_hookimpls() if each.plugin is plugin]
            # pluggy would silently pass the default, never the real value.
            if any(default is not REQUIRED for default in option_defaults(implementation.function).values()):
                raise ConfigError(f"{caller.name} has an argument with a default value. Remove the default.")
            if (kind := caller.name.removeprefix("harness_").removesuffix("s")) in KINDS:
                offered[kind] = self._checked(kind, implementation.function())
        return offered

    def _checked(self, kind: str, factories: object) -> Mapping[str, Callable[..., Any]]:
        if not isinstance(factories, Mapping) or not all(
            isinstance(name, str) and callable(factory) for name, factory in factories.items()
        ):
            raise ConfigError(f"harness_{kind}s must return a mapping from name to a function that builds it.")
        if taken := sorted(factories.keys() & self.factories[kind].keys()):
            owner = self.origins[kind, taken[0]]
            raise ConfigError(f"The {kind} name {taken[0]!r} is already taken ({owner}). Choose another.")
        return factories


def _is_built_in(entry: importlib.metadata.EntryPoint) -> bool:
    return entry.module.startswith("harness.")


def _origin_of(entry: importlib.metadata.EntryPoint) -> str:
    if _is_built_in(entry):
        return BUILT_IN
    return f"{entry.dist.name} {entry.dist.version}" if entry.dist else entry.module


def _import_file(file: Path) -> ModuleType:
    import cloudpickle

    name = f"harness_plugin_{hashlib.sha256(bytes(file)).hexdigest()[:12]}"
    if name in sys.modules:
        return sys.modules[name]
    spec = importlib.util.spec_from_file_location(name, file)
    if not file.is_file() or spec is None or spec.loader is None:
        raise ConfigError("there is no such Python file. Give the path of a .py file.")
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    sys.path.append(str(file.parent))  # so that it can import the files beside it
    try:
        spec.loader.exec_module(module)
    except BaseException:
        del sys.modules[name]
        raise
    cloudpickle.register_pickle_by_value(module)  # workers cannot import it by name
    return module
