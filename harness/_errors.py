"""The errors that users see, and helpers that word them."""

import difflib
import reprlib
from collections.abc import Iterable

LONGEST_ECHO = 80  # characters of a user's value in a message
LONGEST_LIST = 600  # characters of a list of choices


class HarnessError(Exception):
    """Any fault that the harness reports on purpose."""


class ConfigError(HarnessError):
    """The configuration or an input is wrong."""


class BudgetTooSmall(ConfigError):
    def __init__(self, budget: int, least: int) -> None:
        super().__init__(budget, least)
        self.budget, self.least = budget, least

    def __str__(self) -> str:
        return f"A budget of {self.budget:,} calls is too small for this estimator. Use budget={self.least} or more."


class RunError(HarnessError):
    """A run cannot go on."""


def brief(text: str, most: int = LONGEST_ECHO) -> str:
    """`text` without its middle, if it is too long."""
    return text if len(text) <= most else f"{text[: most // 2]}...{text[-(most // 2) :]}"


def echo(value: object) -> str:
    """A user's value as a message repeats it: short, however large or deep it is."""
    shown = reprlib.Repr()
    shown.maxlevel, shown.maxstring, shown.maxother = 3, LONGEST_ECHO, LONGEST_ECHO
    return brief(shown.repr(value))


def unknown(what: str, name: object, known: Iterable[str]) -> ConfigError:
    """An error for a name that does not exist, which suggests the nearest that does."""
    names = sorted(known)
    nearest = difflib.get_close_matches(brief(str(name)).lower(), names, n=1, cutoff=0.5)
    suggestion = f" Did you mean {echo(nearest[0])}?" if nearest else ""
    choices = f"Choose from: {brief(', '.join(names), LONGEST_LIST)}." if names else "There are none."
    return ConfigError(f"Unknown {what} {echo(name)}.{suggestion} {choices}")


def describe(error: BaseException) -> str:
    """An exception from a user's code, with the line that raised it in place of a traceback."""
    text = f"{type(error).__name__}: {error}"
    frame = error.__traceback__
    if frame is None or isinstance(error, SyntaxError):
        return text
    while frame.tb_next is not None:
        frame = frame.tb_next
    return f"{text} ({frame.tb_frame.f_code.co_filename}, line {frame.tb_lineno})"
