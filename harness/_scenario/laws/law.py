"""What every law offers, and the inversion of a law that has no quantile function of its own."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from ...geometry.boxes import score_of
from ...geometry.steps import Step

DEEPEST = 37.0  # deviations; the normal tail underflows just beyond
PROBES = np.arange(0.0, DEEPEST + 0.25, 0.5)
TOLERANCE = 1e-5  # relative error allowed in a tail probability
ROUNDING_STEPS = 8  # floats by which a quantile may be off: near the end of a support, no float is exact
LARGEST = 1e308


@contextmanager
def quiet() -> Iterator[None]:
    """SciPy warns freely in the far tails; the round trip judges its answers instead."""
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        yield


class Masses(NamedTuple):
    """The probabilities below, at and above each value. The two tails are apart, as 1 - p would lose the far one."""

    below: np.ndarray
    at: np.ndarray
    above: np.ndarray

    def scores(self, fractions: np.ndarray | float = 0.5) -> np.ndarray:
        """Normal scores, at these fractions of the way through each point mass."""
        return score_of(self.below + fractions * self.at, self.above + (1 - fractions) * self.at)


class Law:
    """Arrays of values have any shape whose last axis is the rows. A value is NaN where the law is undefined.

    Call the methods within `quiet`.
    """

    coordinates = 1
    is_ordered = True  # whether the value never falls as the first coordinate rises, and depends on no other
    is_continuous = True  # whether it is a continuous function of one coordinate
    is_flat = False  # whether it has many values about as likely as each other, as a selector does
    varies = False  # whether its parameters are arrays, with an entry for each row

    def to_physical(self, points: np.ndarray) -> np.ndarray:
        """Values for standard coordinates, (coordinates, ...)."""
        raise NotImplementedError

    def masses(self, values: np.ndarray) -> Masses:
        raise NotImplementedError

    def log_density(self, values: np.ndarray) -> np.ndarray:
        """Of the continuous part."""
        return np.full(values.shape, -np.inf)

    def to_standard(self, values: np.ndarray) -> np.ndarray:
        """Coordinates that give the values, if any do."""
        return self.masses(values).scores()[None]

    def outcomes(self) -> np.ndarray | None:
        """Every value, (m, 1) or (m, rows), if they are finitely many. Some may have no probability."""
        return None

    def steps(self, columns: Sequence[int]) -> list[Step]:
        """For those of its coordinates, at these `columns`, that only choose among a few values or parts."""
        return []

    def exact_depths(self, rows: int) -> np.ndarray:
        """How far, in deviations, the lower and the upper tail survive the round trip in every row."""
        depths = []
        for side in (-1, 1):
            values = self.to_physical(np.tile(side * PROBES[None, :, None], rows))
            slack, wanted = side * ROUNDING_STEPS * np.spacing(np.abs(values)), ndtr(-PROBES)[:, None]
            short, past = (self.masses(values + each)[1 + side] for each in (-slack, slack))
            exact = (short >= wanted * (1 - TOLERANCE)) & (past <= wanted * (1 + TOLERANCE))
            # A mass that collapses to 0 where the law goes on is rounding, not the tail.
            beyond = values + 4 * slack
            exact &= (past > 0) | ~(self.log_density(beyond) > -np.inf)
            exact |= np.isnan(values[0])
            depths.append(PROBES[np.logical_and.accumulate(exact.all(axis=1))].max(initial=0.0))
        return np.array(depths)


def on_rows(law: Law, method: Callable[[np.ndarray], np.ndarray], argument: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """`method(argument)` where the mask `rows` is set. A law that varies has to be given every row."""
    return np.asarray(method(argument))[..., rows] if law.varies else np.asarray(method(argument[..., rows]))


def reaches(law: Law, values: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """Whether each value is at least the quantile at its normal score."""
    below, at, above = law.masses(values)
    return np.where(scores > 0, above <= ndtr(-scores), below + at >= ndtr(scores))


def least_integer(holds: Callable[[np.ndarray], np.ndarray], low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """By bisection, the least from `low` to `high` at which `holds`, or else `high`."""
    while (open_ := low < high).any():
        middle = (low >> 1) + (high >> 1) + (low & high & 1)  # their sum could overflow
        held = holds(middle)
        low, high = np.where(open_ & ~held, middle + 1, low), np.where(open_ & held, middle, high)
    return high


def bisected(law: Law, scores: np.ndarray, guesses: np.ndarray) -> np.ndarray:
    """Quantiles where `guesses` are NaN, by bisecting the floats in their order. That takes 64 steps for any law."""
    if not (
        lacking := np.isnan(guesses) & ~np.isnan(scores) & ~np.isnan(law.masses(np.zeros(scores.shape)).below)
    ).any():
        return guesses
    wanted = scores if law.varies else scores[lacking]
    end = np.full(wanted.shape, LARGEST).view(np.int64)

    def floats(keys: np.ndarray) -> np.ndarray:
        return np.sign(keys) * np.abs(keys).view(float)

    found = floats(least_integer(lambda keys: reaches(law, floats(keys), wanted), -end, end))
    guesses[lacking] = found[lacking] if law.varies else found
    return guesses
