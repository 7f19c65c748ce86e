"""Which errors that did not come back may be passing ones. Any other may be a crash that noise caused."""

import builtins
from collections import Counter

import numpy as np

from .._scenario.judge import UNDECIDED
from .noise import is_measured

NAN = "The margin is NaN"
UNREPEATED = (
    "A retry went well, but the simulator was not shown to repeat itself. If its margin depends on the inputs alone, "
    "declare deterministic=True"
)
CONFIRMATIONS = 3  # further calls that must give a retry's margin
REMEMBERED = 4096  # margins
SHARED = 3  # calls with one margin that make it a plateau


def is_own_outcome(error: str) -> bool:
    """Whether the margin's arithmetic gave the error. It would give it again, if the inputs were all that it used."""
    name = error.partition(":")[0]
    kind = getattr(builtins, name, None)
    is_numeric = isinstance(kind, type) and issubclass(kind, ArithmeticError | AssertionError | RuntimeWarning)
    return is_numeric or error.startswith((NAN, UNDECIDED)) or name == "LinAlgError" or "math domain error" in error


class Plateaus:
    """The margins that many inputs share, which a repeat can give again by luck."""

    def __init__(self) -> None:
        self._counts: Counter[float] = Counter()
        self._room = REMEMBERED

    def add(self, margins: np.ndarray) -> None:
        self._counts.update(kept := margins[: self._room].tolist())
        self._room -= len(kept)

    def could_be_luck(self, margins: np.ndarray) -> np.ndarray:
        return ~is_measured(margins) | np.array([self._counts[each] >= SHARED for each in margins.tolist()])
