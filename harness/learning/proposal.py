"""An importance-sampling proposal for a predicted failure set."""

from functools import partial
from typing import cast

import numpy as np

from ..geometry.dominating import dominating_among
from ..geometry.steps import Steps
from ..statistics.fitting import fit_mixture
from ..statistics.mixture import Gaussian, Mixture, Proposal, Shifts, squared_norms
from ..statistics.weights import effective_size, relative, systematic_sample
from .choice import planes_of
from .particles import settle, starts_among, unit_vectors
from .strata import Stratified
from .surrogate import Model

PARTICLES = 1000
MOVES = 60
NEGLIGIBLE, SCATTER = 25.0, 5.0  # in squared distance; the second in its deviations within one mode
MOST_COMPONENTS, MOST_IN_A_STRATUM = 8, 3
POINTS_PER_INPUT = 8  # that each component needs
MOST_TANGENTS = 64
TRUST, HEDGE = 0.85, 0.25  # powers on the modes' probabilities, so that one that is underrated still gets draws
PILOT_DRAWS = 8000
FITTED_POINTS = 3000
MOST_VALUES = 4_000_000  # numbers in one array of particles or pilot draws


def fit_proposal(model: Model, failures: np.ndarray, rng: np.random.Generator, steps: Steps | None = None) -> Mixture:
    """A mixture close to the input distribution on the predicted set, with defensive components.

    `failures`, (n, d), are simulated failures in standard coordinates. Each region that holds one
    keeps a share of the mixture, whatever the model makes of it.
    """
    if (planes := planes_of(model)) is None:
        return _on_particles(model, failures, rng, steps)
    dimension, nearest = planes.normals.shape[1], float(planes.distances.min())
    wide = Gaussian.round(np.zeros(dimension), 1 + 1.5 * nearest**2 / dimension)
    parts: list[Proposal] = [planes.slabs(TRUST), planes.shifts(TRUST), planes.shifts(HEDGE, nearest + 0.5), wide]
    modes = Mixture(parts, np.array([0.37, 0.4, 0.2, 0.03]))
    if model is planes or not len(failures):
        return modes
    return Mixture([modes, _on_particles(model, failures, rng, steps)], np.array([0.6, 0.4]))


def _on_particles(model: Model, failures: np.ndarray, rng: np.random.Generator, steps: Steps | None) -> Mixture:
    dimension = failures.shape[1]
    rows = MOST_VALUES // dimension
    particles = settle(model, starts_among(failures, min(PARTICLES, rows), rng), 1.0, MOVES, rng)
    # A particle that is still far out carries no probability, and would drag a component after it.
    norms = squared_norms(particles)
    particles = particles[norms < np.quantile(norms, 0.05) + NEGLIGIBLE + SCATTER * np.sqrt(2 * dimension)]
    cover = fitted = _fit(particles, np.ones(len(particles)), rng)
    tangents = _tangents(model, particles)
    # As wide as puts the nearest failures at a typical distance from the median.
    reach = float(np.quantile(squared_norms(particles), 0.1))
    wide = Gaussian.round(np.zeros(dimension), max(1.5 * reach / dimension, 1.0))

    def by_stratum(points: np.ndarray, weights: np.ndarray) -> Stratified | None:
        return Stratified.fit(steps, points, weights, partial(_fit, rng=rng, least=1)) if steps else None

    strata = every_stratum = by_stratum(particles, np.ones(len(particles)))

    def defended(core: Mixture, strata: Stratified | None) -> Mixture:
        parts: list[Proposal] = [*(each(core) for each in (NARROW, BROAD)), BROAD(cover), tangents, wide]
        mixture = Mixture(parts, np.array([0.5, 0.2, 0.1, 0.15, 0.05]))
        if not (strata and every_stratum):
            return mixture
        shares = strata.covered * np.array([0.45, 0.2, 0.15])
        parts = [strata.mapped(NARROW), strata.mapped(BROAD), every_stratum.mapped(BROAD), mixture]
        return Mixture(parts, np.append(shares, 1 - shares.sum()))

    for _ in range(2):  # particles show where the set is, and weighted draws how much each part matters
        proposal = defended(fitted, strata)
        pilot = proposal.draw(min(PILOT_DRAWS, rows), rng)
        pilot = pilot[model.score(pilot) > 0]
        if len(pilot) == 0:
            break
        weights = relative(-proposal.log_ratio(pilot))
        weights = np.minimum(weights, weights.mean() * np.sqrt(len(weights)))  # Ionides' truncation
        kept, copies = np.unique(systematic_sample(FITTED_POINTS * weights / weights.sum(), rng), return_counts=True)
        fitted, strata = _fit(pilot[kept], copies.astype(float), rng), by_stratum(pilot[kept], copies.astype(float))
    return defended(fitted, strata)


def _fit(points: np.ndarray, weights: np.ndarray, rng: np.random.Generator, least: int = 2) -> Mixture:
    affordable = int(effective_size(weights) / (POINTS_PER_INPUT * points.shape[1]))
    return fit_mixture(
        points, weights, int(np.clip(affordable, least, MOST_COMPONENTS if least > 1 else MOST_IN_A_STRATUM)), rng
    )


def _broadened(mixture: Mixture, factor: float, least: float) -> Mixture:
    return Mixture([cast(Gaussian, each).broadened(factor, least) for each in mixture.components], mixture.shares)


NARROW, BROAD = partial(_broadened, factor=1.1, least=0.0), partial(_broadened, factor=1.5, least=1.0)


def _tangents(model: Model, particles: np.ndarray) -> Shifts:
    """Dominating points of the half-spaces that touch the score's level sets at the particles.

    They are thinned so that each failure mode has one before any has many.
    """
    normals = unit_vectors(model.gradient(particles))
    depths = np.maximum(np.einsum("nd,nd->n", normals, particles), 0)
    centres = dominating_among(normals * depths[:, None], MOST_TANGENTS)
    return Shifts(centres, np.full(len(centres), 1 / len(centres)))
