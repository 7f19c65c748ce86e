"""How the inputs' normal scores depend on each other: by a Gaussian copula, or by that of a Gaussian mixture."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import logsumexp

from .._errors import ConfigError, echo, unknown
from ..tables import TableError
from ..tables.labelled import NotNumbers, labelled
from ..tables.names import is_numbering, matched, positions
from .declarations import number
from .laws.composite import Pooled
from .laws.curves import Normal
from .laws.law import DEEPEST

ROUNDING = 1e-12  # an entry that is 0 in exact arithmetic is below this
MOST_REORDERED = 100  # inputs; the search takes up to their fourth power in steps, and hulls are useless long before
MOST_COMPONENTS = 50


class GaussianCopula:
    """The scores of the inputs `names` are A z, for standard coordinates z and a `factor` A of their correlation."""

    def __init__(self, names: list[str], factor: np.ndarray) -> None:
        self.names, self.factor = names, factor

    def scores(self, points: np.ndarray) -> np.ndarray:
        return points @ self.factor.T

    def points(self, scores: np.ndarray) -> np.ndarray:
        return scores @ np.linalg.inv(self.factor).T

    def log_density(self, scores: np.ndarray) -> np.ndarray:
        """Relative to independent scores."""
        squares = np.square(scores).sum(axis=1) - np.square(self.points(scores)).sum(axis=1)
        return squares / 2 - np.linalg.slogdet(self.factor)[1]


class MixtureCopula:
    """Latent values follow a Gaussian mixture, and each input's score is that of its own latent value.

    Rosenblatt's transform gives the latent values one by one, each from a mixture given those before it.
    """

    factor = None

    def __init__(self, names: list[str], weights: np.ndarray, means: np.ndarray, factors: np.ndarray) -> None:
        self.names, self._log_weights, self._means, self._factors = names, np.log(weights), means, factors
        deviations = np.linalg.norm(factors, axis=2)
        self._marginals = [
            Pooled([Normal(*each) for each in zip(mean, deviation, strict=True)], weights)
            for mean, deviation in zip(means.T, deviations.T, strict=True)
        ]

    def scores(self, points: np.ndarray) -> np.ndarray:
        latent = self._walk(points, forward=True)[0]
        scores = [law.to_standard(each)[0] for law, each in zip(self._marginals, latent.T, strict=True)]
        return np.column_stack(scores).clip(-DEEPEST, DEEPEST)

    def points(self, scores: np.ndarray) -> np.ndarray:
        return self._walk(self._latent(scores), forward=False)[0]

    def log_density(self, scores: np.ndarray) -> np.ndarray:
        latent = self._latent(scores)
        alone = sum(law.log_density(each) for law, each in zip(self._marginals, latent.T, strict=True))
        return self._walk(latent, forward=False)[1] - alone

    def _latent(self, scores: np.ndarray) -> np.ndarray:
        return np.column_stack([law.to_physical(z[None]) for law, z in zip(self._marginals, scores.T, strict=True)])

    def _walk(self, given: np.ndarray, forward: bool) -> tuple[np.ndarray, np.ndarray]:
        """From points to latent values, or back. Also the log density of the latent values."""
        logs = np.tile(self._log_weights[:, None], len(given))
        residuals, result = np.zeros((len(logs), *given.shape)), np.empty(given.shape)
        for at in range(given.shape[1]):
            means = self._means[:, at, None] + np.einsum("kni,ki->kn", residuals, self._factors[:, at])
            parts = [Normal(mean, factor[at, at]) for mean, factor in zip(means, self._factors, strict=True)]
            law = Pooled(parts, np.exp(logs - logs.max(axis=0)))
            result[:, at] = law.to_physical(given[None, :, at]) if forward else law.to_standard(given[:, at])[0]
            latent = (result if forward else given)[:, at]
            logs += [part.log_density(latent) for part in parts]
            residuals[:, :, at] = (latent - means) / self._factors[:, at, at, None]
        return result, logsumexp(logs, axis=0)


def copula_of(
    correlation: Any, names: list[str], signs: Mapping[str, int] | None
) -> GaussianCopula | MixtureCopula | None:
    """Over the inputs that depend on another, if any do. Where it can, it keeps the order that `signs` declare."""
    if correlation is None:
        return None
    if is_partial(correlation):
        if strangers := [name for name in correlation["inputs"] if name not in names]:
            raise unknown("input in correlation:", strangers[0], names)
        if len(set(names := list(correlation["inputs"]))) < len(names):
            raise ConfigError("correlation lists an input twice. Remove one.")
        if "mixture" in correlation:
            return _mixture_of(correlation["mixture"], names)
        correlation = correlation["matrix"]
    factor = _factor_of(correlation, names, np.array([signs.get(name, 1) for name in names]) if signs else None)
    if factor is None:
        return None
    off_diagonal = factor - np.diag(np.diag(factor))
    linked = np.flatnonzero(off_diagonal.any(axis=0) | off_diagonal.any(axis=1))
    return GaussianCopula([names[at] for at in linked], factor[np.ix_(linked, linked)]) if len(linked) else None


def is_partial(correlation: Any) -> bool:
    """Whether it lists its `inputs`, beside a `matrix` or a `mixture`."""
    if not (isinstance(correlation, Mapping) and set(correlation) in ({"inputs", "matrix"}, {"inputs", "mixture"})):
        return False
    return isinstance(names := correlation["inputs"], Sequence) and all(isinstance(name, str) for name in names)


def _mixture_of(parts: Any, names: list[str]) -> MixtureCopula:
    size = len(names)
    try:
        weights = np.array([number("a weight in correlation", part["weight"]) for part in parts])
        means, covariances = (np.array([part[key] for part in parts], dtype=float) for key in ("mean", "covariance"))
        factors = np.linalg.cholesky(covariances)
        is_whole = means.shape == (len(parts), size) and factors.shape == (len(parts), size, size)
        is_whole = is_whole and np.isfinite(means).all() and np.allclose(covariances, covariances.transpose(0, 2, 1))
    except (KeyError, TypeError, ValueError):  # LinAlgError is one
        is_whole = False
    if not (is_whole and len(parts) <= MOST_COMPONENTS and (weights > 0).all() and abs(weights.sum() - 1) < 0.01):
        raise ConfigError(
            f"The mixture in correlation needs 1 to {MOST_COMPONENTS} parts for {echo(names)}. Give each a weight, "
            "a mean and a positive definite covariance, with weights that add up to 1."
        )
    return MixtureCopula(names, weights / weights.sum(), means, factors)


def in_input_order(correlation: Any, names: list[str]) -> Any:
    """A matrix with named rows or columns, as a DataFrame in the order of `names`. Any other is left as it is."""
    if correlation is None or isinstance(correlation, np.ndarray) or is_partial(correlation):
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


def _factor_of(correlation: ArrayLike, names: list[str], signs: np.ndarray | None) -> np.ndarray | None:
    """A, (d, d), or None for independent inputs. Where it can, it keeps the order that `signs`, (d,), declares."""
    from scipy.linalg.lapack import dpotrf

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
