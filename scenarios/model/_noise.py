"""The distribution of a model's input, from the scenario's options."""

from typing import Any

import numpy as np

from harness import ConfigError
from harness.models.known import Component
from harness.tables.labelled import Labelled
from harness.tables.names import is_numbering

from ._arrays import read_array
from ._order import Orders

MAX_INPUTS = 10_000
LEAST_INNER_SHARE = 1e-9
SHARES_SLACK = 2e-3  # lets thirds be written 0.333
ASYMMETRY_ALLOWED = 1e-6  # as a correlation; a matrix saved in float32 has that much


def read_centers(center: Any, weights: Any, orders: Orders) -> tuple[np.ndarray, np.ndarray]:
    """The means, (m, *shape of one input), and their shares, (m,)."""
    if center is None or center is ...:
        raise ConfigError("Set scenario.center to the mean input: a .npy or CSV file, or numbers such as [1.5,2].")
    shares = np.ones(1) if weights is None else _shares(weights, orders)
    array = read_array("center", center, several_columns=weights is not None)
    if (count := array.values.size // len(shares) + (len(shares) > 1)) > MAX_INPUTS:
        raise ConfigError(f"scenario.center gives {count:,} inputs. Keep to the limit of {MAX_INPUTS:,}.")
    if len(shares) == 1:
        shape = np.atleast_1d(array.values).shape
        if weights is not None and shape[0] == 1:
            shape = shape[1:] or (1,)
        return orders.inputs.flat("center", array).reshape(1, *shape), np.ones(1)
    array = orders.components_first("center", array)
    if array.values.shape[:1] != shares.shape:
        raise ConfigError(
            f"scenario.center has shape {array.values.shape}, but scenario.weights has {len(shares)} components. "
            "Give the centre a row for each."
        )
    return orders.rows("center", array).reshape(len(shares), *(array.values.shape[1:] or (1,))), shares / shares.sum()


def _shares(weights: Any, orders: Orders) -> np.ndarray:
    shares = orders.components.flat("weights", read_array("weights", weights))
    if (shares <= 0).any() or abs(shares.sum() - 1) > SHARES_SLACK:
        raise ConfigError(
            f"scenario.weights must be above 0 and sum to 1, but the least is {shares.min():g} and the sum is "
            f"{shares.sum():g}. Give each component's share."
        )
    if (shares[1:-1] < LEAST_INNER_SHARE).any():
        raise ConfigError(
            f"A weight below {LEAST_INNER_SHARE:g} would be lost to rounding in the middle of scenario.weights. "
            "List that component first or last."
        )
    return shares


def read_components(
    centers: np.ndarray, shares: np.ndarray, sigma: Any, covariance: Any, orders: Orders
) -> tuple[Component, ...]:
    if (sigma is None) == (covariance is None):
        raise ConfigError("Set exactly one of scenario.sigma (the noise's deviation) and scenario.covariance.")
    means = centers.reshape(len(centers), -1)
    count, size = means.shape
    if sigma is None:
        factors = _factors(covariance, count, size, orders)
    else:
        factors = list(np.broadcast_to(_deviations(sigma, count, size, orders), means.shape).copy())
    return tuple(map(Component, means, factors, shares.tolist()))


def _deviations(sigma: Any, count: int, size: int, orders: Orders) -> np.ndarray:
    """In a shape that broadcasts to (m, d)."""
    array = read_array("sigma", sigma, several_columns=count > 1)
    if (array.values <= 0).any():
        raise ConfigError(f"Option scenario.sigma holds {array.values.min():g}. Give numbers above 0.")
    names = array.flat_names()
    if orders.inputs.fits(names) and not orders.components.fits(names):
        return orders.inputs.flat("sigma", array)
    if count > 1:
        array = orders.components_first("sigma", array)
        shape = array.values.shape
        if shape == (count,) and count == size and (orders.inputs.fits(names) or not orders.components.fits(names)):
            raise ConfigError(
                f"scenario.sigma is ambiguous: its {size} values could be for the inputs or for the components. "
                "Give a row for each component, with a value for each input."
            )
        if shape[:1] == (count,) and array.values.size == count * size:
            return orders.rows("sigma", array)
        if shape in ((count,), (count, 1)):
            column = orders.components.flat("sigma", array)[:, None]
            return orders.inputs.along("sigma", column, 1, None, array.caption)
    if array.values.size in (1, size) or (names and orders.inputs.names):
        return orders.inputs.flat("sigma", array, size)
    mixture = f", {count} for the components, or {count} rows of {size}" if count > 1 else ""
    raise ConfigError(
        f"scenario.sigma has shape {array.values.shape}. Give one number, or {size} for the inputs{mixture}."
    )


def _factors(covariance: Any, count: int, size: int, orders: Orders) -> list[np.ndarray]:
    array = read_array("covariance", covariance, several_columns=True)
    values = array.values
    if values.size == size == 1:
        return [_factor(orders.inputs.flat("covariance", array).reshape(1, 1))] * count
    if values.shape == (size, size):
        return [_factor(orders.inputs.matrix("covariance", array))] * count
    if size == 1 and values.size == count:
        matrices, names = values.reshape(count, 1, 1), array.flat_names()
    elif values.shape in ((count, size, size), (count * size, size)):
        parts = [array.part(index) if values.ndim == 3 else _block(array, index) for index in range(count)]
        matrices = np.array([orders.inputs.matrix("covariance", part) for part in parts])
        names = array.labels[0] if values.ndim == 3 else None
    else:
        mixture = ", or one such matrix for each component" if count > 1 else ""
        raise ConfigError(f"scenario.covariance has shape {values.shape}. Give a {size} by {size} matrix{mixture}.")
    return [_factor(each) for each in orders.components.along("covariance", matrices, 0, names)]


def _block(array: Labelled, index: int) -> Labelled:
    """One of the square matrices that stand one below another."""
    (rows, columns), size = array.labels, array.values.shape[1]
    block = slice(index * size, (index + 1) * size)
    return Labelled(
        array.values[block], (rows[block] if rows and not is_numbering(rows) else None, columns), array.caption
    )


def _factor(covariance: np.ndarray) -> np.ndarray:
    variances = np.diag(covariance)
    if (variances <= 0).any():
        raise ConfigError(f"scenario.covariance gives x{variances.argmin()} no positive variance. Check its diagonal.")
    deviations = np.sqrt(variances)
    if np.count_nonzero(covariance) == len(covariance):
        return deviations
    if (np.abs(covariance - covariance.T) > ASYMMETRY_ALLOWED * np.outer(deviations, deviations)).any():
        raise ConfigError("scenario.covariance is not symmetric. Give the whole matrix, not a triangle or a factor.")
    try:
        return np.linalg.cholesky(covariance)
    except np.linalg.LinAlgError as error:
        raise ConfigError(
            "scenario.covariance is not positive definite. Check its entries, or add a little to its diagonal."
        ) from error
