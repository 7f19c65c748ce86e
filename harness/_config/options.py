"""Options as a factory's signature declares them."""

import inspect
import math
import numbers
import types
import typing
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from .._errors import ConfigError, echo, unknown

REQUIRED = inspect.Parameter.empty

_WORDS = {bool: "true or false", int: "a whole number", float: "a finite number", str: "text"}


def _parameters(factory: Callable[..., Any]) -> dict[str, inspect.Parameter]:
    try:
        signature = inspect.signature(factory, eval_str=True)
    except (NameError, AttributeError):  # an annotation that only a type checker can resolve
        signature = inspect.signature(factory)
    return {
        name: parameter
        for name, parameter in signature.parameters.items()
        if parameter.kind in (parameter.POSITIONAL_OR_KEYWORD, parameter.KEYWORD_ONLY)
    }


def option_defaults(factory: Callable[..., Any]) -> dict[str, Any]:
    """Each option's default, or `REQUIRED`."""
    return {name: parameter.default for name, parameter in _parameters(factory).items()}


def resolve_options(factory: Callable[..., Any], given: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Every option's value, after checking the names and types of those `given`."""
    parameters = _parameters(factory)
    for name in given:
        if name not in parameters:
            raise unknown("option", f"{prefix}{name}", [prefix + known for known in parameters])
    resolved = {}
    for name, parameter in parameters.items():
        if name in given:
            resolved[name] = _typed(prefix + name, given[name], parameter)
        elif parameter.default is REQUIRED:
            raise ConfigError(f"Option {prefix}{name} has no default. Set it with {prefix}{name}=VALUE.")
        else:
            resolved[name] = parameter.default
    return resolved


def _typed(option: str, value: Any, parameter: inspect.Parameter) -> Any:
    """`value` as the annotated type. Types other than plain scalars are left to the factory."""
    annotation = parameter.annotation
    is_union = typing.get_origin(annotation) in (typing.Union, types.UnionType)
    kinds = set(typing.get_args(annotation)) if is_union else {annotation}
    if value is None and (type(None) in kinds or parameter.default is None):
        return None
    kinds.discard(type(None))
    if len(kinds) != 1 or (kind := kinds.pop()) not in _WORDS:
        return value
    is_flag = isinstance(value, bool | np.bool_)
    is_number = isinstance(value, numbers.Real) and not is_flag and -math.inf < float(value) < math.inf
    acceptable = {
        bool: is_flag,
        int: is_number and value == int(value),
        float: is_number,
        str: isinstance(value, str) or is_number,
    }
    if not acceptable[kind]:
        raise ConfigError(f"Option {option} must be {_WORDS[kind]}, not {echo(value)}.")
    return kind(value)
