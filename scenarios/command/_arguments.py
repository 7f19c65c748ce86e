"""Checks a command's argument list, and ties the paths in it to the current folder."""

import hashlib
import os
import shutil
import sys
from collections.abc import Iterable, Sequence
from numbers import Real
from pathlib import Path

from harness import ConfigError

PYTHON = "{python}"
RECORDS = ("", ".csv", ".jsonl", ".log", ".out", ".txt")  # named by an absolute path, such a file may be a log
LARGEST_HASHED = 20_000_000  # bytes; a larger file is known by its size, so that building a scenario stays quick


def resolved(command: object) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The arguments, made to work from any folder, and the files that they name as code or input."""
    if isinstance(command, str | bytes) or not isinstance(command, Sequence) or not command:
        raise ConfigError(
            f"scenario.command is {command!r}. No shell splits it, so give a list of the program and its "
            "arguments, such as scenario.command=[python,simulate.py]."
        )
    program, *rest = map(_text, command)
    arguments = [_program(program)]
    paths = arguments[:]
    for argument in rest:
        if arguments[1:] == ["-m"] and Path(arguments[0]).name.startswith("python"):  # a module is no path
            arguments.append(argument)
            continue
        flag, equals, value = argument.partition("=") if argument.startswith("-") else ("", "", argument)
        # "." stays the scratch folder. Links are not followed, as a virtual environment's python is one.
        if value not in ("", ".") and os.path.exists(value := os.path.expanduser(value)):  # noqa: PTH110, PTH111
            path = str(Path.cwd() / value) + ("/" if value.endswith("/") else "")
            argument = flag + equals + path
            if not (Path(value).is_absolute() and Path(value).suffix in RECORDS) or os.access(path, os.X_OK):
                paths.append(path)
        arguments.append(argument)
    return tuple(arguments), tuple(path for path in paths if Path(path).is_file())


def digest_of(files: Iterable[str]) -> str:
    digest = hashlib.sha256()
    for file in map(Path, files):
        size = file.stat().st_size
        digest.update(f"{size}:".encode())
        if size <= LARGEST_HASHED and os.access(file, os.R_OK):
            digest.update(file.read_bytes())
    return digest.hexdigest()


def stamps_of(files: Iterable[str]) -> list[int | None]:
    """When each file was last written."""
    return [file.stat().st_mtime_ns if file.exists() else None for file in map(Path, files)]


def _text(argument: object) -> str:
    if isinstance(argument, bool) or not isinstance(argument, str | os.PathLike | Real) or "\0" in str(argument):
        raise ConfigError(f"scenario.command holds {argument!r}, which is not plain text. Put quotes around it.")
    return sys.executable if argument == PYTHON else str(argument)


def _program(name: str) -> str:
    name = os.path.expanduser(name)  # noqa: PTH111 (Path would drop a leading ./)
    # The harness's own environment comes last, for when it has not been activated.
    found = shutil.which(name) or shutil.which(name, path=Path(sys.executable).parent) or shutil.which(f"./{name}")
    if found:
        return str(Path.cwd() / found)
    if os.path.isfile(name):  # noqa: PTH113 (Path.is_file raises on a name that is too long)
        raise ConfigError(f"The program {name} is not executable. Run chmod +x on it, or put its interpreter first.")
    remedy = "Give each argument as its own item of the list." if " " in name else "Install it, or give its path."
    raise ConfigError(f"There is no program {name!r} on PATH or in {Path.cwd()}. {remedy}")
