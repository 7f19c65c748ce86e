"""Shell completion. Hydra reads the line that is being typed, and knows neither `--plugins` nor the subcommands."""

import io
import os
import shlex
from contextlib import redirect_stderr, redirect_stdout, suppress
from pathlib import Path

from hydra.core.utils import env_override

from .._registry import Registry
from .launch import run_jobs
from .outcome import ExitCode


def complete(arguments: list[str], subcommands: tuple[str, ...]) -> ExitCode:
    """Prints the choices. With none the shell offers file names, and a line half typed is never an error."""
    choices = io.StringIO()
    with suppress(Exception, SystemExit), redirect_stderr(io.StringIO()):
        line = os.environ["COMP_LINE"]
        words, files = _without_plugins([*shlex.split(line), *[""] * line.endswith(" ")])
        if words and not set(words[1:2]) & set(subcommands):
            registry = Registry()
            with redirect_stdout(io.StringIO()):  # what a plugin prints as it loads is no choice
                loaded = [file.resolve() for file in files if not registry.load_file(file)]
            with env_override({"COMP_LINE": " ".join(words)}), redirect_stdout(choices):
                run_jobs(loaded, arguments)
    print(choices.getvalue(), end="")
    return ExitCode.DONE


def _without_plugins(words: list[str]) -> tuple[list[str], list[Path]]:
    """The other words, and the files. There is no word if the last, which is being typed, names a file."""
    if "--plugins" in words[-2:] or words[-1].startswith("--plugins="):
        return [], []
    rest, files, remaining = [], [], iter(words)
    for word in remaining:
        flag, _, value = word.partition("=")
        if flag == "--plugins":
            files.append(Path(value or next(remaining)).expanduser())
        else:
            rest.append(word)
    return rest, files
