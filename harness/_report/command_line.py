"""The command that repeats a run or a campaign. Each goes to a new folder, as none is named."""

import json
import re
import shlex
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

from .._campaign.records import CampaignPlan
from .._config.options import REQUIRED
from .._config.settings import DEFAULT_METHODS, Settings
from .._registry import KINDS, Choice
from .._storage.manifest import Manifest, storable

ALWAYS_SHOWN = ("budget", "seed")
RESERVED = ("null", "true", "false", "inf", "nan")  # Hydra reads these as values, in any case


def run_command(manifest: Manifest, defaults: Mapping[str, Mapping[str, Any]]) -> str:
    """`defaults` holds each chosen plugin's, by kind. Without them every option is spelt out."""
    usual = asdict(Settings())
    settings = {key: value for key, value in manifest.settings.items() if key in ALWAYS_SHOWN or value != usual[key]}
    changed = {
        kind: Choice(choice.name, _changed(choice, defaults.get(kind, {})))
        for kind in KINDS
        if (choice := manifest.choices.get(kind))
    }
    if not {"scenario", *DEFAULT_METHODS} <= changed.keys():
        return _python_call(manifest, changed, settings)
    words = []
    for kind, choice in changed.items():
        words.append(f"{kind}={_value(choice.name)}")
        words += [_override(kind, key, value, defaults.get(kind, {})) for key, value in choice.options.items()]
    return _shell(manifest, [*words, *(f"{key}={_value(value)}" for key, value in settings.items())])


def campaign_command(plan: CampaignPlan) -> str:
    return _shell(plan, [each for each in plan.arguments if not each.lstrip("+").startswith("hydra.sweep.dir=")])


def _shell(origin: Manifest | CampaignPlan, arguments: list[str]) -> str:
    plugins = [word for file in origin.plugins for word in ("--plugins", file)]
    return f"cd {shlex.quote(origin.directory)} &&\n{shlex.join(['harness', *plugins, *arguments])}"


def _changed(choice: Choice, defaults: Mapping[str, Any]) -> dict[str, Any]:
    def is_default(key: str, value: Any) -> bool:
        stored = storable(Choice("", {key: defaults[key]})) if key in defaults else None
        return stored is not None and json.dumps(stored.options[key]) == json.dumps(value)

    return {key: value for key, value in choice.options.items() if not is_default(key, value)}


def _override(kind: str, key: str, value: Any, defaults: Mapping[str, Any]) -> str:
    """Hydra knows an option only if YAML can hold its default, and would merge a mapping into a default one."""
    default = defaults.get(key, {})
    known = default is REQUIRED or default is None or type(default) in (bool, int, float, str)
    whole = _has_odd_key(value) or (isinstance(value, dict) and not known)
    return f"{'++' * (not known)}{kind}.{key}={_as_json(value) if whole else _value(value)}"


def _value(value: Any) -> str:
    """In Hydra's override grammar."""
    if isinstance(value, dict):
        return "{" + ",".join(f"{key}:{_value(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return f"[{','.join(map(_value, value))}]"
    if isinstance(value, str):
        return value if _is_bare(value, r"[A-Za-z_/][\w./-]*") else _quoted(_uninterpolated(value))
    return repr(value) if isinstance(value, float) else json.dumps(value)


def _is_bare(text: str, pattern: str) -> bool:
    return bool(re.fullmatch(pattern, text, re.ASCII)) and text.lower() not in RESERVED


def _has_odd_key(value: Any) -> bool:
    if isinstance(value, dict):
        return any(not _is_bare(key, r"[A-Za-z_]\w*") or _has_odd_key(item) for key, item in value.items())
    return isinstance(value, list) and any(map(_has_odd_key, value))


def _as_json(value: Any) -> str:
    """The grammar cannot quote a key, but OmegaConf can read a mapping from text."""

    def escaped(item: Any) -> Any:
        if isinstance(item, dict):
            return {key: escaped(each) for key, each in item.items()}
        if isinstance(item, list):
            return [escaped(each) for each in item]
        return _uninterpolated(item) if isinstance(item, str) else item

    text = json.dumps(escaped(value), ensure_ascii=False).replace("'", r"\u0027").replace("${", r"\u0024{")
    return _quoted(f"${{oc.create:'{text}'}}")


def _uninterpolated(text: str) -> str:
    return re.sub(r"(\\*)\$\{", r"\1\1\\${", text)


def _quoted(text: str) -> str:
    """A backslash is special only before a quote."""
    return '"' + re.sub(r'(\\*)("|\Z)', lambda found: 2 * found[1] + '\\"' * bool(found[2]), text) + '"'


def _python_call(manifest: Manifest, choices: dict[str, Choice], settings: dict[str, Any]) -> str:
    """What was given as an object cannot be stored, so it stands as a variable."""
    objects = [kind for kind in ("scenario", *DEFAULT_METHODS) if kind not in choices]
    given = {kind: kind for kind in objects}
    for kind, choice in choices.items():
        given[kind] = repr({"name": choice.name, **choice.options} if choice.options else choice.name)
    given |= {key: repr(value) for key, value in settings.items()}
    arguments = [given.pop("scenario"), *(f"{key}={value}" for key, value in given.items()), "out='repeated'"]
    note = f"# In Python. Set {' and '.join(objects)} to what the run of {manifest.name!r} was given."
    return f"{note}\nharness.run({', '.join(arguments)})"
