"""Which plugins the words after `harness check` stand for."""

from dataclasses import dataclass, field
from pathlib import Path

from .._config.settings import DEFAULT_METHODS
from .._errors import ConfigError, unknown
from .._registry import BUILT_IN, KINDS, Registry


@dataclass
class Selection:
    """`plugins` are (kind, name), `by_name` is those that the user singled out, and `options` are by kind."""

    plugins: list[tuple[str, str]] = field(default_factory=list)
    by_name: set[tuple[str, str]] = field(default_factory=set)
    options: dict[str, list[str]] = field(default_factory=dict)


def is_file(word: str) -> bool:
    return word.endswith(".py") and "=" not in word


def select(registry: Registry, words: list[str]) -> Selection:
    """With no name among `words`: the plugin files if any, else every outside plugin if any, else the built-ins."""
    selection = Selection()
    for word in words:
        key, equals, names = word.partition("=")
        kind, dot, _ = key.lstrip("+~").partition(".")
        if is_file(word):
            selection.plugins += _from(registry, {str(Path(word).resolve())})
        elif not equals:
            _add_word(selection, registry, word)
        elif kind not in KINDS:
            raise ConfigError(f"{key} is not for a check. Give KIND=NAME or KIND.OPTION=VALUE, such as scenario=idm.")
        elif dot:
            selection.options.setdefault(kind, []).append(word)
        else:
            selection.plugins += (named := [(kind, name) for name in names.split(",")])
            selection.by_name.update(named)
    if all("." in word.partition("=")[0] and not is_file(word) for word in words):
        outside = set(map(str, registry.files)) or set(registry.origins.values()) - {BUILT_IN}
        if outside or not (registry.broken or words):
            selection.plugins = _from(registry, outside or {BUILT_IN})
    selection.plugins = list(dict.fromkeys(selection.plugins))
    for kind in selection.options:
        _give_options_an_owner(selection, kind)
    return selection


def _from(registry: Registry, origins: set[str]) -> list[tuple[str, str]]:
    return [
        (kind, name) for kind in KINDS for name in registry.factories[kind] if registry.origins[kind, name] in origins
    ]


def _add_word(selection: Selection, registry: Registry, word: str) -> None:
    if named := [(kind, word) for kind in KINDS if word in registry.factories[kind]]:
        selection.plugins += named
        selection.by_name.update(named)
    elif (kind := word.removesuffix("s")) in KINDS:
        selection.plugins += [(kind, name) for name in registry.factories[kind]]
    elif Path(word).is_dir():
        remedy = "Install the package, as its README says, and give the plugin's name; or give a FILE.py in it."
        raise ConfigError(" ".join([f"{word} is a folder. {remedy}", *registry.warnings]))
    else:
        error = unknown("plugin", word, {name for _, name in registry.origins})
        raise ConfigError(" ".join([str(error), *registry.warnings]))


def _give_options_an_owner(selection: Selection, kind: str) -> None:
    owners = [each for each in selection.plugins if each[0] == kind]
    if not owners and kind in DEFAULT_METHODS:
        selection.plugins += (owners := [(kind, DEFAULT_METHODS[kind])])
    if len(owners) != 1 and not (owners and selection.by_name.issuperset(owners)):
        raise ConfigError(f"Which {kind} is {selection.options[kind][0]} for? Add {kind}=NAME.")
    selection.by_name.update(owners)
