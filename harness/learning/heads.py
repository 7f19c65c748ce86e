"""Recovers a union of failure modes from the margin alone, as the least of many sparse linear heads.

There is a head for each input and sign. Heads on inputs of one law also share weights: by position, for what all their
modes have in common, and by offset, for a mode that is another one moved along a series.
"""

from dataclasses import replace

import numpy as np

from .backprop import MOMENTUM, SQUARE_MOMENTUM, cosine_schedule
from .planes import Planes
from .surface import typical_margin
from .surrogate import Model, in_typical_units

LEAST_FAMILY = 4  # heads, with fewer of which sharing gains nothing
USUAL_DEPTH = 4.0  # the margin at likely inputs, so that a unit is about one deviation
FIRST_WEIGHT, LEAST_FIRST_PEAK = 0.5, 0.7
RATE, SHARING_RATE, OFFSET_RATE = (
    0.03,
    0.2,
    2.0,
)  # the last two are factors: on a sharing head's own weights, and offsets
HOTTEST, WARM, COLDEST = 0.25, 0.08, 0.02  # how softly the least head is taken: at first, on retraining, and at the end
SPARSITY = 1.0  # standard errors of a gradient, below which a weight stays at 0
SMALL_WEIGHT = 0.05  # past this a weight is hardly shrunk
HUBER_WIDTH = 0.05
KNOTS = np.array([-1.0, -2.0, -3.0], np.float32)  # where the link from score to margin may bend
LEAST_BATCH, MOST_BATCH, BATCHES_A_PASS = 32, 128, 16


