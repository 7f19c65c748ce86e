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

from . import _options, hookspecs
from ._errors import ConfigError, HarnessError, describe, unknown

KINDS = ("scenario", "sampler", "estimator", "solver", "executor")
DEFAULT_METHODS = {"estimator": "deep_prae", "sampler": "boundary", "solver": "native"}


@dataclass(frozen=True)
class Choice:
    """A plugin's name, and the options that the user set."""

    name: str
    options: Mapping[str, Any] = field(default_factory=dict)


class Registry:
    """The factories of every installed plugin and of the given plugin files."""

    def __init__(self, files: Iterable[Path] = ()) -> None:
        self.factories: dict[str, dict[str, Callable[..., Any]]] = {kind: {} for kind in KINDS}
        self.warnings: list[str] = []
        self._manager = pluggy.PluginManager("harness")
        self._manager.add_hookspecs(hookspecs)
        self.hook = self._manager.hook
        # Built-ins first, so that an outsider with a clashing name is the one refused.
        entries = importlib.metadata.entry_points(group="harness")
        for entry in sorted(entries, key=lambda entry: (not entry.module.startswith("harness."), entry.name)):
            try:
                self.register(entry.load())
            except Exception as error:
                cause = str(error) if isinstance(error, HarnessError) else describe(error)
                self.warnings.append(f"Plugin {entry.name!r} could not be loaded: {cause}")
        self.files = list(dict.fromkeys(file.resolve() for file in files))
        for file in self.files:
            try:
                if not self.register(_import_file(file)):
                    raise ConfigError("it has no hook. Mark harness_scenarios() with @harness.hookimpl.")
            except (Exception, SystemExit) as error:
                cause = str(error) if isinstance(error, HarnessError) else describe(error)
                raise ConfigError(f"Cannot load plugins from {file}: {cause}") from error

    def register(self, plugin: object) -> bool:
        """Add a module or object with hooks, wholly or not at all. Returns whether it had any."""
        if self._manager.is_registered(plugin):
            return True
        try:
            self._manager.register(plugin)
            offered = self._offered_by(plugin)
        except Exception:
            if self._manager.is_registered(plugin):
                self._manager.unregister(plugin)
            raise
        for kind, factories in offered.items():
            self.factories[kind].update(factories)
        return bool(self._manager.get_hookcallers(plugin))

    def build(self, kind: str, choice: Choice) -> tuple[Any, dict[str, Any]]:
        """The plugin, and the value of each of its options."""
        if choice.name not in self.factories[kind]:
            raise self.unknown(kind, choice.name)
        factory = self.factories[kind][choice.name]
        options = _options.resolve(factory, choice.options, prefix=f"{kind}.")
        try:
            return factory(**options), options
        except HarnessError:
            raise
        except Exception as error:
            raise ConfigError(f"The {kind} {choice.name!r} could not be built: {describe(error)}") from error

    def unknown(self, kind: str, name: str) -> ConfigError:
        """The error for a missing plugin, which a plugin that failed to load may explain."""
        return ConfigError(" ".join([str(unknown(kind, name, self.factories[kind])), *self.warnings]))

    def _offered_by(self, plugin: object) -> dict[str, Mapping[str, Callable[..., Any]]]:
        offered = {}
        for caller in self._manager.get_hookcallers(plugin) or []:
            if not caller.has_spec():
                raise unknown("hook", caller.name, [n for n in vars(hookspecs) if n.startswith("harness_")])
            [implementation] = [each for each in caller.get_hookimpls() if each.plugin is plugin]
            if implementation.kwargnames:  # pluggy would silently pass the default, never the real value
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
            raise ConfigError(f"The {kind} name {taken[0]!r} is already taken. Choose another.")
        return factories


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
