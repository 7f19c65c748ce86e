"""Stage 1 of Deep-PrAE UB and LB: a classifier, and the threshold that makes it err on one side only.

An inner set is found in a mirror. There the failures lie low, the classifier must be high wherever
they may not be, and the set is what stays below its threshold.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri, ndtr, ndtri

from harness.geometry.boxes import Boxes
from harness.geometry.calibration import least_outside_hull
from harness.geometry.cover import cover_outside
from harness.geometry.dominating import dominating_among
from harness.geometry.hull import best_coverers, extreme_points, inside
from harness.hookspecs import Samples, Solver
from harness.learning.classifier import Classifier, separate
from harness.learning.network import Network
from harness.models.graph import ReluGraph
from harness.search.dominating import DominatingPoints, Plan, dominating_points
from harness.search.regions import standard_region
from harness.statistics.mixture import Shifts, squared_norms

HULL_VALUES = 800  # points times inputs in the calibration, which has a binary variable for each
SPLITS = 3000
MOST_CORNERS = 4000
CENTRES = 200
DRAWS = 3000
NEGLECTED = 1e-3  # the probability outside the region that is learned, relative to that of the set
THRESHOLD_TOLERANCE = 1e-4  # given away for the solver's rounding; the network's slope is at most 1
HELD_OUT = 0.2
CUT_DEPTH = 0.05  # deviations; deep enough to spare near-duplicates of a point
SEARCH_NODES = 2000  # for each point
# The search may stop where the probability left beyond it is this many times that of the first half-space,
# because Stage 2 samples that shell too.
SHELL_RATIO = 100.0
FARTHEST = 40.0  # deviations; the normal tail has underflowed by here


@dataclass(frozen=True)
class LearnedSet:
    """The points of the cube of `half_width` where the network's output is at least `threshold`."""

    network: Network
    threshold: float
    half_width: float = math.inf
    calibration: str = "empirical"  # or how the solver ended

    def holds(self, points: np.ndarray) -> np.ndarray:
        return (self.network(points)[:, 0] >= self.threshold) & (np.abs(points).max(axis=1) <= self.half_width)

    def dominating_points(self, solver: Solver, most_points: int) -> DominatingPoints:
        """Those of the set without its cube (Deep-PrAE, Algorithm 1, Stage 2)."""
        region = standard_region(ReluGraph.dense(self.network.layers).combined(np.eye(1), -np.array([self.threshold])))

        def radius(distances: list[float]) -> float:
            if not distances:
                return FARTHEST
            shell_mass = min(max(SHELL_RATIO * ndtr(-distances[0]), 1e-300), 0.5)
            return min(FARTHEST, max(math.sqrt(chdtri(region.basis.shape[1], shell_mass)), distances[0] + 1))

        return dominating_points(region, solver, Plan(most_points, CUT_DEPTH, radius, max_nodes=SEARCH_NODES))

    def mass_outside_cube(self) -> float:
        """An upper bound, by the union of the two tails of each coordinate."""
        return 2 * len(self.network.layers[0][0]) * float(ndtr(-self.half_width))


