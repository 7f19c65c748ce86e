"""What a check is: a small named function that returns if all is well, and otherwise raises its finding."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, ClassVar, Literal

from .._errors import HarnessError, describe

Mark = Literal["ok", "note", "skipped", "FAILED"]


class Finding(Exception):
    mark: ClassVar[Mark]


class Mistake(Finding):
    """The plugin breaks the contract. The message names the likely cause and the remedy."""

    mark = "FAILED"


class Note(Finding):
    """Allowed, but the author should know."""

    mark = "note"


class Skip(Finding):
    """The check cannot be made, for the reason given."""

    mark = "skipped"


@dataclass(frozen=True)
class Line:
    check: str
    mark: Mark
    message: str = ""


@dataclass(frozen=True)
class Suite:
    """Checks that each take a trial of one plugin. The `others` mean nothing unless the `essential` ones pass.

    The `first` ones come before both, and nothing depends on them.
    """

    essential: tuple[Callable[[Any], None], ...]
    others: tuple[Callable[[Any], None], ...]
    first: tuple[Callable[[Any], None], ...] = ()

    def tried_on(self, trial: object) -> Iterator[Line]:
        yield from _lines(self.first, trial)
        for line in _lines(self.essential, trial):
            yield line
            if line.mark in ("FAILED", "skipped"):
                yield Line("the checks that depend on this one", "skipped")
                return
        yield from _lines(self.others, trial)


def _lines(checks: Iterable[Callable[[Any], None]], trial: object) -> Iterator[Line]:
    for check in checks:
        name = check.__name__.replace("_", " ")
        try:
            check(trial)
        except Finding as finding:
            yield Line(name, finding.mark, str(finding))
        except (Exception, SystemExit) as error:
            yield Line(name, "FAILED", cause_of(error))
        else:
            yield Line(name, "ok")


def cause_of(error: BaseException) -> str:
    return str(error) if isinstance(error, HarnessError) else f"It raised {describe(error)}."
