"""A whole table's fit, and the inputs file that holds it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import yaml

from .._errors import ConfigError, unknown
from .._scenario.inputs_file import EXTENT_KEYS, FORMAT
from ..tables import TableError, read_table
from .columns import choose_columns
from .dependence import Copula, fit_copula
from .marginals import ColumnFit

FEW_ROWS = 200  # with fewer, the families can hardly be told apart


@dataclass(frozen=True)
class Fit:
    """`left_out` has a note on each column of `data` that is not an input."""

    data: Path
    columns: list[ColumnFit]
    copula: Copula
    left_out: list[str]

    @classmethod
    def of(cls, data: Path, wanted: Sequence[str], families: Mapping[str, str]) -> "Fit":
        """`families` forces one on a column by its name, or on all the others under the empty name."""
        try:
            table = read_table(data)
        except TableError as error:
            raise ConfigError(str(error)) from error
        columns, left_out = choose_columns(table, wanted)
        names = [column.name for column in columns]
        if strangers := [name for name in families if name and name not in names]:
            raise unknown("fitted column in --family:", strangers[0], names)
        fits = [ColumnFit.of(column, families.get(column.name, families.get(""))) for column in columns]
        return cls(data, fits, fit_copula(columns), left_out)

    def doubts(self) -> list[str]:
        """What could make a run's figures wrong. Every run on the inputs file repeats them."""
        fewest = min(self.columns, key=lambda fit: fit.cells.rows)
        few = (
            f"{fewest.column.name!r} has only {fewest.cells.rows} rows, too few to tell one family's tails from "
            "another's. Get more, or compare runs with other families."
        )
        doubts = [doubt for fit in self.columns for doubt in fit.doubts] + self.copula.doubts
        return doubts + [few] * (fewest.cells.rows < FEW_ROWS)

    def inputs_file(self) -> str:
        inputs = {fit.column.name: {"distribution": fit.best.family, **fit.best.parameters} for fit in self.columns}
        extents = {
            fit.column.name: dict(zip(EXTENT_KEYS, (fit.cells.rows, fit.cells.least, fit.cells.most), strict=True))
            for fit in self.columns
        }
        content: dict[str, object] = {"format": FORMAT, "inputs": inputs}
        if not self.copula.independent:
            content["correlation"] = self.copula.correlation.tolist()
        content["fit"] = {"data": self.data.name, "columns": extents}
        text = yaml.safe_dump(content, default_flow_style=None, sort_keys=False, allow_unicode=True, width=10**6)
        if doubts := self.doubts():  # a line each, so that one is easy to delete
            lines = yaml.safe_dump({"warnings": doubts}, allow_unicode=True, width=10**6).splitlines()
            text += "".join(f"  {line}\n" for line in lines)
        return text
