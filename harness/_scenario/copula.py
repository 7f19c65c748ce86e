"""The usual transform: marginal distributions, joined by a Gaussian copula."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._errors import ConfigError
from ..tables import TableError
from ..tables.labelled import NotNumbers, labelled
from ..tables.names import is_numbering, matched, positions
from .marginal import Marginal
from .transform import Transform

ROUNDING = 1e-12  # an entry that is 0 in exact arithmetic is below this
MOST_REORDERED = 100  # inputs; the search takes up to their fourth power in steps, and hulls are useless long before


class Copula(Transform):
    """The inputs are increasing maps of A z, for standard coordinates z and a factor A of their correlation."""

    def __init__(self, inputs: Mapping[str, Any], correlation: ArrayLike | None, signs: np.ndarray | None) -> None:
        shared: dict[int, Marginal] = {}
        for name, distribution in inputs.items():
            if id(distribution) not in shared:
                shared[id(distribution)] = Marginal(name, distribution)
        self._marginals = {name: shared[id(distribution)] for name, distribution in inputs.items()}
        self.factor = _factor_of(correlation, list(inputs), signs)
        self.independent = self.factor is None

    def to_physical(self, points: np.ndarray) -> np.ndarray:
        scores, values = self._scores(points), np.empty(points.shape)
        for column, marginal in enumerate(self._marginals.values()):
            values[:, column] = marginal.to_physical(scores[:, column])
        return values

    def to_standard(self, values: np.ndarray) -> np.ndarray:
        pairs = zip(self._marginals.values(), values.T, strict=True)
        scores = np.column_stack([marginal.to_standard(column) for marginal, column in pairs])
        scores[~np.isfinite(scores)] = np.nan
        return scores if self.factor is None else scores @ np.linalg.inv(self.factor).T

    def keeps_order(self, signs: np.ndarray) -> bool:
        return self.factor is None or bool((self.factor * np.outer(signs, signs) >= 0).all())

    def is_exact(self, points: np.ndarray) -> np.ndarray:
        least, most = np.array([marginal.exact_range() for marginal in self._marginals.values()]).T
        scores = self._scores(points)
        return ((scores >= least) & (scores <= most)).all(axis=1)

    def inexact_tails(self) -> list[tuple[str, str, float]]:
        return [(name, *tail) for name, each in self._marginals.items() for tail in each.inexact_tails().items()]

    def _scores(self, points: np.ndarray) -> np.ndarray:
        return points if self.factor is None else points @ self.factor.T


def in_input_order(correlation: Any, names: list[str]) -> Any:
    """A matrix with named rows or columns, as a DataFrame in the order of `names`. Any other is left as it is."""
    if correlation is None or isinstance(correlation, np.ndarray):
        return correlation
    try:
        matrix = labelled(correlation)
        if matrix.values.ndim != 2 or len(set(matrix.values.shape)) > 1:
            return correlation  # `_factor_of` says what shape it must have
        sides = [
            each if each and (positions(each, names) or not is_numbering(each)) else None for each in matrix.labels
        ]
        rows, columns = replace(matrix, labels=tuple(sides)).square()
        if rows is None or columns is None:
            return correlation
        order = np.ix_(matched(rows, names, "the inputs"), matched(columns, names, "the inputs"))
    except NotNumbers:
        return correlation
    except TableError as error:
        raise ConfigError(f"correlation {error}") from None
    import pandas as pd

    # It keeps its names, so that a copy of the scenario with its inputs in another order matches them again.
    return pd.DataFrame(matrix.values[order], index=names, columns=names)


def _factor_of(correlation: ArrayLike | None, names: list[str], signs: np.ndarray | None) -> np.ndarray | None:
    """A, (d, d), or None for independent inputs. Where it can, it keeps the order that `signs`, (d,), declares."""
    from scipy.linalg.lapack import dpotrf

    if correlation is None:
        return None
    size = len(names)
    try:
        matrix = np.array(correlation, dtype=float)
    except (TypeError, ValueError):
        matrix = np.empty(0)
    if matrix.shape != (size, size) or not np.isfinite(matrix).all():
        raise ConfigError(f"correlation must be a {size} by {size} matrix of numbers, a row for each input.")
    if len(uneven := np.argwhere(~np.isclose(matrix, matrix.T))):
        one, other = uneven[0]
        raise ConfigError(
            f"correlation must be symmetric, but has {matrix[one, other]:g} and {matrix[other, one]:g} for "
            f"{names[one]!r} with {names[other]!r}. Make the two entries equal."
        )
    if not np.allclose(np.diag(matrix), 1):
        raise ConfigError("correlation must be symmetric with ones on its diagonal. Is it a covariance?")
    factor, failed_at = dpotrf(matrix, lower=True)
    if failed_at:
        raise ConfigError(
            f"correlation is not positive definite: the entries for input {names[failed_at - 1]!r} "
            "contradict those before it. Weaken them, or estimate the whole matrix from one data set."
        )
    if np.array_equal(matrix, np.eye(size)):
        return None
    if signs is None:
        return factor
    flips = np.outer(signs, signs)
    oriented = factor * flips
    if oriented.min() < -ROUNDING and size <= MOST_REORDERED:
        oriented = _reordered_factor(oriented @ oriented.T)
    return factor if oriented is None or oriented.min() < -ROUNDING else np.maximum(oriented, 0) * flips


def _reordered_factor(matrix: np.ndarray) -> np.ndarray | None:
    """Cholesky's factor with its pivots taken in an order that leaves no entry negative, if one is found."""
    factor, left = np.zeros_like(matrix), list(range(len(matrix)))
    while left:
        for pivot in left:
            if matrix[pivot, pivot] > ROUNDING:
                column = matrix[pivot] / np.sqrt(matrix[pivot, pivot])
                if (rest := matrix - np.outer(column, column)).min() >= -ROUNDING:
                    break
        else:
            return None
        factor[left, pivot], matrix = column[left], rest
        left.remove(pivot)
    return factor
