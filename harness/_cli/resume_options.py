"""The options of a campaign's job that resuming must not change, as text to compare."""

import json
import re
from typing import Any

from hydra.core.utils import env_override
from omegaconf import DictConfig, ListConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from .._config.settings import may_change
from .._registry import KINDS
from .config import NAME

AS_WRITTEN = "harness.as_written"


def fixed_options(composed: DictConfig, about: Any) -> dict[str, str]:
    """`about` is Hydra's own configuration. The result is the same within the job and before it is launched."""
    OmegaConf.register_new_resolver(AS_WRITTEN, lambda *parts: ":".join(map(str, parts)), replace=True)
    written: Any = OmegaConf.to_container(composed, resolve=False)
    written["hydra"] = OmegaConf.to_container(about.job.env_set, resolve=False)
    steady = OmegaConf.create(_without_passing_values(written))
    variables = _resolved(steady, "hydra", written.pop("hydra"))
    with env_override({name: str(value) for name, value in variables.items()}):
        content = {name: _resolved(steady, name, value) for name, value in written.items()}
    options: dict[str, Any] = {}
    for name, value in content.items():
        if name in KINDS and isinstance(value, dict):
            options |= {f"{name}.{key}".removesuffix(f".{NAME}"): item for key, item in value.items()}
        else:
            options[str(name)] = value
    return {name: json.dumps(value, default=repr) for name, value in options.items() if not may_change(name)}


def _without_passing_values(value: Any) -> Any:
    """The time and Hydra's folders differ on resuming, so they resolve to their own names."""
    if isinstance(value, dict):
        return {key: _without_passing_values(item) for key, item in value.items()}
    if isinstance(value, list):
        return list(map(_without_passing_values, value))
    return re.sub(r"\$\{\s*(now|hydra)\s*:", rf"${{{AS_WRITTEN}:\1,", value) if isinstance(value, str) else value


def _resolved(parent: Any, key: Any, written: Any) -> Any:
    """Value by value, so that one which cannot be resolved hides no change in another."""
    try:
        value = parent[key]
        if isinstance(written, dict):
            return {name: _resolved(value, name, item) for name, item in written.items()}
        if isinstance(written, list):
            return [_resolved(value, index, item) for index, item in enumerate(written)]
        return OmegaConf.to_container(value, resolve=True) if isinstance(value, DictConfig | ListConfig) else value
    except OmegaConfBaseException:  # the job reports it, if it fails there too
        return written
