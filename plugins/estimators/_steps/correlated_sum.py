"""A proposal for one limit of a sum of correlated terms, whose exponential tilt has no product form.

The declared sum is a model that costs no calls, so a mixture is fitted to where it passes the limit. A single
shift would miss the ways in which one skewed term gets there alone.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

from harness.learning.particles import climb
from harness.learning.proposal import fit_proposal
from harness.statistics.mixture import Gaussian, Proposal
from harness.statistics.tilting import CELL, MIDDLES, Terms

from .weighted import COMMON

STARTS = 1000
PILOT_DRAWS = 4000
MOST_VALUES = 2_000_000  # numbers in one array of draws


@dataclass(frozen=True)
class Aim:
    """A proposal for one limit, and the log of about that limit's probability. `theta` is an exponential tilt's."""

    proposal: Proposal
    log_mass: float
    theta: float | None


@dataclass(frozen=True)
class Excess:
    """How far the sum is past `level`, on its `side`. `mixing`, (d, d), maps coordinates to the terms' own."""

    terms: Terms
    mixing: np.ndarray
    level: float
    side: int

    def score(self, points: np.ndarray) -> np.ndarray:
        values, rises, along = self._pieces(points)
        return self.side * ((values + along * rises).sum(axis=1) - self.level)

    def gradient(self, points: np.ndarray) -> np.ndarray:
        rises = self._pieces(points)[1]
        return self.side * (rises / np.maximum(np.abs(rises).max(axis=1, keepdims=True), 1e-300)) @ self.mixing.T

    def _pieces(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each term, the tabulated value before it, the rise to the next, and the share of the way there."""
        positions = np.clip((points @ self.mixing - MIDDLES[0]) / CELL, 0, len(MIDDLES) - 2)
        cells, kinds = positions.astype(int), self.terms.kinds
        values = self.terms.values[kinds, cells]
        return values, self.terms.values[kinds, cells + 1] - values, positions - cells


def aim_at(excess: Excess, rng: np.random.Generator) -> Aim | None:
    """None if no search gets past the limit."""
    dimension = len(excess.mixing)
    rows = MOST_VALUES // dimension
    starts = rng.standard_normal((min(STARTS, rows), dimension))
    if (share := float((excess.score(starts) > 0).mean())) > COMMON:
        return Aim(Gaussian.round(np.zeros(dimension)), float(np.log(share)), 0.0)
    ends = climb(excess, starts)
    if not (past := excess.score(ends) > 0).any():
        return None
    proposal = fit_proposal(excess, ends[past], rng)
    pilot = proposal.draw(min(PILOT_DRAWS, rows), rng)
    if len(hits := pilot[excess.score(pilot) > 0]) == 0:
        return None
    return Aim(proposal, float(logsumexp(-proposal.log_ratio(hits)) - np.log(len(pilot))), None)
