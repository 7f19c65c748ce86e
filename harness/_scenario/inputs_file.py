"""Inputs declared as data: by `scipy.stats` name and parameters, in a mapping or in a YAML or JSON file."""

import difflib
import json
import math
import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from numbers import Real
from pathlib import Path
from typing import Any

from .._config.yaml_limits import MAX_INPUTS, TOO_DEEP, TOO_MANY_INPUTS, require_modest
from .._config.yaml_text import not_yaml, read_text, without_tabs
from .._errors import ConfigError, brief, echo, unknown

FORMAT = 1
FILE_KEYS = ("format", "inputs", "correlation", "fit")
EXTENT_KEYS = ("rows", "min", "max")
EXAMPLE = "{distribution: norm, loc: 25, scale: 2.5}"

_NUMBER = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|\.?inf)", re.IGNORECASE)


@dataclass(frozen=True)
class Extent:
    """How many values an input was fitted to, and their range in physical units."""

    rows: float
    least: float
    most: float


@dataclass(frozen=True)
class Source:
    """What an inputs file records of the data behind it, and the doubts that fitting raised."""

    extents: Mapping[str, Extent]
    warnings: tuple[str, ...]


def parameter_names(family: Any) -> list[str]:
    """In SciPy's order: the shapes, then `loc` and `scale`."""
    return [*re.findall(r"\w+", family.shapes or ""), "loc", "scale"]


def distribution_of(name: str, declared: Mapping[str, Any]) -> Any:
    """The frozen `scipy.stats` distribution for a declaration such as `EXAMPLE`."""
    parameters = dict(declared)
    family = family_of(name, parameters.pop("distribution", None))
    known = parameter_names(family)
    for key in parameters:
        if key not in known:
            hint = " Write numbers with a decimal point and no comma." if str(key)[:1].isdigit() else ""
            raise ConfigError(
                f"Input {echo(name)} has the parameter {echo(key)}, but {family.name} takes {', '.join(known)}.{hint}"
            )
    if missing := [shape for shape in known[: family.numargs] if shape not in parameters]:
        remedy = f"Add it: {family.name} takes {', '.join(known)}."
        raise ConfigError(f"Input {echo(name)} lacks {', '.join(missing)}. {remedy}")
    return family(**{key: _number(f"{key} of input {echo(name)}", value) for key, value in parameters.items()})


def read_inputs(path: str | os.PathLike[str]) -> tuple[dict[str, Any], list[list[float]] | None, Source | None]:
    """The distributions by name in an inputs file, then its correlation matrix and source if it has them."""
    try:
        content = _parsed(read_text(Path(path).expanduser()))
        if not isinstance(content, dict) or "format" not in content:
            raise ConfigError(f"It does not state its format. Begin with 'format: {FORMAT}', then 'inputs:'.")
        if (stated := _number("format", content["format"])) != FORMAT:
            raise ConfigError(f"It has format {stated:g}, and this version reads {FORMAT}. Upgrade harness.")
        if strangers := [key for key in content if key not in FILE_KEYS]:
            raise unknown("key", strangers[0], FILE_KEYS)
        declared = content.get("inputs")
        if not (isinstance(declared, dict) and declared and all(isinstance(each, dict) for each in declared.values())):
            raise ConfigError(f"Under 'inputs:' it needs an indented line for each input, such as speed: {EXAMPLE}.")
        if len(declared) > MAX_INPUTS:
            raise ConfigError(TOO_MANY_INPUTS)
        inputs = {name: distribution_of(name, each) for name, each in declared.items()}
        return inputs, _matrix(content.get("correlation"), len(inputs)), _source(content.get("fit"), inputs)
    except ConfigError as error:
        raise ConfigError(f"Cannot use the inputs file {os.fspath(path)}. {error}") from None


def family_of(name: str, family: object) -> Any:
    """The continuous `scipy.stats` family that the input `name` asks for."""
    from scipy import stats

    if not isinstance(family, str):
        raise ConfigError(f"Input {echo(name)} does not name its distribution. Declare it like {EXAMPLE}.")
    families = {key: each for key, each in vars(stats).items() if isinstance(each, stats.rv_continuous)}
    if (key := family.strip().lower()) not in families:
        nearest = difflib.get_close_matches(brief(key), families, n=1)
        remedy = f"Did you mean {nearest[0]!r}?" if nearest else "Name one such as norm, lognorm or uniform."
        raise ConfigError(
            f"Input {echo(name)} has {echo(family)}, which is no continuous scipy.stats distribution. {remedy}"
        )
    return families[key]


def _number(what: str, value: Any) -> float:
    """Text counts too, since YAML 1.1 takes 1e-3 for text."""
    if isinstance(value, str) and _NUMBER.fullmatch(text := value.strip().replace("\u2212", "-")):
        return float(text.lower().replace(".inf", "inf"))
    if isinstance(value, Real) and not isinstance(value, bool) and not math.isnan(value):
        return float(value)
    raise ConfigError(f"The {what} is {echo(value)}. Give a plain number, such as 2.5 or 1e-3.")


def _matrix(rows: Any, size: int) -> list[list[float]] | None:
    if rows is None:
        return None
    if not (isinstance(rows, list) and all(isinstance(each, list) and len(each) == size for each in [rows, *rows])):
        raise ConfigError(f"Its correlation must be {size} rows of {size} numbers, written with decimal points.")
    return [[_number("correlation", value) for value in row] for row in rows]


def _source(fit: Any, names: Iterable[str]) -> Source | None:
    """Other content of `fit` only informs the reader."""
    if not (isinstance(fit, dict) and "columns" in fit):
        return None
    columns, warnings = fit["columns"], fit.get("warnings") or []
    if not (isinstance(columns, dict) and all(isinstance(each, dict) for each in columns.values())):
        raise ConfigError("Under 'fit: columns:' it needs lines such as speed: {rows: 500, min: 17.2, max: 33.1}.")
    if strangers := [name for name in columns if name not in names]:
        raise ConfigError(
            f"Its 'fit' lists {echo(strangers[0])}, which is not an input. Rename or remove it there too."
        )
    extents = {}
    for name, column in columns.items():
        extent = Extent(*(_number(f"{key} of {echo(name)} under 'fit'", column.get(key)) for key in EXTENT_KEYS))
        if len(column) > len(EXTENT_KEYS) or not (extent.rows >= 1 and extent.least <= extent.most):
            raise ConfigError(f"Under 'fit', {echo(name)} needs rows, min and max alone, written with decimal points.")
        extents[name] = extent
    return Source(extents, tuple(map(str, warnings if isinstance(warnings, list) else [warnings])))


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
