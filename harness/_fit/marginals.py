"""One column's law, or its law for each label of the category that it depends on."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from .columns import LEAST_DISTINCT, LEAST_ROWS, Column
from .curves import CurveFit
from .law import Curve, Law
from .resampling import Resamples
from .support import Support


@dataclass(frozen=True)
class Case:
    """A law from the rows with the indices `rows`. Each has a bin of the support, and `shares` are the bins'."""

    rows: np.ndarray
    bins: np.ndarray
    shares: np.ndarray
    curve: CurveFit | None


@dataclass(frozen=True)
class ColumnFit:
    """`cases` has one for each label of `parent`, or else one under the empty label.

    The labels in `pooled` had too few rows, and take the law or the curve of all rows.
    """

    column: Column
    support: Support
    parent: Column | None
    cases: dict[str, Case]
    pooled: list[str]

    @classmethod
    def of(
        cls, column: Column, support: Support, parent: Column | None = None, family: str | None = None
    ) -> "ColumnFit":
        present, other = np.flatnonzero(~np.isnan(column.values)), len(support.points)
        bins, pooled = support.bins(column.values), []

        @cache
        def shared_curve() -> CurveFit:
            return CurveFit.of(repr(column.name), column, present[bins[present] == other], support.limits, family)

        def case(label: str, rows: np.ndarray) -> Case:
            if len(rows) < LEAST_ROWS:
                pooled.append(label)
                rows = present
            rest, curve = rows[bins[rows] == other], None
            if len(rest) and len(rows) == len(present):
                curve = shared_curve()
            elif len(rest) >= LEAST_ROWS and len(np.unique(column.values[rest])) >= LEAST_DISTINCT:
                assert parent
                title = f"{column.name!r} where {parent.name!r} is {label!r}"
                curve = CurveFit.of(title, column, rest, support.limits, family)
            elif len(rest):
                pooled.append(label)
                curve = shared_curve()
            totals = np.bincount(bins[rows], column.weights[rows], other + 1)
            return Case(rows, bins[rows], totals / totals.sum(), curve)

        if parent is None:
            return cls(column, support, None, {"": case("", present)}, [])
        cases = {
            label: case(label, present[parent.values[present] == code]) for code, label in enumerate(parent.labels)
        }
        return cls(column, support, parent, cases, pooled)

    @property
    def curves(self) -> list[CurveFit]:
        """Each once, though cases may share one."""
        return list({id(case.curve): case.curve for case in self.cases.values() if case.curve}.values())

    def laws(self, replaced: CurveFit | None = None, by: Curve | None = None) -> dict[str, Law]:
        """By label, perhaps with one curve replaced."""
        return {
            label: self._law(case.shares, (by if case.curve is replaced else case.curve.best) if case.curve else None)
            for label, case in self.cases.items()
        }

    def rivals(self) -> Iterator[tuple[str, dict[str, Law]]]:
        """A name and the laws, for each close rival of each curve."""
        for fit in self.curves:
            labels = [label for label, case in self.cases.items() if case.curve is fit]
            where = f" where {self.parent.name} is {' or '.join(labels)}" if self.parent else ""
            for rival in fit.rivals:
                yield f"{self.column.name} as {rival.name}{where}", self.laws(fit, rival)

    def refits(self, resamples: Resamples) -> list[dict[str, Law]]:
        curves = {id(fit): fit.refits(resamples) for fit in self.curves}
        shares = {label: resamples.shares(case.rows, case.bins, len(case.shares)) for label, case in self.cases.items()}
        return [
            {
                label: self._law(shares[label][index], curves[id(case.curve)][index] if case.curve else None)
                for label, case in self.cases.items()
            }
            for index in range(resamples.count)
        ]

    def declaration(self, laws: dict[str, Law]) -> Any:
        declared = {label: law.declaration() for label, law in laws.items()}
        return {"given": self.parent.name, "cases": declared} if self.parent else declared[""]

    def _law(self, shares: np.ndarray, curve: Curve | None) -> Law:
        keys = self.column.labels or self.support.points.tolist()
        # A category lists every label in every case, so that a label's index is the same in all.
        kept = [(key, float(share)) for key, share in zip(keys, shares, strict=False) if share or self.column.labels]
        return Law(dict(kept), curve)
