"""Stage 1 of Deep-PrAE UB and LB: a classifier, and the threshold that makes it err on one side only."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri, ndtr, ndtri

from harness.geometry.boxes import Boxes
from harness.geometry.calibration import least_outside_hull
from harness.geometry.cover import cover_outside
from harness.geometry.hull import extreme_points, inside
from harness.hookspecs import Samples, Solver
from harness.learning.classifier import Classifier, fit_labels, fit_mass
from harness.learning.network import Network
from harness.statistics.mixture import Shifts, squared_norms

HULL_VALUES = 800  # points times inputs in the calibration, which has a binary variable for each
SPLITS = 1500
MOST_CORNERS = 3000
CENTRES = 200
DRAWS = 4000
NEGLECTED = 1e-3  # the probability outside the region that is learned, relative to that of the set
THRESHOLD_TOLERANCE = 1e-4  # given away for the solver's rounding; the network's slope is at most 1
HELD_OUT = 0.2


@dataclass(frozen=True)
class LearnedSet:
    """The points of the cube of `half_width` where the network's output is at least `threshold`."""

    network: Network
    threshold: float
    half_width: float = math.inf
    calibration: str = "empirical"  # or how the solver ended

    def holds(self, points: np.ndarray) -> np.ndarray:
        return (self.network(points)[:, 0] >= self.threshold) & (
            np.abs(points).max(axis=1) <= self.half_width
        )

    def mass_outside_cube(self) -> float:
        """An upper bound, by the union of the two tails of each coordinate."""
        return 2 * len(self.network.layers[0][0]) * float(ndtr(-self.half_width))


def calibrate_exactly(
    samples: Samples, outer: bool, width: int, solver: Solver, rng: np.random.Generator
) -> LearnedSet:
    """For samples whose larger coordinates are more dangerous: a set proven to hold all of the cube outside
    the safe hull if `outer`, and otherwise a set proven to lie inside the failing hull.

    The inner case is the outer one seen in a mirror, where the failing hull lies below its points.
    """
    mirror, dimension = (1 if outer else -1), samples.points.shape[1]
    hull = extreme_points(mirror * samples.points[samples.failed != outer])
    most_points = max(HULL_VALUES // dimension, 1)
    if not outer:  # a cover of the likely, safe region would pick its pivots for the wrong end
        hull = _likeliest_orthants(hull, most_points, rng)
    cover = cover_outside(hull, SPLITS, most_points)
    hull = cover.pivots  # leaving points out only shrinks a hull, so the proof stands
    regions = cover.boxes if outer else Boxes(np.full(hull.shape, -np.inf), hull)
    masses = np.maximum(regions.masses(), 1e-290)
    half_width = -float(ndtri(NEGLECTED * min(masses.sum(), 1) / (2 * dimension)))
    corners = mirror * np.maximum(cover.boxes.lower, -half_width)

    likeliest = np.argsort(-masses, kind="stable")[:CENTRES]
    centres = mirror * np.clip(0, regions.lower[likeliest], regions.upper[likeliest])
    draws, log_weights = _draws_toward(centres, rng)
    if not outer:  # at many inputs, a Gaussian draw never lands in an orthant
        draws[: DRAWS // 4] = -regions.draw(DRAWS // 4, rng) if regions.masses().any() else centres[0] + 1
        log_weights[: DRAWS // 4] = np.log(masses.sum())
    labelled = np.vstack([draws, corners[:MOST_CORNERS]])
    labels = np.concatenate(
        [inside(hull, mirror * draws) != outer, np.full(len(labelled) - len(draws), outer)]
    )
    model = Classifier(centres, width, monotone=True, rng=rng)
    fit_labels(model, labelled, labels, rng)
    if not outer:  # only what lies in the hull can be gained
        draws, log_weights = draws[labels[:DRAWS]], log_weights[labels[:DRAWS]]
    for _ in range(1 if len(corners) <= MOST_CORNERS else 2):
        hardest = np.argsort(mirror * model.export()(corners)[:, 0], kind="stable")[:MOST_CORNERS]
        fit_mass(model, corners[hardest], draws, log_weights, outer)

    network = model.export()
    seen = network if outer else network.mirrored()
    solution = least_outside_hull(seen.layers, hull, half_width, solver)
    # The network is monotone, so its least value at a corner of the cover is a second proven bound.
    proven = max(solution.bound, float(seen(mirror * corners).min()))
    least = min(proven, float(seen(np.full((1, dimension), half_width))[0, 0]) + 1)
    return LearnedSet(network, mirror * (least - THRESHOLD_TOLERANCE), half_width, solution.status)


def calibrate_empirically(samples: Samples, outer: bool, width: int, rng: np.random.Generator) -> LearnedSet:
    """A set that holds every simulated failure that matters if `outer`, and otherwise no such safe point."""
    norms, dimension = squared_norms(samples.points), samples.points.shape[1]
    nearest = math.sqrt(norms[samples.failed].min())
    matter = norms <= max(chdtri(dimension, max(NEGLECTED * ndtr(-nearest), 1e-300)), np.median(norms))
    samples = samples[matter | (norms <= nearest**2 + 1e-9)]
    taught = samples[rng.random(len(samples)) > HELD_OUT]  # a threshold from taught points alone is too kind
    model = Classifier(samples.points[samples.failed], width, monotone=False, rng=rng)
    fit_labels(model, taught.points, taught.failed, rng)
    network = model.export()
    outputs = network(samples.points)[:, 0]
    if outer:
        return LearnedSet(network, float(outputs[samples.failed].min(initial=0)) - THRESHOLD_TOLERANCE)
    return LearnedSet(network, float(outputs[~samples.failed].max(initial=0)) + THRESHOLD_TOLERANCE)


def _likeliest_orthants(hull: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """`count` points of `hull`, chosen greedily so that their hull keeps most of its probability."""
    orthants = Boxes(np.full(hull.shape, -np.inf), hull)
    if len(hull) <= count or orthants.masses().sum() == 0:
        return hull[:count]
    likeliest = hull[np.argsort(-orthants.masses(), kind="stable")[: 20 * count]]
    draws = orthants.draw(DRAWS // 2, rng)
    holds = np.array([(draws <= point).all(axis=1) for point in likeliest], dtype=np.float32)
    worth = 1 / np.maximum(holds.sum(axis=0), 1)  # a draw in many orthants is drawn that much more often
    chosen = []
    for _ in range(count):
        chosen.append(int((holds @ worth).argmax()))
        worth *= 1 - holds[chosen[-1]]
    return likeliest[np.unique(chosen)]


def _draws_toward(centres: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """An importance sample that is dense near `centres` and spans the way there from the median."""
    spanning = np.vstack([centres, centres * rng.random((len(centres), 1)), 0 * centres[:1]])
    shares = np.concatenate([np.full(len(centres), 0.6), np.full(len(centres), 0.35), [0.05 * len(centres)]])
    proposal = Shifts(spanning, shares / shares.sum())
    draws = proposal.draw(DRAWS, rng)
    return draws, -proposal.log_ratio(draws)
