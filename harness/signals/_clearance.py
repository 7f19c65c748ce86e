"""The signed distance between rectangles in the plane."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ._arguments import as_arrays, known, or_nan, refuse_negative


@dataclass(frozen=True, eq=False)
class OrientedBox:
    """A road user or a zone, seen from above. Each field is a number, a trace (T,) or a batch (n, T).

    `x` and `y` (m) place its reference point, and `heading` (rad) turns it anticlockwise from the x axis. `length` (m)
    lies along the heading. The centre is `offset_x` (m) ahead of the reference point and `offset_y` (m) to its left,
    like the `Center` of an OpenSCENARIO `BoundingBox`.
    """

    x: ArrayLike
    y: ArrayLike
    heading: ArrayLike
    length: ArrayLike
    width: ArrayLike
    offset_x: ArrayLike = 0.0
    offset_y: ArrayLike = 0.0


class _Centred(NamedTuple):
    x: np.ndarray
    y: np.ndarray
    cos: np.ndarray
    sin: np.ndarray
    half_length: np.ndarray
    half_width: np.ndarray


@np.errstate(all="ignore")
def clearance(a: OrientedBox, b: OrientedBox) -> np.ndarray:
    """The distance (m) between two boxes, or minus the length of the shortest move that parts them if they overlap.

    The result has the shape of the boxes' fields, broadcast together.

    Source: the separating axis test in Gottschalk, "Collision Queries using Oriented Bounding Boxes".
    """
    if not (isinstance(a, OrientedBox) and isinstance(b, OrientedBox)):
        raise ValueError(
            f"clearance takes two boxes, but got {type(a).__name__} and {type(b).__name__}. "
            "Make each with OrientedBox(x, y, heading, length, width)."
        )
    names = OrientedBox.__dataclass_fields__
    fields = as_arrays(**{f"{own}.{name}": getattr(box, name) for own, box in (("a", a), ("b", b)) for name in names})
    first, second = _centred(*fields[: len(names)]), _centred(*fields[len(names) :])
    separation_a, squared_a = _seen_from(first, second)
    separation_b, squared_b = _seen_from(second, first)
    separation = np.maximum(separation_a, separation_b)
    # Apart, one of the two nearest points is a corner. The maximum keeps rounding from changing the sign.
    distance = np.maximum(np.sqrt(np.minimum(squared_a, squared_b)), separation)
    return or_nan(np.where(separation > 0, distance, separation), known(separation, *fields))


def _centred(*fields: np.ndarray) -> _Centred:
    x, y, heading, length, width, ahead, left = fields
    refuse_negative("Give the box's full size in metres, or 0 for a point.", length=length, width=width)
    cos, sin = np.cos(heading), np.sin(heading)
    return _Centred(x + ahead * cos - left * sin, y + ahead * sin + left * cos, cos, sin, length / 2, width / 2)


def _seen_from(own: _Centred, other: _Centred) -> tuple[np.ndarray, np.ndarray]:
    """The larger separation along the axes of `own`, and its squared distance to the nearest corner of `other`."""
    east, north = other.x - own.x, other.y - own.y
    x, y = east * own.cos + north * own.sin, north * own.cos - east * own.sin
    cos, sin = other.cos * own.cos + other.sin * own.sin, other.sin * own.cos - other.cos * own.sin
    nose_x, nose_y = other.half_length * cos, other.half_length * sin
    side_x, side_y = -other.half_width * sin, other.half_width * cos
    separation = np.maximum(
        abs(x) - own.half_length - (abs(nose_x) + abs(side_x)), abs(y) - own.half_width - (abs(nose_y) + abs(side_y))
    )
    squared = np.asarray(np.inf)
    for to_x, to_y in (nose_x + side_x, nose_y + side_y), (nose_x - side_x, nose_y - side_y):
        for corner_x, corner_y in (x + to_x, y + to_y), (x - to_x, y - to_y):
            beyond_x = np.maximum(abs(corner_x) - own.half_length, 0)
            beyond_y = np.maximum(abs(corner_y) - own.half_width, 0)
            squared = np.minimum(squared, beyond_x**2 + beyond_y**2)
    return separation, squared
