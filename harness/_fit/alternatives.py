"""The models that the data could as well have given. A run reweights its calls to each, for the error of the fit."""

from dataclasses import dataclass
from itertools import accumulate, chain, zip_longest
from typing import Any

import numpy as np

from .fit import SEED, Fit
from .resampling import Resamples

MOST_REFITS, LEAST_REFITS = 100, 20
REFIT_NUMBERS, RIVAL_NUMBERS = 16_000, 4000  # every run parses them all


@dataclass(frozen=True)
class Alternatives:
    """As the inputs file lists them. Each has the fit's inputs, labels, point masses, parents and supports."""

    rivals: list[dict[str, Any]]
    refits: list[dict[str, Any]]
    notes: list[str]

    @classmethod
    def of(cls, fit: Fit) -> "Alternatives":
        fitted, dependence, notes = fit.declaration(), fit.dependence, []
        size = numbers_in(fitted["inputs"])
        linking = max(numbers_in(fitted["correlation"]), len(dependence.names) ** 2) if dependence else 0
        if (size + linking) * LEAST_REFITS > REFIT_NUMBERS and fitted["correlation"] is None:
            dependence, linking = None, 0
            notes = ["The table is so wide that the refits keep its inputs independent."]
        if (count := min(REFIT_NUMBERS // (size + linking), MOST_REFITS)) < LEAST_REFITS:
            too_wide = (
                "The fit has too many parameters to store refits, so a run cannot report the error of the fit. "
                "Choose fewer inputs with --column."
            )
            return cls([], [], [too_wide])

        resamples = Resamples(fit.columns[0].column.weights, count, np.random.default_rng(SEED + 1))
        declared = {each.column.name: list(map(each.declaration, each.refits(resamples))) for each in fit.columns}
        refits = [{"inputs": {name: each[index] for name, each in declared.items()}} for index in range(count)]
        for refit, correlation in zip(refits, dependence.refits(resamples) if dependence else [], strict=False):
            refit["correlation"] = correlation
        rivals = _rivals(fit)
        if len(kept := _within(rivals, RIVAL_NUMBERS)) < len(rivals):
            notes.append(f"Only {len(kept)} of the {len(rivals)} close rivals are stored, the closest for each input.")
        # A refit may choose a family with more parameters.
        return cls(kept, refits[: max(len(_within(refits, REFIT_NUMBERS)), LEAST_REFITS)], notes)


def numbers_in(declared: Any) -> int:
    if isinstance(declared, dict | list):
        return sum(map(numbers_in, declared.values() if isinstance(declared, dict) else declared))
    return isinstance(declared, int | float)


def _rivals(fit: Fit) -> list[dict[str, Any]]:
    """Every input's closest comes before any input's next."""
    linking = fit.dependence.rivals() if fit.dependence else []
    queues = [[{"name": name, "inputs": {}, "correlation": declared} for name, declared in linking]]
    for each in fit.columns:
        queues.append(
            [{"name": name, "inputs": {each.column.name: each.declaration(laws)}} for name, laws in each.rivals()]
        )
    return list(filter(None, chain.from_iterable(zip_longest(*queues))))


def _within(entries: list[dict[str, Any]], numbers: int) -> list[dict[str, Any]]:
    return [each for each, total in zip(entries, accumulate(map(numbers_in, entries)), strict=True) if total <= numbers]
