"""The factor A of a correlation matrix. The inputs are increasing maps of A z, for standard coordinates z."""

import numpy as np
from numpy.typing import ArrayLike

from .._errors import ConfigError

ROUNDING = 1e-12  # an entry that is 0 in exact arithmetic is below this
MOST_REORDERED = 100  # inputs; the search takes up to their fourth power in steps, and hulls are useless long before


def factor_of(correlation: ArrayLike | None, names: list[str], signs: np.ndarray | None) -> np.ndarray | None:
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


def keeps_order(factor: np.ndarray, signs: np.ndarray) -> bool:
    """Whether moving any standard coordinate the way of its sign moves no input against its own."""
    return bool((factor * np.outer(signs, signs) >= 0).all())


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
