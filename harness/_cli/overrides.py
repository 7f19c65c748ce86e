"""The text of Hydra's overrides: checking, rewriting and quoting it."""

import re
from contextlib import suppress
from itertools import accumulate
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.errors import HydraException
from omegaconf import OmegaConf

from .._config.yaml_limits import MAX_DEPTH
from .._errors import ConfigError, brief
from .._registry import KINDS


def tidied(arguments: list[str]) -> list[str]:
    """The arguments as Hydra needs them, with flags first. Refuses those that it would mishandle."""
    arguments = [re.sub(r"^\+experiment=", "experiment=", argument) for argument in arguments]  # Hydra's idiom
    if any(argument.startswith("--e") for argument in arguments):  # Hydra takes any prefix of a flag
        raise ConfigError("--experimental-rerun is not offered, as it loads a pickle. Repeat the run with its seed.")
    if {"-m", "--multirun"} & set(arguments) and {"-c", "--cfg"} & {each.partition("=")[0] for each in arguments}:
        raise ConfigError("--cfg shows the options of one job. Drop -m, and give each option one value.")
    for kind, _, names in (argument.partition("=") for argument in arguments):
        if max(accumulate((each in "[{(") - (each in "]})") for each in names), default=0) > MAX_DEPTH:
            raise ConfigError(f"The value of {brief(kind)} is nested more than {MAX_DEPTH} deep. Check its brackets.")
        if kind in KINDS and names.startswith("["):
            remedy = "To run each, add -m and drop the brackets."
            raise ConfigError(f"{kind}={brief(names)} would run only the last. {remedy}")
        if kind in KINDS and names != "null" and re.fullmatch(r"[-+.\d_eE]+|nan|inf|true|false", names, re.IGNORECASE):
            raise ConfigError(f"{kind}={brief(names)} is not a name. `harness list` shows the names.")
    return sorted(arguments, key=lambda argument: "=" in argument and not argument.startswith("-"))


def deferred(arguments: list[str]) -> list[str]:
    """Each plugin's option in a form that Hydra checks only once a job has chosen its plugins."""
    parse = OverridesParser.create().parse_override

    def rewritten(argument: str) -> str:
        key, _, value = argument.partition("=")
        if key.partition(".")[0] not in KINDS or "." not in key or parse(argument).is_sweep_override():
            return argument
        with suppress(HydraException):
            [swept] = parse(f"{key}=choice({value})").sweep_string_iterator()
            if repr(parse(f"{key}={swept}").value()) == repr(parse(argument).value()):
                return f"{key}=choice({value})"
        return f"++{argument}"  # a sweep would change a null or a quoted number; the plugin refuses a wrong name

    return list(map(rewritten, arguments))


def quoted(text: str) -> str:
    """`text` as the value of an override, whatever characters it has."""
    return QuotedString(text.replace("${", "\\${"), Quote.single).with_quotes()


def as_typed(overrides: Any) -> list[str]:
    """One of Hydra's lists of overrides. Reading it plainly would evaluate any `${...}` in them."""
    lines: Any = OmegaConf.to_container(overrides, resolve=False)
    return lines
