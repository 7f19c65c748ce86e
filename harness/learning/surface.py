"""A quadratic response surface, which learns a smooth margin of many inputs from few calls."""

from dataclasses import dataclass

import numpy as np

ROWS_PER_TERM = 4  # with fewer, the fit follows the noise
MOST_TERMS = 700  # keeps a fit within a fraction of a second
MOST_INPUTS_CROSSED = 12  # past this, the products of pairs of inputs are left out


@dataclass(frozen=True)
class Surface:
    """Predicts minus the margin, so that a positive score is a failure."""

    constant: float
    linear: np.ndarray
    quadratic: np.ndarray  # symmetric (d, d), or its diagonal (d,)

    @classmethod
    def fit(cls, points: np.ndarray, margins: np.ndarray) -> "Surface | None":
        """Least squares that favours margins near 0. None if the inputs are too many for the points."""
        count, dimension = points.shape
        most_terms = min(count // ROWS_PER_TERM, MOST_TERMS)
        crossed = dimension <= MOST_INPUTS_CROSSED and (dimension + 1) * (dimension + 2) // 2 <= most_terms
        if 2 * dimension + 1 > most_terms:
            return None
        first, second = np.triu_indices(dimension) if crossed else np.diag_indices(dimension)
        terms = np.column_stack([np.ones(count), points, points[:, first] * points[:, second]])
        weights = 1 / (1 + np.square(margins / typical_margin(margins)))
        weighted = terms.T * weights
        fitted = np.linalg.lstsq(weighted @ terms, weighted @ -margins, rcond=1e-13)[0]
        quadratic = fitted[dimension + 1 :]
        if crossed:
            upper = np.zeros((dimension, dimension))
            upper[first, second] = quadratic
            quadratic = (upper + upper.T) / 2
        return cls(float(fitted[0]), fitted[1 : dimension + 1], quadratic)

    def score(self, points: np.ndarray) -> np.ndarray:
        return self.constant + points @ self.linear + np.einsum("nd,nd->n", self._bend(points), points)

    def gradient(self, points: np.ndarray) -> np.ndarray:
        return self.linear + 2 * self._bend(points)

    def _bend(self, points: np.ndarray) -> np.ndarray:
        return points @ self.quadratic if self.quadratic.ndim == 2 else points * self.quadratic


def typical_margin(margins: np.ndarray) -> float:
    """The median size of the margins that are not 0."""
    sizes = np.abs(margins[margins != 0])
    return float(np.median(sizes)) if len(sizes) else 1.0
