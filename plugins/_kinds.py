"""Which coordinates are alike, as the steps of a series or the same input of several vehicles are."""

import numpy as np

from harness import Scenario

PROBES = np.array([-1.0, 0.5, 2.0])  # deviations
LEAST_ALIKE = 4


def kinds_of(scenario: Scenario) -> np.ndarray:
    """A number for each coordinate, (d,). Laws that too few share are compared by their shape alone."""
    columns = np.array([place.start for place in scenario.layout.places.values()])
    values = scenario.to_physical(np.tile(PROBES[:, None], scenario.dimension))
    with np.errstate(all="ignore"):
        laws = np.nan_to_num(values[:, columns[scenario.transform.owners(scenario.dimension)]].T)
        shapes = np.nan_to_num((laws[:, 2] - laws[:, 1]) / (laws[:, 1] - laws[:, 0])).clip(-1e6, 1e6).round(6)
    _, kinds, counts = np.unique(laws, axis=0, return_inverse=True, return_counts=True)
    by_shape = len(counts) + np.unique(shapes, return_inverse=True)[1]
    return np.unique(np.where(counts[kinds] >= LEAST_ALIKE, kinds, by_shape), return_inverse=True)[1]
