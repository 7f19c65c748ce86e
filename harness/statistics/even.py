"""Draws that cover a proposal more evenly than independent ones, for integrals that cost no calls."""

from functools import cache

import numpy as np
from scipy.special import ndtri

from .mixture import Gaussian, Mixture, Proposal, Shifts, Slabs

MOST_EVEN = 6  # directions; a lattice gains little in more


def even_draws(proposal: Proposal, count: int, rng: np.random.Generator) -> np.ndarray:
    """Points, (count, d), over which the mean of any function is unbiased. They are not independent.

    Each component gets its share to within one point, from a randomly shifted Kronecker sequence.
    """
    if isinstance(proposal, Mixture):
        counts = _even_counts(proposal.shares, count, rng)
        return np.vstack([even_draws(*pair, rng) for pair in zip(proposal.components, counts, strict=True)])
    if isinstance(proposal, Slabs):
        components = np.repeat(np.arange(len(proposal.shares)), _even_counts(proposal.shares, count, rng))
        return proposal.at(components, even_normals(count, 1, rng)[:, 0], rng)
    if isinstance(proposal, Shifts) and proposal.centres.shape[1] <= MOST_EVEN:
        centres = np.repeat(proposal.centres, _even_counts(proposal.shares, count, rng), axis=0)
        return centres + even_normals(count, centres.shape[1], rng)
    if isinstance(proposal, Shifts) and (lengths := np.linalg.norm(proposal.centres, axis=1)).all():
        return even_draws(Slabs(proposal.centres / lengths[:, None], lengths, proposal.shares, 1.0), count, rng)
    if not isinstance(proposal, Gaussian):
        return proposal.draw(count, rng)
    dimension = len(proposal.mean)
    leading = np.column_stack([proposal.axes[:, np.argsort(proposal.variances)], proposal.mean])
    basis = np.linalg.qr(np.hstack([leading, np.eye(dimension, MOST_EVEN)])[:, : min(dimension, MOST_EVEN)])[0]
    noise = even_normals(count, basis.shape[1], rng) @ basis.T
    if dimension > MOST_EVEN:
        others = rng.standard_normal((count, dimension))
        noise += others - others @ basis @ basis.T
    return proposal.of_noise(noise)


def even_normals(count: int, dimension: int, rng: np.random.Generator) -> np.ndarray:
    """Each row on its own is standard normal."""
    levels = (rng.random(dimension) + np.arange(count)[:, None] * _steps(dimension)) % 1
    return ndtri(levels.clip(1e-16))


def _even_counts(shares: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    edges = np.floor(np.cumsum(shares) / shares.sum() * count + rng.random()).clip(max=count).astype(int)
    return np.diff(np.append(edges[:-1], count), prepend=0)


@cache
def _steps(dimension: int) -> np.ndarray:
    """The golden ratio for the first direction, which matters most, and roots of primes for the others."""
    return np.array([(5**0.5 - 1) / 2, *np.sqrt([2, 3, 7, 11, 13]) % 1])[:dimension]
