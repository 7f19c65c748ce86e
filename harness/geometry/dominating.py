"""The dominating points of a sample."""

import numpy as np


def dominating_among(points: np.ndarray, most_points: int = 10, depth: float = 1.0) -> np.ndarray:
    """The nearest of `points`, (n, d), then the nearest outside its half-space, and so on.

    Each cut lies `depth` short of its point, as a sample is a rough boundary.
    """
    points = points[np.argsort(np.linalg.norm(points, axis=1), kind="stable")]
    found: list[np.ndarray] = []
    while len(points) and len(found) < most_points:
        found.append(nearest := points[0])
        distance = np.linalg.norm(nearest)
        points = points[points @ nearest < distance * (distance - depth)]
    return np.array(found)