class Heads:
    """`kinds`, (d,), numbers the coordinates so that those of one law are alike."""

    classifier: Model
    slope: Model

    def __init__(self, kinds: np.ndarray, rng: np.random.Generator) -> None:
        dimension, self._rng, self._unit = len(kinds), rng, 0.0
        inputs, signs = np.tile(np.arange(dimension), 2), np.repeat([0, 1], dimension)
        families = 2 * kinds[inputs] + signs
        sharing = np.bincount(families)[families] >= LEAST_FAMILY
        families = np.unique(np.where(sharing, families, -1), return_inverse=True)[1]
        self._members = (np.eye(families.max() + 1)[families].T * sharing).astype(np.float32)  # (families, heads)
        self._sharing = sharing.astype(np.float32)[:, None]
        self._places = (families * 2 * dimension + dimension - inputs)[:, None] + np.arange(dimension)  # in `moving`
        count = len(self._members)
        self._shapes = [(2 * dimension, dimension), (count * 2 * dimension,), (count, dimension)]
        self._shapes += [(2 * dimension,), (count,), (2 * dimension,), (count,), KNOTS.shape]
        self._flat = np.zeros(sum(int(np.prod(shape)) for shape in self._shapes), np.float32)
        own, moving, *_ = self._split(self._flat)
        heads, first = np.arange(2 * dimension), FIRST_WEIGHT * (1 - 2 * signs)
        own[heads, inputs], moving[self._places[heads, inputs]] = first * ~sharing, first * sharing
        self._rates = np.full_like(self._flat, OFFSET_RATE)
        own_rates, moving_rates, fixed_rates, *_ = self._split(self._rates)
        own_rates[:], moving_rates[:], fixed_rates[:] = np.where(sharing, SHARING_RATE, 1)[:, None], 1, 1
        self._weights = own.size + moving.size + fixed_rates.size  # how many of the numbers are shrunk

    def learn(self, points: np.ndarray, margins: np.ndarray, steps: int, parts: np.ndarray | None = None) -> None:
        norms, is_first = np.linalg.norm(points, axis=1), not self._unit
        if is_first:
            likely = margins[: 4 * MOST_BATCH][np.argsort(norms[: 4 * MOST_BATCH])[: min(len(margins) // 2, 200)]]
            self._unit = typical_margin(likely[np.isfinite(likely)]) / USUAL_DEPTH
        targets = -in_typical_units(margins, self._unit)
        targets = np.where(targets > 0, np.arcsinh(targets), np.maximum(targets, -4 * USUAL_DEPTH)).astype(np.float32)
        # Points near failing matter most, and points far out least.
        odds = 1 / np.hypot(1, targets) / np.maximum(norms / np.median(norms), 1) ** 4
        if is_first:
            _, _, _, offsets, _, peaks, *_ = self._split(self._flat)
            offsets += np.median(targets - replace(self._planes(), peaks=peaks + np.inf).score(points))
            # Only thin modes keep every failure shallow.
            peaks += np.log(max(LEAST_FIRST_PEAK, 2 * targets.max() - LEAST_FIRST_PEAK))
        self._train(points.astype(np.float32), targets, odds / odds.sum(), steps * (1 + is_first), is_first)
        self.classifier = self.slope = self._planes()

    def _split(self, flat: np.ndarray) -> list[np.ndarray]:
        """Views of the own, moving and fixed weights, own and shared offsets and peaks, and the link's log slopes."""
        pieces = np.split(flat, np.cumsum([np.prod(shape) for shape in self._shapes])[:-1])
        return [piece.reshape(shape) for piece, shape in zip(pieces, self._shapes, strict=True)]

    def _planes(self, views: list[np.ndarray] | None = None) -> Planes:
        own, moving, fixed, offsets, shared, peaks, shared_peaks, _ = views or self._split(self._flat)
        normals = own + self._sharing * moving[self._places] + self._members.T @ fixed
        peaks = np.exp(np.minimum(peaks + self._members.T @ shared_peaks, 10))
        return Planes(normals, offsets + self._members.T @ shared, peaks)

    def _train(self, points: np.ndarray, targets: np.ndarray, odds: np.ndarray, steps: int, is_first: bool) -> None:
        """Adam, with a shrinkage that follows each gradient's own noise, as that of the square-root lasso does."""
        size = int(np.clip(len(points) // BATCHES_A_PASS, LEAST_BATCH, MOST_BATCH))
        slopes, mean, square = (np.zeros_like(self._flat) for _ in range(3))
        views, slope_views, weights = self._split(self._flat), self._split(slopes), self._flat[: self._weights]
        shrinkage = np.float32(SPARSITY * np.sqrt(size * (odds @ odds))) * self._rates[: self._weights]
        heats = COLDEST + ((HOTTEST if is_first else WARM) - COLDEST) * np.linspace(1, 0, steps) ** 2
        schedule = zip(self._rng.choice(len(points), (steps, size), p=odds), heats.tolist(), strict=True)
        rates = cosine_schedule(RATE if is_first else RATE / 2, steps)
        for step, ((rows, heat), rate) in enumerate(zip(schedule, rates, strict=True), 1):
            self._slopes(views, points[rows], targets[rows], heat, slope_views)
            slopes += 1e-12  # keeps an idle head's averages from becoming denormal
            mean += (1 - MOMENTUM) * (slopes - mean)
            square += (1 - SQUARE_MOMENTUM) * (slopes * slopes - square)
            noise = np.sqrt(square)
            unbiased = rate * (1 - SQUARE_MOMENTUM**step) ** 0.5 / (1 - MOMENTUM**step)
            self._flat -= unbiased * self._rates * mean / (noise + 0.02)
            # A head that no point falls to keeps its weights, so that it can still catch a mode.
            cut = rate * shrinkage * np.minimum(5 * noise[: len(weights)], 1) / (1 + np.square(weights / SMALL_WEIGHT))
            weights -= np.minimum(np.maximum(weights, -cut), cut)

    def _slopes(
        self, views: list[np.ndarray], points: np.ndarray, targets: np.ndarray, heat: float, slopes: list[np.ndarray]
    ) -> None:
        """Write the gradient of a loss that gives up on large misses."""
        planes = self._planes(views)
        shares, is_past = planes.scores(points)
        top = shares.max(axis=1)
        shares = np.exp(np.maximum((shares - top[:, None]) / heat, -30))
        total = shares.sum(axis=1)
        top += heat * np.log(total)
        below, steepness = np.minimum(top[:, None] - KNOTS, 0), np.exp(views[-1])
        bends = np.diff(steepness, prepend=np.float32(1))
        misses = top + below @ bends - targets
        misses = np.clip(misses / HUBER_WIDTH, -1, 1) / (1 + misses * misses)
        shares *= (misses * (1 + (below < 0) @ bends) / total)[:, None]
        own, moving, fixed, offsets, shared, peaks, shared_peaks, link = slopes
        past = shares * is_past
        peaks[:] = 2 * past.sum(axis=0) * np.minimum(planes.peaks, 1)
        shares -= 2 * past
        np.matmul(shares.T, points, out=own)
        offsets[:] = shares.sum(axis=0)
        moving[:] = np.bincount(self._places.ravel(), (own * self._sharing).ravel(), len(moving))
        fixed[:], shared[:] = self._members @ own, self._members @ offsets
        shared_peaks[:] = self._members @ peaks
        link[:] = -np.diff(misses @ below, append=np.float32(0)) * steepness
