"""`plots.json`: what a run's report needs beyond `result.json`, so that it can be drawn with no plugin."""

import json
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from .._errors import ConfigError
from .._storage.folder import PLOTS, read_stored

FORMAT = 1

Pairs = list[list[float]]


@dataclass(frozen=True)
class Input:
    """`share` is its influence. `danger` is `higher`, `lower` or `either`. Both are None if that is unknown."""

    name: str
    median: Any  # a number, a label, or a list for a series
    share: float | None
    danger: str | None


@dataclass(frozen=True)
class Failure:
    """The likeliest of one failure mode. `values` and `deviations` follow `PlotData.inputs`."""

    row: int  # of failures.csv, from 1
    distance: float
    margin: float | None  # None if infinite
    values: list[Any]
    deviations: list[float | None]  # None for an input that has no single coordinate
    drivers: list[str]


@dataclass(frozen=True)
class Panel:
    """Calls as (x, y). `kind` is `inputs`, `margin` (against the only input) or `direction` (the margin along it)."""

    kind: str
    labels: list[str]
    safe: Pairs
    failing: Pairs
    faults: Pairs
    ways: Pairs
    median: list[float] | None


@dataclass(frozen=True)
class Assumed:
    inputs: list[list[str]]  # name, distribution, and the data that it was fitted to
    correlations: list[list[Any]]  # two names and their correlation, the strongest first
    pairs: int  # how many are correlated in all
    where: str | None = None
    dependence: str | None = None  # in words, if it is more than a correlation


@dataclass(frozen=True)
class PlotData:
    """The fields are the file's keys, in which `ways` are the failure modes."""

    calls: int
    status: str
    command: str
    dimension: int
    correlated: bool
    assumed: Assumed
    inputs: list[Input]  # the most influential first
    ways: list[Failure]
    every_way: bool  # whether `ways` accounts for all the failures that matter among those saved
    panels: list[Panel]
    nearest_failure: Pairs  # (call, deviations), at each improvement
    lowest_margin: Pairs

    @classmethod
    def read(cls, folder: Path) -> "PlotData":
        content = read_stored(folder / PLOTS, FORMAT)
        try:
            for key, kind in (("inputs", Input), ("ways", Failure), ("panels", Panel)):
                content[key] = [kind(**each) for each in content[key]]
            content["assumed"] = Assumed(**content["assumed"])
            return cls(**content)
        except (KeyError, TypeError) as error:
            raise ConfigError(f"{folder / PLOTS} is damaged. Restore it from a copy.") from error

    def encoded(self) -> bytes:
        return (json.dumps({"format": FORMAT} | asdict(self), separators=(",", ":"), allow_nan=False) + "\n").encode()
