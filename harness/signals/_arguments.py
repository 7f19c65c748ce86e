"""Reading and checking the arguments of the driving measures."""

import numpy as np
from numpy.typing import ArrayLike

STANDSTILL = 1e-3  # m/s; a slower drift is taken as the rounding error of a road user that stands


def as_arrays(**arguments: ArrayLike) -> list[np.ndarray]:
    """Arrays of floats that can be broadcast together. Each keeps its shape, so that a constant stays cheap."""
    arrays = [_as_floats(name, value) for name, value in arguments.items()]
    try:
        np.broadcast(*arrays)
    except ValueError:
        shapes = ", ".join(f"{name} {each.shape}" for name, each in zip(arguments, arrays, strict=True) if each.ndim)
        raise ValueError(
            f"The shapes do not match: {shapes}. Put time on the last axis, and give a value for each call of a batch "
            "as a column, such as values[:, None]."
        ) from None
    return arrays


def _as_floats(name: str, value: ArrayLike) -> np.ndarray:
    try:
        array = np.asarray(value)
        if array.dtype.kind in "fiuO":
            floats = array.astype(float, copy=False)
            return np.where(value.mask, np.nan, floats) if isinstance(value, np.ma.MaskedArray) else floats
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} is not an array of numbers ({error}). Give numbers, in rows of one length.") from None
    if array.dtype == bool:  # read as a distance, "in contact" would be 1 m apart
        raise ValueError(f"{name} holds flags. Give numbers; for a distance, np.where(in_contact, -1.0, 1.0) will do.")
    raise ValueError(f"{name} holds values of type {array.dtype}. Convert them to real numbers in SI units.")


def refuse_negative(remedy: str, **arrays: np.ndarray) -> None:
    for name, array in arrays.items():
        if (array < 0).any():
            raise ValueError(f"{name} must not be negative, but is {np.nanmin(array):g}. {remedy}")


def known(*finite: np.ndarray, gap: np.ndarray | None = None) -> np.ndarray:
    """Where all the values can be used. Only a gap may be inf, which says that nobody is there."""
    usable = np.asarray(True) if gap is None else gap > -np.inf
    for array in finite:
        usable = usable & np.isfinite(array)
    return usable


def or_nan(values: np.ndarray, usable: np.ndarray) -> np.ndarray:
    """A number comes out as a NumPy float, and not as an array without axes."""
    return np.where(usable, values, np.nan)[()]
