"""Inputs declared as data: by `scipy.stats` name and parameters, in a mapping or in a YAML or JSON file."""

import difflib
import json
import math
import os
import re
import reprlib
from collections.abc import Iterable, Mapping
from numbers import Real
from pathlib import Path
from typing import Any

from ._errors import ConfigError, unknown

FORMAT = 1
FILE_KEYS = ("format", "inputs", "correlation", "fit")  # `fit` only informs the reader
MAX_BYTES = 50_000_000  # a correlation matrix of some 1,500 inputs; YAML takes minutes to parse beyond it
EXAMPLE = "{distribution: norm, loc: 25, scale: 2.5}"

_NUMBER = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|\.?inf)", re.IGNORECASE)


def distribution_of(name: str, declared: Mapping[str, Any]) -> Any:
    """The frozen `scipy.stats` distribution for a declaration such as `EXAMPLE`."""
    parameters = dict(declared)
    family = _family(name, parameters.pop("distribution", None))
    shapes = re.findall(r"\w+", family.shapes or "")
    known = [*shapes, "loc", "scale"]
    for key in parameters:
        if key not in known:
            hint = " Write numbers with a decimal point and no comma." if str(key)[:1].isdigit() else ""
            raise ConfigError(
                f"Input {name!r} has the parameter {key!r}, but {family.name} takes {', '.join(known)}.{hint}"
            )
    if missing := [shape for shape in shapes if shape not in parameters]:
        raise ConfigError(f"Input {name!r} lacks {', '.join(missing)}. Add it: {family.name} takes {', '.join(known)}.")
    return family(**{key: _number(f"{key} of input {name!r}", value) for key, value in parameters.items()})


def read_inputs(path: str | os.PathLike[str]) -> tuple[dict[str, Any], list[list[float]] | None]:
    """The distributions by name in an inputs file, and its correlation matrix if it has one."""
    try:
        content = _parsed(_text(Path(path).expanduser()))
        if not isinstance(content, dict) or "format" not in content:
            raise ConfigError(f"It does not state its format. Begin with 'format: {FORMAT}', then 'inputs:'.")
        if _number("format", content["format"]) != FORMAT:
            raise ConfigError(f"It has format {content['format']}, and this version reads {FORMAT}. Upgrade harness.")
        if strangers := [key for key in content if key not in FILE_KEYS]:
            raise unknown("key", strangers[0], FILE_KEYS)
        declared = content.get("inputs")
        if not (isinstance(declared, dict) and declared and all(isinstance(each, dict) for each in declared.values())):
            raise ConfigError(f"Under 'inputs:' it needs an indented line for each input, such as speed: {EXAMPLE}.")
        inputs = {name: distribution_of(name, each) for name, each in declared.items()}
        return inputs, _matrix(content.get("correlation"), len(inputs))
    except ConfigError as error:
        raise ConfigError(f"Cannot use the inputs file {os.fspath(path)}. {error}") from None


def _family(name: str, family: object) -> Any:
    from scipy import stats

    if not isinstance(family, str):
        raise ConfigError(f"Input {name!r} does not name its distribution. Declare it like {EXAMPLE}.")
    families = {key: each for key, each in vars(stats).items() if isinstance(each, stats.rv_continuous)}
    if (key := family.strip().lower()) not in families:
        nearest = difflib.get_close_matches(key, families, n=1)
        remedy = f"Did you mean {nearest[0]!r}?" if nearest else "Name one such as norm, lognorm or uniform."
        raise ConfigError(f"Input {name!r} has {family!r}, which is no continuous scipy.stats distribution. {remedy}")
    return families[key]


def _number(what: str, value: Any) -> float:
    """Text counts too, since YAML 1.1 takes 1e-3 for text."""
    if isinstance(value, str) and _NUMBER.fullmatch(text := value.strip().replace("\u2212", "-")):
        return float(text.lower().replace(".inf", "inf"))
    if isinstance(value, Real) and not isinstance(value, bool) and not math.isnan(value):
        return float(value)
    raise ConfigError(f"The {what} is {reprlib.repr(value)}. Give a plain number, such as 2.5 or 1e-3.")


def _matrix(rows: Any, size: int) -> list[list[float]] | None:
    if rows is None:
        return None
    if not (isinstance(rows, list) and all(isinstance(each, list) and len(each) == size for each in [rows, *rows])):
        raise ConfigError(f"Its correlation must be {size} rows of {size} numbers, written with decimal points.")
    return [[_number("correlation", value) for value in row] for row in rows]


def _text(path: Path) -> str:
    from .tables.layout import TableError, encodings

    try:
        with path.open("rb") as stream:
            data = stream.read(MAX_BYTES + 1)
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", error)
        raise ConfigError(f"{cause}. Give the path of a YAML or JSON file, or a mapping of inputs.") from error
    if len(data) > MAX_BYTES:
        raise ConfigError(f"It is larger than the limit of {MAX_BYTES // 10**6} MB. Check that it is the right file.")
    try:
        candidates = encodings(data[:4096])
    except TableError:
        candidates = []
    for encoding in candidates:
        try:
            text = data.decode(encoding)
        except UnicodeError:
            continue
        if not encoding.startswith("utf") and not data.decode("utf-8", errors="ignore").isascii():
            raise ConfigError("It is partly UTF-8 and partly another encoding. Check its accents and save it as UTF-8.")
        # Editors and web pages leave byte-order marks, Ctrl-Z and no-break spaces, all invisible.
        return re.sub(r"\r+\n?", "\n", text.replace("\ufeff", "").rstrip("\x1a").replace("\xa0", " "))
    raise ConfigError("It is not text. Save it as YAML or JSON in UTF-8.")


def _parsed(text: str) -> Any:
    try:
        try:
            return json.loads(text, object_pairs_hook=_without_repeats)
        except ValueError:
            return _parsed_yaml(text)
    except RecursionError:
        raise ConfigError("It is nested too deeply. Check that it is the right file.") from None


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

    indents = "".join(re.findall(r"^[ \t]+(?=[^\s#])", text, re.MULTILINE))
    if "\t" in indents and " " in indents:
        raise ConfigError("It is indented with both tabs and spaces, so its nesting is ambiguous. Use spaces.")
    try:
        return yaml.load(text.expandtabs(), Loader)
    except (yaml.YAMLError, ValueError) as error:
        mark, problem = getattr(error, "problem_mark", None), getattr(error, "problem", None) or error
        where = f" at line {mark.line + 1}" if mark else ""
        raise ConfigError(f"It is not plain YAML or JSON{where}: {problem}. Correct it there.") from error


def _without_repeats(pairs: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    """Both parsers would silently keep the last of two equal keys."""
    content = {}
    for key, value in pairs:
        if key in content:
            raise ConfigError(f"It has the key {key!r} twice. Remove or rename one.")
        content[key] = value
    return content
