"""Exponential tilts of a sum of independent terms, each a function of one standard normal coordinate.

Each coordinate's line is cut into narrow cells, and a tilt reweights whole cells. So any distribution
can be tilted, and the importance weights are exact for the tilt that is really drawn from.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

from ..geometry.boxes import Boxes, interval_masses

CELL = 0.01  # deviations
MIDDLES = np.arange(-3699.5, 3700) * CELL  # the normal tail underflows just beyond
EDGES = np.concatenate([[-np.inf], MIDDLES[1:] - CELL / 2, [np.inf]])
LOG_MASSES = np.log(interval_masses(EDGES[:-1], EDGES[1:]))
END_CELLS = 100  # a tilt that needs the last deviation of a tail has no finite normaliser
END_MASS = 1e-6


@dataclass(frozen=True)
class Terms:
    """`values`, (kinds, cells), holds each kind of term at `MIDDLES`; `kinds`, (d,), each coordinate's kind."""

    values: np.ndarray
    kinds: np.ndarray

    def tilted(self, theta: float) -> "Tilt":
        logs = LOG_MASSES + theta * self.values
        normalisers = logsumexp(logs, axis=1)
        return Tilt(self, theta, np.exp(logs - normalisers[:, None]), float(normalisers[self.kinds].sum()))

    def can_pass(self, level: float, side: int) -> bool:
        """Whether side * sum ever exceeds side * level."""
        return bool(side * level < (side * self.values).max(axis=1)[self.kinds].sum())

    def tilt_to(self, level: float, side: int) -> "Tilt":
        """The tilt that makes `level` the mean of the sum, for the event side * sum >= side * level.

        An event that is not rare gets no tilt. The sum must be able to pass the level.
        """
        from scipy.optimize import brentq

        def shortfall(size: float) -> float:
            return side * (level - self.tilted(side * size).mean())

        if shortfall(0) <= 0:
            return self.tilted(0)
        size = 1e-3 / max(float(np.abs(np.diff(self.values[:, len(MIDDLES) // 2 :: 100][:, :2])).max()), 1e-300)
        while shortfall(size) > 0:
            size *= 2
        root = brentq(shortfall, 0, size, xtol=1e-12 * size)
        # With a heavy tail the mean leaps past the level, and only the far side of the leap shows that tail.
        return self.tilted(side * (root if abs(shortfall(root)) <= 1e-3 * shortfall(0) else size))


@dataclass(frozen=True)
class Tilt:
    """The inputs' distribution reweighted by exp(`theta` times the sum)."""

    terms: Terms
    theta: float
    chances: np.ndarray  # (kinds, cells)
    log_normaliser: float

    def mean(self) -> float:
        return float((self.chances * self.terms.values).sum(axis=1)[self.terms.kinds].sum())

    def log_chernoff(self) -> float:
        """Minus the rate: the log of Chernoff's bound on the sum's passing its tilted mean."""
        return self.log_normaliser - self.theta * self.mean()

    def is_light_tailed(self) -> bool:
        ends = self.chances[:, :END_CELLS].sum(axis=1) + self.chances[:, -END_CELLS:].sum(axis=1)
        # A heavy tail lifts the last cells above their neighbours, however little mass they have yet.
        rising = (self.chances[:, 1] > self.chances[:, END_CELLS]) | (self.chances[:, -2] > self.chances[:, -END_CELLS])
        return bool((ends < END_MASS).all() and not rising.any())

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        cells = np.empty((count, len(self.terms.kinds)), dtype=int)
        for kind, chances in enumerate(self.chances):
            columns = self.terms.kinds == kind
            cells[:, columns] = rng.choice(len(chances), (count, int(columns.sum())), p=chances)
        return Boxes(EDGES[cells], EDGES[cells + 1]).draw_each(rng)

    def log_ratio(self, points: np.ndarray) -> np.ndarray:
        cells = np.searchsorted(EDGES, points, side="right") - 1
        return self.theta * self.terms.values[self.terms.kinds, cells].sum(axis=1) - self.log_normaliser
