"""A whole table's fit."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import ConfigError, unknown
from ..tables import TableError, read_table
from .columns import Choice, choose_columns
from .dependence import Dependence
from .doubts import Doubt, Severity, column_doubts
from .marginals import ColumnFit
from .parents import choose_parents, parents_first
from .support import Stated, Support, without_stray_sign

FEW_ROWS = 200  # with fewer, the families can hardly be told apart
SEED = 0  # the same table always gives the same file


@dataclass(frozen=True)
class Options:
    """The command's options. `families` forces one on a column by its name, or on all others under the empty name."""

    columns: Sequence[str] = ()
    families: Mapping[str, str] = field(default_factory=dict)
    within: Mapping[str, Stated] = field(default_factory=dict)
    weights: str | None = None
    dependence: str = "auto"
    sheet: str | None = None


@dataclass(frozen=True)
class Fit:
    """`columns` are in the order of the inputs. `source` is the name of the table's file."""

    source: str
    options: Options
    choice: Choice
    columns: list[ColumnFit]
    dependence: Dependence | None
    skipped: list[str]  # what was said of cells that were not fitted

    @classmethod
    def of_file(cls, path: Path, options: Options) -> "Fit":
        try:
            table = read_table(path, words=True, sheet=options.sheet)
        except TableError as error:
            raise ConfigError(str(error)) from error
        return cls.of(path.name, choose_columns(table, options.columns, options.weights), options)

    @classmethod
    def of(cls, source: str, choice: Choice, options: Options) -> "Fit":
        columns, families = choice.columns, options.families
        numeric = [column.name for column in columns if not column.labels]
        for flag, names in (("--family", families), ("--within", options.within)):
            if strangers := [name for name in names if name and name not in numeric]:
                raise unknown(f"fitted numeric column in {flag}:", strangers[0], numeric)
        cleaned = [without_stray_sign(each, options.within.get(each.name, (None, None))) for each in columns]
        columns, skipped = [each for each, _ in cleaned], [note for _, note in cleaned if note]
        supports = {
            each.name: Support.of(
                each,
                options.within.get(each.name, (None, None)),
                each.name in families or ("" in families and each.name in options.columns),
            )
            for each in columns
        }
        parents = choose_parents(columns, supports)
        if not options.columns:  # so that a margin which was written for the curves alone still finds them
            columns = sorted(columns, key=lambda each: supports[each.name].finite)
        fits = [
            ColumnFit.of(each, supports[each.name], parents.get(each.name), families.get(each.name, families.get("")))
            for each in parents_first(columns, parents)
        ]
        return cls(
            source, options, choice, fits, Dependence.of(fits, options.dependence, np.random.default_rng(SEED)), skipped
        )

    @cached_property
    def column_doubts(self) -> dict[str, list[Doubt]]:
        return {fit.column.name: column_doubts(fit) for fit in self.columns}

    @cached_property
    def doubts(self) -> list[str]:
        """What could make a run's figures wrong, the worst first. Every run on the inputs file repeats them."""
        doubts = [
            Doubt(
                Severity.MISREAD,
                f"The column {name!r} was left out, and all rows count alike. If it holds sampling weights, fit again "
                f"with --weights {name!r}. If it is an input, rename it, or list it with the others under --column.",
            )
            for name in self.choice.ambiguous
        ]
        doubts += [Doubt(Severity.MISREAD, text) for text in self.skipped]
        doubts += [doubt for each in self.column_doubts.values() for doubt in each]
        doubts += self.dependence.doubts() if self.dependence else []
        fewest = min(
            (each for fit in self.columns for each in fit.curves), key=lambda each: each.cells.rows, default=None
        )
        if fewest and round(fewest.cells.rows) < FEW_ROWS:
            few = (
                f"The curve of {fewest.title} rests on only {fewest.cells.rows:.0f} "
                f"{'effective ' * bool(self.options.weights)}rows, too few to tell one family's tails from another's. "
                "Get more data."
            )
            doubts.append(Doubt(Severity.UNSURE, few))
        return [doubt.text for doubt in sorted(doubts, key=lambda doubt: doubt.severity)]

    def declaration(self) -> dict[str, Any]:
        """The `inputs` and the `correlation` of an inputs file."""
        inputs = {fit.column.name: fit.declaration(fit.laws()) for fit in self.columns}
        return {"inputs": inputs, "correlation": self.dependence.declaration() if self.dependence else None}
