"""Any program as a simulator: a JSON object of inputs goes in, and the margin comes out as the last line."""

import json
import re
import threading
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from harness import ConfigError, Scenario
from harness.hookspecs import Layout

from .._checks import require_positive
from ._arguments import digest_of, resolved, stamps_of
from ._process import output_of

IGNORED = (
    "The program printed other numbers on lines of their own, which were ignored: only its last line is the margin. "
    "If they are further criteria, every figure here is too low. Print the least of them alone."
)
_NUMBER_LINE = re.compile(rb"^[ \t]*[-+]?(\d+\.?\d*|\.\d+)([eEdD][-+]?\d+)?[ \t]*\r?$", re.MULTILINE)
_last_call = threading.local()


def command(
    command: Any,
    inputs: Any,
    timeout: float = 600.0,
    name: str = "command",
    monotone: Any = None,
    convex: bool = False,
    correlation: Any = None,
    deterministic: bool = False,
    where: str | None = None,
) -> Scenario:
    """A program that is started once for each call, with no shell, in an empty scratch folder.

    Args:
        command: The program and its arguments, as a list. `{python}` stands for the harness's interpreter.
        inputs: Distributions or their declarations by name, or the path of an inputs file.
        timeout: Seconds after which a call is killed and counts as a fault.
        name: What results call the scenario.
        monotone: As for `harness.Scenario`, like `convex`, `correlation`, `deterministic` and `where`.
    """
    require_positive(timeout=timeout)
    arguments, files = resolved(command)
    # The inputs' names are known only once a scenario has read them.
    declared = {"monotone": monotone, "convex": convex, "correlation": correlation, "deterministic": deterministic}
    draft = Scenario(name, inputs, np.zeros, batch_size=1, where=where, **declared)
    return replace(draft, margin=CommandMargin(arguments, draft.layout, timeout, files, digest_of(files)))


@dataclass(frozen=True)
class CommandMargin:
    """The margin. `code_version` covers the content of `files`, so that an edited simulator resumes no run."""

    drew_noise = False  # whether the program uses its seed cannot be seen from here

    arguments: tuple[str, ...]
    layout: Layout
    timeout: float
    files: tuple[str, ...]
    code_version: str

    def __call__(self, x: np.ndarray, seeds: np.ndarray) -> np.ndarray:
        """Margins, (n,), for physical values, (n, d)."""
        return np.array([self._one(row, int(seed)) for row, seed in zip(np.asarray(x), seeds, strict=True)])

    @property
    def output_warning(self) -> str:
        """About this thread's last call."""
        return getattr(_last_call, "warning", "")

    def _one(self, row: np.ndarray, seed: int) -> float:
        request = json.dumps(self.layout.named(row), allow_nan=False) + "\n"
        before = stamps_of(self.files)
        if _digest_as_of(self.files, tuple(before)) != self.code_version:
            raise ConfigError(
                f"One of {', '.join(self.files)}, which scenario.command names, is not as it was when the run began. "
                "Restore it, on every worker's machine, and resume; or start again in a new folder."
            )
        output = output_of(self.arguments, request.encode(), {"HARNESS_SEED": str(seed)}, self.timeout)
        for file, old, new in zip(self.files, before, stamps_of(self.files), strict=True):
            if old != new:  # parallel calls would read one another's results
                raise ConfigError(
                    f"{file}, which scenario.command names, changed during a call. If the program writes it, "
                    "delete it and give a relative name, so that each call has its own in its scratch folder. "
                    "Give a shared log by an absolute path that ends in .log."
                )
        _last_call.warning = IGNORED if _has_more_numbers(output) else ""
        return _margin_in(output)


@lru_cache(maxsize=16)
def _digest_as_of(files: tuple[str, ...], stamps: tuple[int | None, ...]) -> str:
    """The files are read again only once their `stamps` differ."""
    return digest_of(files)


def _has_more_numbers(output: bytes) -> bool:
    return bool(_NUMBER_LINE.search(output.rstrip().rpartition(b"\n")[0]))


def _margin_in(output: bytes) -> float:
    lines = output.rstrip().rpartition(b"\n")[2].decode("utf-8-sig", errors="replace").splitlines()
    if not lines:
        raise ValueError("The command printed nothing. Print the margin as the last line of standard output.")
    try:
        return float(lines[-1].replace("_", "?"))  # Python would read 1_0 as 10
    except ValueError:
        raise ValueError(
            f"The command's last line is {lines[-1][-200:]!r}. Print the margin alone there, such as -1.5."
        ) from None
