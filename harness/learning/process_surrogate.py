"""A surrogate for few calls: a Gaussian process of one margin, which knows how sure it is."""

import numpy as np

from .gaussian_process import GaussianProcess
from .margin_views import Fit, Views
from .surface import typical_margin

MOST_ROWS, MOST_HINTS = 400, 150  # a prediction costs the square of the rows
CHOOSING_GROWTH = 1.4  # of the calls between two choices of a view, each of which tunes them all
OPENING = 12  # calls, the first, which set the margin's scale before the later ones gather at 0
LARGEST, SMALLEST = 1e9, 1e-30  # in typical margins
HINT_GAP = 0.3  # deviations between the hints and the calls, along a coordinate of their own


class ProcessSurrogate:
    """After `learn`, it is its own `classifier` and `slope`. Points are in standard coordinates, (n, d)."""

    def __init__(
        self, dimension: int, rng: np.random.Generator, hints: tuple[np.ndarray, np.ndarray] | None = None
    ) -> None:
        """`hints` are points and the margins to expect there. The kernel learns how far the calls follow them."""
        self.classifier = self.slope = self
        self._rng, self._chosen_at = rng, 0
        points, margins = hints or (np.empty((0, dimension)), np.empty(0))
        rows = self._thinned(_ranks(np.abs(margins)) + _ranks(np.linalg.norm(points, axis=1)), MOST_HINTS)
        self._has_hints = bool(len(rows))
        self._hints = self._placed(points[rows], HINT_GAP), margins[rows]
        self._views = Views(dimension + self._has_hints, rng)
        self._fit: Fit | None = None

    @property
    def fit(self) -> Fit:
        assert self._fit, "It has not learned yet."
        return self._fit

    def learn(self, points: np.ndarray, margins: np.ndarray, steps: int = 0) -> None:
        """From all samples so far. The view is chosen anew whenever the calls have grown enough.

        Any `steps` say that the model is about to be used. All views are then tried, but one that has not steered
        the calls must be far better to take over, as they have not settled its doubts.
        """
        opening = np.abs(margins[np.isfinite(margins) & (margins != 0)][:OPENING])
        unit, seen = typical_margin(opening), len(points)
        least = float(np.sort(opening)[:2][-1]) / unit if len(opening) else 1.0
        rows = np.sort(np.unique(np.column_stack([points, margins]), axis=0, return_index=True)[1])
        if len(rows) > MOST_ROWS:
            wrongness = np.where(margins > 0, 1, -1) * self.score(points) if self._fit else -np.abs(margins)
            rows = rows[self._thinned(-wrongness[rows], MOST_ROWS)]
        points = np.vstack([self._placed(points[rows]), self._hints[0]])
        margins, judged = _in_units(np.append(margins[rows], self._hints[1]), unit), np.arange(len(points)) < len(rows)
        fit = self._fit and Fit.of(self._views.tuned(self._fit.view, points, margins), points, margins, judged)
        is_due = seen >= CHOOSING_GROWTH * self._chosen_at
        if steps or is_due or not fit:
            best, self._chosen_at = self._views.best(points, margins, judged, max(least, SMALLEST)), seen
            fit = fit if fit and steps and not best.is_far_better_than(fit) else best
        self._fit = fit

    def score(self, points: np.ndarray) -> np.ndarray:
        return self._process.score(self._placed(points))

    def gradient(self, points: np.ndarray) -> np.ndarray:
        return self._process.gradient(self._placed(points))[:, : points.shape[1]]

    def safety(self, points: np.ndarray) -> np.ndarray:
        """By how many of its own deviations each predicted margin lies above 0, (n,)."""
        return self._process.safety(self._placed(points))

    def correlations(self, points: np.ndarray) -> np.ndarray:
        """Of the errors of the predictions, (n, n)."""
        return self._process.correlations(self._placed(points))

    @property
    def _process(self) -> GaussianProcess:
        return self.fit.process

    def _placed(self, points: np.ndarray, gap: float = 0.0) -> np.ndarray:
        return np.column_stack([points, np.full(len(points), gap)]) if self._has_hints else points.astype(float)

    def _thinned(self, order: np.ndarray, most: int) -> np.ndarray:
        """At most so many rows: half of them the first by `order`, and half at random."""
        first, others = np.split(np.argsort(order, kind="stable"), [most // 2])
        return np.sort(np.append(first, self._rng.permutation(others)[: most - len(first)]))


def _ranks(values: np.ndarray) -> np.ndarray:
    return np.argsort(values, kind="stable").argsort()


def _in_units(margins: np.ndarray, unit: float) -> np.ndarray:
    with np.errstate(over="ignore"):
        sizes = np.clip(np.abs(margins) / unit, SMALLEST, LARGEST)
    return np.where(np.isinf(margins), margins, np.sign(margins) * sizes)
