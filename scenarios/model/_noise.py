"""The distribution of a model's input, and the box on it, from the scenario's options."""

from typing import Any

import numpy as np

from harness import ConfigError
from harness.models.known import Component

from ._arrays import read_array

MAX_INPUTS = 10_000
LEAST_INNER_SHARE = 1e-9
SHARES_SLACK = 2e-3  # lets thirds be written 0.333
ASYMMETRY_ALLOWED = 1e-6  # as a correlation; a matrix saved in float32 has that much


def read_centers(center: Any, weights: Any) -> tuple[np.ndarray, np.ndarray]:
    """The means, (m, *shape of one input), and their shares, (m,)."""
    if center is None or center is ...:
        raise ConfigError("Set scenario.center to the mean input: a .npy or CSV file, or numbers such as [1.5,2].")
    if weights is None:
        centers, shares = np.atleast_1d(read_array("center", center))[None], np.ones(1)
    else:
        shares = read_array("weights", weights).ravel()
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
        centers = np.atleast_1d(read_array("center", center, several_columns=True))
        if len(shares) == 1 and len(centers) > 1:
            centers = centers[None]
        if len(centers) != len(shares):
            raise ConfigError(
                f"scenario.center has shape {centers.shape}, but scenario.weights has {len(shares)} components. "
                "Give the centre a row for each."
            )
        centers = centers[:, None] if centers.ndim == 1 else centers
    if (count := centers[0].size + (len(shares) > 1)) > MAX_INPUTS:
        raise ConfigError(f"scenario.center gives {count:,} inputs. Keep to the limit of {MAX_INPUTS:,}.")
    return centers, shares / shares.sum()


def read_components(centers: np.ndarray, shares: np.ndarray, sigma: Any, covariance: Any) -> tuple[Component, ...]:
    if (sigma is None) == (covariance is None):
        raise ConfigError("Set exactly one of scenario.sigma (the noise's deviation) and scenario.covariance.")
    means = centers.reshape(len(centers), -1)
    factors = _factors(covariance, *means.shape) if sigma is None else list(_deviations(sigma, centers))
    return tuple(map(Component, means, factors, shares.tolist()))


def _deviations(sigma: Any, centers: np.ndarray) -> np.ndarray:
    """(m, d)."""
    count, size = len(centers), centers[0].size
    values = read_array("sigma", sigma, several_columns=count > 1)
    if (values <= 0).any():
        raise ConfigError(f"Option scenario.sigma holds {values.min():g}. Give numbers above 0.")
    if values.shape == (count,) and count == size > 1:
        raise ConfigError(
            f"scenario.sigma is ambiguous: its {size} values could be for the inputs or for the components. "
            "Give a row for each component, with a value for each input."
        )
    if values.size == count * size and (count == 1 or len(values) == count):
        return values.reshape(count, size)
    if values.shape in ((count,), (count, 1)):
        return np.repeat(values.reshape(count, 1), size, axis=1)
    if values.size in (1, size):
        return np.broadcast_to(values.ravel(), (count, size)).copy()
    mixture = f", {count} for the components, or {count} rows of {size}" if count > 1 else ""
    raise ConfigError(f"scenario.sigma has shape {values.shape}. Give one number, or {size} for the inputs{mixture}.")


def _factors(covariance: Any, count: int, size: int) -> list[np.ndarray]:
    values = read_array("covariance", covariance, several_columns=True)
    if values.shape == (size, size) or values.size == size == 1:
        return [_factor(values.reshape(size, size))] * count
    if values.shape in ((count, size, size), (count * size, size)) or (size == 1 and values.size == count):
        return [_factor(each) for each in values.reshape(count, size, size)]
    mixture = ", or one such matrix for each component" if count > 1 else ""
    raise ConfigError(f"scenario.covariance has shape {values.shape}. Give a {size} by {size} matrix{mixture}.")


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


def read_box(bounds: Any, size: int) -> tuple[np.ndarray, np.ndarray] | None:
    """The lows and highs, each (d,)."""
    if bounds is None:
        return None
    if isinstance(bounds, list | tuple) and len(bounds) == 2:
        ends = [read_array("bounds", each, gaps=True) for each in bounds]
        pairs = all(end.shape == (2,) for end in ends)
        readings = [ends, list(np.transpose(ends))] if pairs else [ends]
    else:
        values = np.atleast_1d(read_array("bounds", bounds, several_columns=True, gaps=True))
        layouts = (values, values.T) if values.ndim == 2 else (values,)
        readings = [list(each) for each in layouts if len(each) == 2]
    boxes = [_box(low, high, size) for low, high in readings if {low.size, high.size} <= {1, size}]
    if not boxes:
        raise ConfigError(
            f"scenario.bounds must be [low, high], each one number or {size} of them, or else {size} rows of low, high."
        )
    valid = [box for box in boxes if (box[0] < box[1]).all()]
    if not valid:
        raise ConfigError(
            f"In scenario.bounds, the low end of x{np.argmin(boxes[0][0] < boxes[0][1])} is not below the high end. "
            "Are they swapped?"
        )
    if not np.array_equal(valid[0], valid[-1]):
        raise ConfigError(
            "scenario.bounds is ambiguous: 2 by 2 numbers could be [lows, highs] or a row for each input. "
            "Write [[[low0,low1]],[[high0,high1]]], with the extra brackets, or save an array of shape (2, 1, 2)."
        )
    return valid[0]


def _box(low: np.ndarray, high: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    low, high = (np.broadcast_to(np.ravel(end), size) for end in (low, high))
    return np.where(np.isnan(low), -np.inf, low), np.where(np.isnan(high), np.inf, high)
