"""Sharpens a classifier along its boundary, by a cubic polyharmonic spline through the margins there."""

from dataclasses import dataclass

import numpy as np

from ..statistics.mixture import squared_norms
from .surface import typical_margin
from .surrogate import Model, errors, in_typical_units

MOST_INPUTS = 10  # past this the knots are too far apart
BAND_SHARE, LEAST_ROWS, MOST_ROWS = 0.3, 60, 2500  # of the samples, those nearest to the predicted boundary
MOST_KNOTS, ROWS_PER_KNOT = 240, 3
CHUNK = 512  # rows evaluated at once, so that the work stays in the cache


@dataclass(frozen=True)
class Sharpened:
    """The spline decides where the `model` scores within `band` of 0."""

    model: Model
    band: float
    knots: np.ndarray
    coefficients: np.ndarray

    def score(self, points: np.ndarray) -> np.ndarray:
        scores = self.model.score(points)
        near = np.flatnonzero(np.abs(scores) < self.band)
        for start in range(0, len(near), CHUNK):
            rows = near[start : start + CHUNK]
            scores[rows] = self.band * np.tanh(_terms(points[rows], self.knots) @ self.coefficients)
        return scores

    def gradient(self, points: np.ndarray) -> np.ndarray:
        return self.model.gradient(points)


def sharpened(model: Model, points: np.ndarray, margins: np.ndarray, rng: np.random.Generator) -> Model:
    """The model itself, unless the spline does better on points that only the model has seen."""
    if points.shape[1] > MOST_INPUTS:
        return model
    sizes = np.abs(model.score(points))
    rows = rng.permutation(np.argsort(sizes, kind="stable")[: min(int(BAND_SHARE * len(points)), MOST_ROWS)])
    if len(rows) < LEAST_ROWS or not errors(model, points[rows], margins[rows]):
        return model
    band, points, margins = float(sizes[rows].max()), points[rows], in_typical_units(margins[rows])
    held = len(rows) // 4
    trial = _fitted(model, band, points[held:], margins[held:])
    if errors(trial, points[:held], margins[:held]) >= errors(model, points[:held], margins[:held]):
        return model
    return _fitted(model, band, points, margins)


def _fitted(model: Model, band: float, points: np.ndarray, margins: np.ndarray) -> Sharpened:
    """Least squares that favours margins near 0."""
    knots = points[: min(len(points) // ROWS_PER_KNOT, MOST_KNOTS)]
    weights = 1 / np.hypot(1, margins / typical_margin(margins))
    terms = _terms(points, knots) * weights[:, None]
    sizes = np.linalg.norm(terms, axis=0) + 1e-300
    gram = (terms / sizes).T @ (terms / sizes)
    fitted = np.linalg.solve(gram + 1e-13 * np.eye(len(gram)), (terms / sizes).T @ (-margins * weights))
    return Sharpened(model, band, knots, fitted / sizes / 4)


def _terms(points: np.ndarray, knots: np.ndarray) -> np.ndarray:
    squares = np.maximum(squared_norms(points)[:, None] - 2 * points @ knots.T + squared_norms(knots), 0)
    return np.hstack([squares * np.sqrt(squares), points, np.ones((len(points), 1))])