def calibrate_exactly(
    samples: Samples, outer: bool, width: int, solver: Solver, rng: np.random.Generator
) -> LearnedSet:
    """A set proven to hold all of the cube outside the safe hull if `outer`, else to lie in the failing hull.

    In `samples`, larger coordinates must be more dangerous.
    """
    dimension = samples.points.shape[1]
    hull = extreme_points(samples.points[~samples.failed] if outer else -samples.points[samples.failed])
    most_points = max(HULL_VALUES // dimension, 1)
    cover = cover_outside(hull if outer else _likeliest_orthants(hull, most_points, rng), SPLITS, most_points)
    hull = cover.pivots  # leaving points out only shrinks a hull, so the proof stands
    regions = cover.boxes if outer else Boxes.below(hull)
    masses = regions.masses()
    half_width = -float(ndtri(NEGLECTED * np.clip(masses.sum(), 1e-290, 1) / (2 * dimension)))
    corners = np.maximum(cover.boxes.lower, -half_width)

    likeliest = np.argsort(-masses, kind="stable")[:CENTRES]
    centres = np.clip(0, regions.lower[likeliest], regions.upper[likeliest])
    if outer:
        draws, log_weights = _draws_toward(centres, rng)
        in_hull = inside(hull, draws)
        draws, log_weights = np.vstack([draws[in_hull], hull[:1]]), np.append(log_weights[in_hull], -1e3)
    else:
        draws, log_weights = regions.draw(DRAWS, rng), np.zeros(1)
    model = _monotone_classifier(hull.max(axis=0) if outer else hull[likeliest[0]], centres, outer, width, rng)
    hardest = np.argsort(model.export()(corners)[:, 0], kind="stable")[:MOST_CORNERS]
    separate(model, corners[hardest], draws, log_weights, outer)
    if len(corners) > MOST_CORNERS:
        missed = np.argsort(model.export()(corners)[:, 0], kind="stable")[:MOST_CORNERS]
        separate(model, corners[np.union1d(hardest[: MOST_CORNERS // 2], missed)], draws, log_weights, outer)

    network = model.export()
    solution = least_outside_hull(ReluGraph.dense(network.layers), hull, half_width, solver)
    # The network is monotone, so its least value at a corner of the cover is a second proven bound.
    proven = max(solution.bound, float(network(corners).min()))
    above_all = float(network(np.full((1, dimension), half_width))[0, 0]) + 1  # if the hull fills the cube
    return _learned(network, min(proven, above_all), outer, half_width, solution.status)


def calibrate_empirically(samples: Samples, outer: bool, width: int, rng: np.random.Generator) -> LearnedSet:
    """A set that holds every simulated failure that matters if `outer`, and otherwise no such safe point."""
    norms, dimension = squared_norms(samples.points), samples.points.shape[1]
    nearest = norms[samples.failed].min()
    neglected_beyond = chdtri(dimension, max(NEGLECTED * ndtr(-math.sqrt(nearest)), 1e-300))
    samples = samples[norms <= max(neglected_beyond, 2 * nearest if samples.failed.all() else nearest)]
    failures, safe = samples.points[samples.failed], samples.points[~samples.failed]
    centres = dominating_among(failures, CENTRES)
    anchors = np.resize(centres, (width, dimension))
    normals = anchors + 0.1 * rng.standard_normal(anchors.shape)
    if outer:
        high, model = failures, Classifier(normals, anchors / 2, monotone=False)
        draws, log_weights = _draws_toward(centres, rng)
    else:
        high, model = -safe, Classifier(normals, -2 * anchors, monotone=False)
        draws, log_weights = -failures, np.zeros(1)
    if len(high) == 0:  # nothing nearby is safe
        return LearnedSet(model.export(), -1e3)
    # A threshold from taught points alone would be too kind.
    taught = rng.permutation(high)[: min(math.ceil((1 - HELD_OUT) * len(high)), MOST_CORNERS)]
    separate(model, taught, draws[:DRAWS], log_weights, outer)
    network = model.export()
    return _learned(network, float(network(high).min()), outer, math.inf, "empirical")


def _learned(network: Network, least: float, outer: bool, half_width: float, calibration: str) -> LearnedSet:
    least -= THRESHOLD_TOLERANCE
    return LearnedSet(network if outer else network.mirrored(), least if outer else -least, half_width, calibration)


def _monotone_classifier(
    top: np.ndarray, centres: np.ndarray, outer: bool, width: int, rng: np.random.Generator
) -> Classifier:
    """Starts with a unit for each axis at the hull's `top`, and the rest across its likely boundary."""
    anchors = centres[np.resize(rng.permutation(len(centres)), width)]
    normals = np.abs(anchors) + 0.1
    axes = min(len(top), width * 2 // 3)
    normals[:axes], anchors[:axes] = np.eye(axes, len(top)) + 1e-3, top
    return Classifier(normals, anchors - (1.0 if outer else 0.5), monotone=True)


def _likeliest_orthants(hull: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """At most `count` points of `hull`, chosen greedily so that their hull keeps most of its probability."""
    masses = Boxes.below(hull).masses()
    if len(hull) <= count:
        return hull
    likeliest = hull[np.argsort(-masses, kind="stable")[: 20 * count]]
    # A draw that many orthants hold is drawn that much more often.
    return likeliest[best_coverers(likeliest, Boxes.below(likeliest).draw(DRAWS, rng), count, share_out=True)]


def _draws_toward(centres: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """An importance sample that is dense near `centres` and spans the way there from the median."""
    spanning = np.vstack([centres, centres * rng.random((len(centres), 1)), 0 * centres[:1]])
    shares = np.concatenate([np.full(len(centres), 0.6), np.full(len(centres), 0.3), [0.1 * len(centres)]])
    proposal = Shifts(spanning, shares / shares.sum())
    draws = proposal.draw(DRAWS, rng)
    return draws, -proposal.log_ratio(draws)
