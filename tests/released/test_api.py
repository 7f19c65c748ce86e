"""Every public name, argument and option of the first release still works. `files/api.json` lists them."""

import importlib
import inspect
import json
from functools import reduce
from pathlib import Path

import pytest

from harness._registry import Registry

RELEASED = json.loads((Path(__file__).parent / "files/api.json").read_text())


def assert_accepts(function, released):
    """Each released parameter keeps its place and default, and each new one is optional."""
    now = inspect.signature(function).parameters
    for place, (name, kind, default) in enumerate(released):
        assert now[name].kind.name == kind
        assert kind != "POSITIONAL_OR_KEYWORD" or list(now).index(name) == place
        assert default is None or repr(now[name].default) == default
    added = now.keys() - {name for name, _, _ in released}
    assert all(now[name].default is not inspect.Parameter.empty for name in added)


@pytest.mark.parametrize("name", RELEASED["names"])
def test_a_released_name_keeps_its_signature(name):
    module, _, path = name.partition(":")
    module, parts = importlib.import_module(module), path.split(".")
    found = reduce(getattr, parts, module)
    assert parts[0] in module.__all__ or parts[0].startswith("harness_")
    if RELEASED["names"][name] is not None:
        assert_accepts(found, RELEASED["names"][name])


def test_every_released_plugin_keeps_its_options():
    factories = Registry().factories
    for choice, options in RELEASED["plugins"].items():
        kind, name = choice.split("=")
        assert_accepts(factories[kind][name], options)
