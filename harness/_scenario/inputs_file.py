"""The inputs file: declarations in YAML or JSON, and what `harness fit` records of their data."""

import json
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .._config.yaml_limits import MAX_INPUTS, TOO_DEEP, TOO_MANY_INPUTS, require_modest
from .._config.yaml_text import not_yaml, read_text, without_tabs
from .._errors import ConfigError, echo, unknown
from .declarations import EXAMPLE, declaration_of, number
from .dependence import is_partial

FORMAT = 2  # it only adds to format 1
FILE_KEYS = ("format", "inputs", "where", "correlation", "fit")
EXTENT_KEYS = ("rows", "min", "max")
MOST_ALTERNATIVES = 1000


@dataclass(frozen=True)
class Extent:
    """How many values an input was fitted to, and their range in physical units."""

    rows: float
    least: float
    most: float


@dataclass(frozen=True)
class Alternative:
    """Another fit to the same data: the `inputs` that it changes, as data, and its `correlation`, if it has its own."""

    name: str
    inputs: Mapping[str, Any]
    correlation: tuple[Any, ...] = ()


@dataclass(frozen=True)
class Source:
    """What an inputs file records of the data behind it, and the doubts that fitting raised.

    The `refits` to resampled rows and the `rivals` leave alone what was `edited` in the file since.
    """

    extents: Mapping[str, Extent]
    warnings: tuple[str, ...]
    refits: tuple[Alternative, ...] = ()
    rivals: tuple[Alternative, ...] = ()
    edited: tuple[str, ...] = ()


@dataclass(frozen=True)
class InputsFile:
    inputs: dict[str, Any]
    correlation: Any
    where: str | None
    source: Source | None


def read_inputs(path: str | os.PathLike[str]) -> InputsFile:
    try:
        return inputs_in(_parsed(read_text(Path(path).expanduser())))
    except ConfigError as error:
        raise ConfigError(f"Cannot use the inputs file {os.fspath(path)}. {error}") from None


def inputs_in(content: Any) -> InputsFile:
    if not isinstance(content, dict) or "format" not in content:
        raise ConfigError(f"It does not state its format. Begin with 'format: {FORMAT}', then 'inputs:'.")
    if (stated := number("the format", content["format"])) not in (1, FORMAT):
        raise ConfigError(f"It has format {stated:g}, and this version reads 1 and {FORMAT}. Upgrade harness.")
    if strangers := [key for key in content if key not in FILE_KEYS]:
        raise unknown("key", strangers[0], FILE_KEYS)
    declared, where = content.get("inputs"), content.get("where")
    if declared is None and isinstance(where, str):  # for reweighting
        return InputsFile({}, None, where, None)
    if not (isinstance(declared, dict) and declared) or any(
        isinstance(each, list | None) for each in declared.values()
    ):
        raise ConfigError(f"Under 'inputs:' it needs an indented line for each input, such as speed: {EXAMPLE}.")
    if len(declared) > MAX_INPUTS:
        raise ConfigError(TOO_MANY_INPUTS)
    if not isinstance(where, str | None):
        raise ConfigError("After 'where:' it needs one formula, such as where: gap > 0 and speed < 60.")
    inputs = {name: declaration_of(name, each) for name, each in declared.items()}
    return InputsFile(inputs, _correlation(content.get("correlation"), list(inputs)), where, _source(content))


def _correlation(given: Any, names: list[str]) -> Any:
    if given is None or (is_partial(given) and "mixture" in given):
        return given
    if is_partial(given):
        return {"inputs": given["inputs"], "matrix": _correlation(given["matrix"], given["inputs"])}
    size = len(names)
    if not (isinstance(given, list) and all(isinstance(each, list) and len(each) == size for each in [given, *given])):
        raise ConfigError(f"Its correlation must be {size} rows of {size} numbers, written with decimal points.")
    return [[number("the correlation", value) for value in row] for row in given]


