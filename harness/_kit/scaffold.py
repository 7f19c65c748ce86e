"""Writes a scenario package to start from."""

import importlib.metadata
import importlib.util
import keyword
import re
import sys
from pathlib import Path

import jinja2

from .._errors import ConfigError
from .._registry import Registry

LONGEST_NAME = 64
FILES = {
    "pyproject.toml": "pyproject.toml.jinja",
    "README.md": "README.md.jinja",
    "src/{module}/__init__.py": "init.py.jinja",
    "src/{module}/scenario.py": "scenario.py.jinja",
    "tests/test_scenario.py": "test_scenario.py.jinja",
}


def write_package(name: str, registry: Registry) -> list[Path]:
    """Write the folder `name` in the current one, and return its files."""
    folder, module = Path(name), name.replace("-", "_")
    _require_well_formed(name)
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__), undefined=jinja2.StrictUndefined, keep_trailing_newline=True
    )
    files = {folder / path.format(module=module): templates.get_template(source) for path, source in FILES.items()}
    try:
        if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
            raise ConfigError(f"{folder.absolute()} already exists. Choose another name, or move it away.")
        if owner := _owner(name, module, registry):
            raise ConfigError(f"The name {name!r} is taken by {owner}. Choose another, such as my_{module}.")
        for file, template in files.items():
            file.parent.mkdir(parents=True, exist_ok=True)
            file.write_text(template.render(name=name, module=module), encoding="utf-8")
    except OSError as error:
        raise ConfigError(f"Cannot write {error.filename}: {error.strerror}. Run this in another folder.") from error
    return list(files)


def _require_well_formed(name: str) -> None:
    if re.search(r"[/\\]", name) or name in (".", ".."):
        raise ConfigError(f"{name!r} is a path. Go to the folder that should hold the package, and give only a name.")
    if len(name) > LONGEST_NAME or not re.fullmatch(r"[A-Za-z]([A-Za-z0-9_-]*[A-Za-z0-9])?", name):
        raise ConfigError(
            f"{name!r} cannot name a package. Use up to {LONGEST_NAME} ASCII letters and digits, starting with a "
            "letter, with _ or - between words, such as cut_in."
        )


def _owner(name: str, module: str, registry: Registry) -> str | None:
    """What the package would hide or replace, or be hidden by."""
    if keyword.iskeyword(module):
        return "a Python keyword"
    if re.fullmatch(r"null|true|false|nan|inf|e[-\d_e]*", name, re.IGNORECASE):
        return "a value on the command line"
    for (kind, taken), origin in registry.origins.items():
        if taken.replace("-", "_").lower() == module.lower():
            return f"the {kind} {taken} ({origin})"
    if module.lower() in sys.stdlib_module_names:
        return "a module of Python's standard library"
    if any(True for _ in importlib.metadata.distributions(name=name)):
        return "an installed package"
    # A plain folder on the path counts as a module with no origin, and a real package wins over it.
    specs = [importlib.util.find_spec(spelling) for spelling in (module, module.lower())]
    return "an installed module" if any(spec and spec.origin for spec in specs) else None
