"""Puts criteria in different units on one scale, so that none drowns another. A scale changes no sign."""

from dataclasses import replace

import numpy as np

from .._scenario.details import Details, least
from .._scenario.judge import Judge
from .._scenario.robustness import TINY
from .samples import Samples

FIRST = 8  # calls, which are likely ones, whose margins give a criterion's unit


class Scales:
    """Each of several criteria is measured in its usual margin, which is fixed as soon as some calls have shown it."""

    def __init__(self, judge: Judge | None) -> None:
        count = len(judge.criteria) if judge else 0
        self._owners = judge.owners if judge else None
        self._units = np.full(count, np.nan if count > 1 else 1.0)

    def samples(self, points: np.ndarray, margins: np.ndarray, details: Details | None) -> Samples:
        """For margins as the journal has them, in which a fault is NaN."""
        if details is None or details.criteria is None or not len(self._units):
            return Samples.of(points, margins, details and replace(details, outputs=None))
        # A fault that has criteria, which all hold or of which one fails, is an error that a retry hid.
        hidden = np.isnan(margins) & ~np.isnan(least(details.criteria))
        criteria = np.where(hidden[:, None], np.nan, details.criteria)
        criteria[criteria == TINY] = np.inf  # a tie, as of a speed that stays at 0, says nothing of how near failure is
        for column in np.flatnonzero(np.isnan(self._units)):
            sizes = np.abs(criteria[:, column])
            if len(sizes := sizes[(sizes > 0) & (sizes < np.inf)][:FIRST]):
                self._units[column] = np.median(sizes)
        with np.errstate(over="ignore", under="ignore"):
            scaled = np.where(criteria > 0, np.maximum(criteria / self._known, 1e-300), criteria / self._known)
        details = Details(len(points), scaled, details.severity, details.parts, owners=self._owners)
        return Samples.of(points, least(scaled), details)

    def margins(self, samples: Samples) -> np.ndarray:
        """The least of each call's criteria, in their own units."""
        if samples.details is None or samples.details.criteria is None:
            return samples.margins
        return least(samples.details.criteria * self._known)

    @property
    def _known(self) -> np.ndarray:
        return np.nan_to_num(self._units, nan=1.0)
