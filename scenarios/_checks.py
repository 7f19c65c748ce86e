"""Checks on the options of scenarios."""

from harness import ConfigError


def require_positive(**options: float) -> None:
    for name, value in options.items():
        if not value > 0:
            raise ConfigError(f"Option scenario.{name} is {value:g}. Give a number above 0.")
