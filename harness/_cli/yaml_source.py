"""Lets Hydra read the user's YAML files however Windows saved them. Its own reader takes only UTF-8."""

import io
from pathlib import Path

import yaml
from hydra._internal.core_plugins import file_config_source
from hydra._internal.sources_registry import SourcesRegistry
from hydra.plugins.config_source import ConfigResult
from omegaconf import OmegaConf

from .._config.yaml_limits import require_modest
from .._config.yaml_text import not_yaml, read_text, without_tabs
from .._errors import ConfigError


class FileConfigSource(file_config_source.FileConfigSource):
    """It has the name of Hydra's class, which Hydra then accepts as the owner of `file://`."""

    def load_config(self, config_path: str) -> ConfigResult:
        path = Path(self.path, self._normalize_file_name(config_path))
        if not path.is_file():
            return super().load_config(config_path)
        try:
            text = without_tabs(read_text(path))
            require_modest(text)
            try:
                config = OmegaConf.load(io.StringIO(text))
            except (yaml.YAMLError, OSError) as error:  # OmegaConf raises OSError for a lone value
                raise not_yaml(error) from error
        except ConfigError as error:
            raise ConfigError(f"Cannot use {path}. {error}") from None
        return ConfigResult(self.provider, f"{self.scheme()}://{self.path}", config, self._get_header_dict(text))


def install() -> None:
    SourcesRegistry.instance().types[FileConfigSource.scheme()] = FileConfigSource
