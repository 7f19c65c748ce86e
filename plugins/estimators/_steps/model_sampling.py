"""How `white_box` samples, given the dominating points of each component."""

import math
from collections.abc import Callable

import numpy as np
from scipy.special import log_ndtr

from harness.hookspecs import Run, Samples
from harness.models.known import KnownModel
from harness.statistics.binomial import exact_upper
from harness.statistics.known_set import Stratified, dominating_mixture
from harness.statistics.mixture import Proposal
from harness.statistics.weights import hedged_shares

from .known_model import CUT_DEPTH, ComponentSearch, may_fail
from .weighted import BATCH_VALUES, Weighed

PILOT_DRAWS = 2000
THIN = 0.1  # if fewer draws than this may fail, it pays to screen them
MOST_DRAWS_PER_CALL = 40
MOST_VALUES = 30_000_000  # numbers in all the screened draws, which bounds the time


def proposal_at(model: KnownModel, searches: list[ComponentSearch]) -> tuple[Proposal, float]:
    """A proposal, and the largest weight that it gives to any failure."""
    parts, largest, log_masses = [], [], []
    for each, component in zip(searches, model.components, strict=True):
        found, points = each.found, np.vstack([each.found.points, each.guesses])
        part, most = dominating_mixture(points, CUT_DEPTH, found.basis, found.reach)
        nearest = np.linalg.norm(points, axis=1).min() if len(points) else found.reach
        parts.append(part)
        largest.append(most * component.share)
        log_masses.append(np.log(component.share) + log_ndtr(-nearest))
    if len(parts) == 1:
        return parts[0], largest[0]
    shares = hedged_shares(np.array(log_masses))
    return Stratified(parts, shares, model.component_edges()), float((largest / shares).max())


def screened_terms(
    run: Run, model: KnownModel, proposal: Proposal, calls: int, observe: Callable[[Samples], None]
) -> tuple[list[Weighed], bool]:
    """Terms for extra draws, which are simulated only if they may fail. There are none unless failures are thin.

    The number of draws is fixed before any is seen. Also returns whether the calls ran out, which is very unlikely.
    """
    evaluator, dimension = run.evaluator, run.scenario.dimension
    pilot = min(PILOT_DRAWS, BATCH_VALUES // dimension)
    share = exact_upper(int(may_fail(model, proposal.draw(pilot, run.rng)).sum()), pilot, 1e-4)
    affordable = (calls - 4 * math.sqrt(calls)) / share
    draws = int(min(affordable, MOST_DRAWS_PER_CALL * evaluator.budget, MOST_VALUES / dimension))
    parts, undecided, batch = [], False, BATCH_VALUES // dimension
    for start in range(0, draws if share < THIN and draws > calls else 0, batch):
        evaluator.announce("importance sampling")
        points = proposal.draw(min(batch, draws - start), run.rng)
        simulated, left_over = np.split(np.flatnonzero(may_fail(model, points)), [calls])
        observe(samples := evaluator.evaluate(points[simulated]))
        calls -= len(simulated)
        margins, faulty = np.full(len(points), np.inf), np.zeros(len(points), dtype=bool)
        margins[simulated], faulty[simulated] = samples.margins, samples.faulty
        parts.append(Weighed.of(Samples(points, margins, faulty), proposal))
        undecided |= len(left_over) > 0
    return parts, undecided
