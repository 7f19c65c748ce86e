"""Matches the names that a user gave to the names that are wanted."""

import re
from collections import Counter
from collections.abc import Sequence

from .layout import TableError

MOST_SHOWN = 6

Names = tuple[str, ...]


def positions(given: Sequence[str], wanted: Sequence[str]) -> list[int] | None:
    """Where each of `wanted` is in `given`, or None unless they pair off. Case and spacing count only if they must."""
    for spelling in (str, plainly):
        ours, theirs = list(map(spelling, given)), list(map(spelling, wanted))
        if ours == theirs:
            return list(range(len(ours)))
        places = {name: place for place, name in enumerate(ours)}
        if len(places) == len(ours) == len(theirs) and places.keys() == set(theirs):
            return [places[name] for name in theirs]
    return None


def matched(given: Sequence[str], wanted: Sequence[str], owner: str) -> list[int]:
    """As `positions`, or an error. `owner` is whose names are wanted, such as "the model"."""
    if (order := positions(given, wanted)) is not None:
        return order
    ours, theirs = Counter(map(plainly, given)), Counter(map(plainly, wanted))
    faults = {
        "has the unknown": [name for name in given if plainly(name) not in theirs],
        "lacks": [name for name in wanted if plainly(name) not in ours],
        "repeats": list(dict.fromkeys(name for name in given if ours[plainly(name)] > 1)),
    }
    found = " and ".join(f"{verb} {shown(names)}" for verb, names in faults.items() if names)
    raise TableError(f"{found or 'has too few names'}. Use the names of {owner}, each once: {shown(wanted)}.")


def is_numbering(names: Sequence[str]) -> bool:
    """Whether the names only count from 0, as a table's default ones and x0, x1, ... do."""
    return any(all(name == f"{stem}{place}" for place, name in enumerate(names)) for stem in ("", "x", "Column_"))


def plainly(name: str) -> str:
    return re.sub(r"[\s_]+", " ", name).strip().casefold()


def shown(names: Sequence[str]) -> str:
    return ", ".join(repr(name[:60]) for name in names[:MOST_SHOWN]) + (", ..." if len(names) > MOST_SHOWN else "")