def _source(content: dict[str, Any]) -> Source | None:
    """Other content of `fit` only informs the reader."""
    if not (isinstance(fit := content.get("fit"), dict) and "columns" in fit):
        return None
    columns, warnings = fit["columns"], fit.get("warnings") or []
    if not (isinstance(columns, dict) and all(isinstance(each, dict) for each in columns.values())):
        raise ConfigError("Under 'fit: columns:' it needs lines such as speed: {rows: 500, min: 17.2, max: 33.1}.")
    if strangers := [name for name in columns if name not in content["inputs"]]:
        raise ConfigError(
            f"Its 'fit' lists {echo(strangers[0])}, which is not an input. Rename or remove it there too."
        )
    extents = {}
    for name, column in columns.items():
        extent = Extent(*(number(f"the {key} of {echo(name)} under 'fit'", column.get(key)) for key in EXTENT_KEYS))
        if len(column) > len(EXTENT_KEYS) or not (extent.rows >= 1 and extent.least <= extent.most):
            raise ConfigError(f"Under 'fit', {echo(name)} needs rows, min and max alone, written with decimal points.")
        extents[name] = extent
    doubts = tuple(map(str, warnings if isinstance(warnings, list) else [warnings]))
    return Source(extents, doubts, *_alternatives(fit, content)) if "fitted" in fit else Source(extents, doubts)


def _alternatives(fit: dict[str, Any], content: dict[str, Any]) -> tuple[Any, Any, tuple[str, ...]]:
    """The refits, the rivals, and what has been edited."""
    fitted, listed = fit["fitted"], [fit.get("refits") or [], fit.get("rivals") or []]
    is_whole = all(isinstance(each, list) and len(each) <= MOST_ALTERNATIVES for each in listed)
    entries = [fitted, *listed[0], *listed[1]] if is_whole else []
    if not (entries and all(isinstance(each, dict) and isinstance(each.get("inputs", {}), dict) for each in entries)):
        raise ConfigError("Under 'fit', fitted, refits and rivals are not as `harness fit` wrote them. Fit again.")
    was = fitted.get("inputs", {})
    edited = [name for name, each in was.items() if content["inputs"].get(name) != each]
    is_correlation_kept = content.get("correlation") == fitted.get("correlation")

    def alternative(entry: dict[str, Any]) -> Alternative:
        inputs = {name: each for name, each in entry.get("inputs", {}).items() if name in was and name not in edited}
        name = str(entry.get("name", "a refit"))
        if "correlation" not in entry or not is_correlation_kept:
            return Alternative(name, inputs)
        # A bare matrix has a row for each input that was fitted, and others may have been added since.
        given = entry["correlation"]
        given = {"inputs": list(was), "matrix": given} if isinstance(given, list) else given
        is_usable = given is None or (is_partial(given) and all(each in content["inputs"] for each in given["inputs"]))
        return Alternative(name, inputs, (given,) * is_usable)

    refits, rivals = (tuple(map(alternative, each)) for each in listed)
    return refits, rivals, (*edited, *["correlation"] * (not is_correlation_kept))


def _parsed(text: str) -> Any:
    try:
        try:
            return json.loads(text, object_pairs_hook=_without_repeats)
        except ValueError:
            return _parsed_yaml(text)
    except RecursionError:
        raise ConfigError(TOO_DEEP) from None


def _parsed_yaml(text: str) -> Any:
    import yaml

    class Loader(yaml.SafeLoader):
        """Leaves scalars as text. YAML 1.1 would read the name `on` as true, and 010 as 8."""

        yaml_implicit_resolvers = {  # noqa: RUF012 (PyYAML's own attribute)
            start: [each for each in resolvers if each[0].endswith((":null", ":merge"))]
            for start, resolvers in yaml.SafeLoader.yaml_implicit_resolvers.items()
        }

        def construct_mapping(self, node: Any, deep: bool = False) -> Any:
            if isinstance(node, yaml.MappingNode):
                _without_repeats((key.value, None) for key, _ in node.value if isinstance(key, yaml.ScalarNode))
            return super().construct_mapping(node, deep)

    require_modest(text := without_tabs(text))
    try:
        return yaml.load(text, Loader)
    except (yaml.YAMLError, ValueError) as error:
        raise not_yaml(error) from error


def _without_repeats(pairs: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    """Both parsers would silently keep the last of two equal keys."""
    content = {}
    for key, value in pairs:
        if key in content:
            raise ConfigError(f"It has the key {echo(key)} twice. Remove or rename one.")
        content[key] = value
    return content
