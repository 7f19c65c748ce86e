"""Every plugin in words: its origin, what it is, and its options."""

import inspect
import sys
import textwrap
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any

from .._config.options import REQUIRED, option_defaults
from .._registry import Registry

WIDTH = 120
LONGEST_DEFAULT = 60  # characters


def listed(registry: Registry, kinds: Iterable[str]) -> str:
    sections = ["\n".join([f"{kind}=", *_entries(registry, kind)]) for kind in kinds]
    if registry.broken:
        lines = [f"  {each.name} ({each.origin})\n{_indented(each.cause)}" for each in registry.broken]
        sections.append("\n".join(["Could not be loaded:", *lines]))
    return "\n\n".join(sections)


def _entries(registry: Registry, kind: str) -> Iterator[str]:
    for name, factory in sorted(registry.factories[kind].items()):
        yield f"  {name} ({registry.origins[kind, name]})"
        if description := _description(name, factory):
            yield _indented(description)
        if options := option_defaults(factory):
            yield _indented("  ".join(f"{kind}.{option}={_shown(default)}" for option, default in options.items()))


def _description(name: str, factory: Callable[..., Any]) -> str:
    """The first paragraph of the factory's docstring, or of its module's if that is named after the plugin."""
    while isinstance(factory, partial):
        factory = factory.func
    module = getattr(factory, "__module__", None) or ""
    own, shared = factory.__doc__ or "", getattr(sys.modules.get(module), "__doc__", None) or ""
    if own.startswith(f"{getattr(factory, '__name__', '')}("):  # a dataclass's stand-in for a docstring
        own = ""
    text = (shared or own) if module.rpartition(".")[2] == name else (own or shared)
    return textwrap.shorten(inspect.cleandoc(text).partition("\n\n")[0], WIDTH - 6, placeholder=" ...")


def _shown(default: Any) -> str:
    """As it would be typed."""
    if default is REQUIRED:
        return "(required)"
    if default is None or isinstance(default, bool):
        return {None: "null", True: "true", False: "false"}[default]
    text = repr(list(default) if isinstance(default, tuple) else default)
    return text if len(text) <= LONGEST_DEFAULT and "\n" not in text else f"({type(default).__name__})"


def _indented(text: str) -> str:
    indent = " " * 6
    return textwrap.fill(
        text, WIDTH, initial_indent=indent, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False
    )
