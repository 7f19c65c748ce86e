"""An importance-sampling proposal for a predicted failure set."""

from typing import cast

import numpy as np

from ..geometry.dominating import dominating_among
from ..statistics.fitting import fit_mixture
from ..statistics.mixture import Gaussian, Mixture, Proposal, Shifts, squared_norms
from ..statistics.weights import effective_size, relative, systematic_sample
from .particles import settle, starts_among, unit_vectors
from .surrogate import Model

PARTICLES = 1000
MOVES = 60
MOST_COMPONENTS = 8
POINTS_PER_INPUT = 8  # that each component needs
MOST_TANGENTS = 64
PILOT_DRAWS = 8000
FITTED_POINTS = 3000
MOST_VALUES = 4_000_000  # numbers in one array of particles or pilot draws


def fit_proposal(model: Model, failures: np.ndarray, rng: np.random.Generator) -> Mixture:
    """A mixture close to the input distribution on the predicted set, with defensive components.

    `failures`, (n, d), are simulated failures in standard coordinates. Each region that holds one
    keeps a share of the mixture, whatever the model makes of it.
    """
    dimension = failures.shape[1]
    rows = MOST_VALUES // dimension
    particles = settle(model, starts_among(failures, min(PARTICLES, rows), rng), 1.0, MOVES, rng)
    cover = fitted = _fit(particles, np.ones(len(particles)), rng)
    tangents = _tangents(model, particles)
    # As wide as puts the nearest failures at a typical distance from the median.
    reach = float(np.quantile(squared_norms(particles), 0.1))
    wide = Gaussian.round(np.zeros(dimension), max(1.5 * reach / dimension, 1.0))

    def defended(core: Mixture) -> Mixture:
        parts: list[Proposal] = [
            _broadened(core, 1.1, 0.0),
            _broadened(core, 1.5, 1.0),
            _broadened(cover, 1.5, 1.0),
            tangents,
            wide,
        ]
        return Mixture(parts, np.array([0.5, 0.2, 0.1, 0.15, 0.05]))

    for _ in range(2):  # particles show where the set is, and weighted draws how much each part matters
        proposal = defended(fitted)
        pilot = proposal.draw(min(PILOT_DRAWS, rows), rng)
        pilot = pilot[model.score(pilot) > 0]
        if len(pilot) == 0:
            break
        weights = relative(-proposal.log_ratio(pilot))
        weights = np.minimum(weights, weights.mean() * np.sqrt(len(weights)))  # Ionides' truncation
        kept, copies = np.unique(systematic_sample(FITTED_POINTS * weights / weights.sum(), rng), return_counts=True)
        fitted = _fit(pilot[kept], copies.astype(float), rng)
    return defended(fitted)


def _fit(points: np.ndarray, weights: np.ndarray, rng: np.random.Generator) -> Mixture:
    affordable = int(effective_size(weights) / (POINTS_PER_INPUT * points.shape[1]))
    return fit_mixture(points, weights, int(np.clip(affordable, 2, MOST_COMPONENTS)), rng)


def _broadened(mixture: Mixture, factor: float, least: float) -> Mixture:
    return Mixture([cast(Gaussian, each).broadened(factor, least) for each in mixture.components], mixture.shares)


def _tangents(model: Model, particles: np.ndarray) -> Shifts:
    """Dominating points of the half-spaces that touch the score's level sets at the particles.

    They are thinned so that each failure mode has one before any has many.
    """
    normals = unit_vectors(model.gradient(particles))
    depths = np.maximum(np.einsum("nd,nd->n", normals, particles), 0)
    centres = dominating_among(normals * depths[:, None], MOST_TANGENTS)
    return Shifts(centres, np.full(len(centres), 1 / len(centres)))
