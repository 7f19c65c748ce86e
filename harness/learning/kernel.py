"""The covariance of a Gaussian process over standard coordinates, and its tuning by marginal likelihood."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import minimize

from ..statistics.mixture import squared_norms

USUAL_REACH = 3.0  # deviations; the trend's terms are about 1 this far out
OFFSET = 2.0  # the deviation of the constant term, for targets of about unit size
LENGTH_SCATTER, LENGTH_DOUBT = 0.8, 1.5  # prior deviations of the log lengths: among themselves, and of their mean
LOG_LENGTHS = (-2.3, 5.7)  # from a tenth of a deviation, to so long that an input is ignored
LOG_VARIANCES = ((-14.0, 7.0), (-12.0, 7.0), (-16.0, 5.0), (-18.0, -1.5), (-20.0, -2.0))  # keep matrices invertible
FIRST_LOG_VARIANCES = (0.0, -2.0, -4.0, -6.0, -10.0)
BENDS, LINEAR, RADIAL, RELATIVE_NOISE, NOISE = range(5)
DIRECTION_UNIT = 0.1  # the optimiser's step in a direction, which makes it as telling as one in a log length
EVALUATIONS, EVALUATIONS_WITH_DIRECTIONS = 20, 35  # a tuning starts from the last one, so it need not finish


@dataclass(frozen=True)
class Kernel:
    """Matérn 5/2 bends, on top of a trend that is linear in the inputs and in their squared norm.

    The bends have a length for each input, (d,), and also vary along `directions`, (d, r). Part of the noise grows
    with the target, so that points far from the boundary need only a loose fit. `least` bounds the `log_variances`,
    (5,), from below, and `most` from above.
    """

    log_lengths: np.ndarray
    log_variances: np.ndarray
    directions: np.ndarray
    least: np.ndarray
    most: np.ndarray

    @classmethod
    def first(cls, dimension: int, bends: bool = True, least_log_noise: float = -np.inf) -> "Kernel":
        least, most = np.array(LOG_VARIANCES).T
        least[NOISE], most[BENDS] = max(least[NOISE], least_log_noise), most[BENDS] if bends else least[BENDS]
        lengths, variances = np.full(dimension, _usual_log_length(dimension)), np.clip(FIRST_LOG_VARIANCES, least, most)
        return cls(lengths, variances, np.empty((dimension, 0)), least, most)

    @cached_property
    def variances(self) -> np.ndarray:
        return np.exp(self.log_variances)

    def between(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """For points, (m, d) and (n, d), their covariances without the noise, (m, n)."""
        covariances = _matern(_distances(self._embedded(first), self._embedded(second)))
        covariances *= self.variances[BENDS]
        covariances += self._trend(first) @ self._trend(second).T
        return covariances

    def diagonal(self, points: np.ndarray) -> np.ndarray:
        return self.variances[BENDS] + squared_norms(self._trend(points))

    def noise(self, sizes: np.ndarray) -> np.ndarray:
        """The variances of the noise in targets of these sizes."""
        return self.variances[RELATIVE_NOISE] * np.square(sizes) + self.variances[NOISE]

    def gradient(self, points: np.ndarray, centres: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Of `between(points, centres) @ weights`, (m, d)."""
        here, there, dimension = self._embedded(points), self._embedded(centres), points.shape[1]
        pulls = _matern_decline(_distances(here, there)) * (self.variances[BENDS] * weights)
        moves = pulls @ there - pulls.sum(axis=1, keepdims=True) * here
        bends = moves[:, :dimension] * np.exp(-self.log_lengths) + moves[:, dimension:] @ self.directions.T
        terms, (linear, radial) = weights @ self._trend(centres), self._trend_factors
        return bends + linear * terms[:dimension] + 2 * radial * terms[dimension] * points

    def tuned(self, points: np.ndarray, targets: np.ndarray, sizes: np.ndarray, slack: np.ndarray) -> "Kernel":
        """Nearer to the likeliest kernel. Each target has the noise for its size, and the variance `slack`."""
        dimension = len(self.log_lengths)

        def unpacked(vector: np.ndarray) -> Kernel:
            lengths, variances, directions = np.split(vector, [dimension, dimension + len(self.least)])
            directions = DIRECTION_UNIT * directions.reshape(self.directions.shape)
            return replace(self, log_lengths=lengths, log_variances=variances, directions=directions)

        limits = [LOG_LENGTHS] * dimension + list(zip(self.least, self.most, strict=True))
        found = minimize(
            lambda vector: unpacked(vector).loss(points, targets, sizes, slack),
            np.concatenate([self.log_lengths, self.log_variances, self.directions.ravel() / DIRECTION_UNIT]),
            jac=True,
            method="L-BFGS-B",
            bounds=limits + [(-np.inf, np.inf)] * self.directions.size,
            options={"maxfun": EVALUATIONS_WITH_DIRECTIONS if self.directions.size else EVALUATIONS, "ftol": 1e-4},
        )
        return unpacked(found.x)

    def loss(
        self, points: np.ndarray, targets: np.ndarray, sizes: np.ndarray, slack: np.ndarray
    ) -> tuple[float, np.ndarray]:
        """Minus the log posterior, and its gradient: Rasmussen and Williams' equation 5.9, with the priors."""
        dimension, embedded, trend = points.shape[1], self._embedded(points), self._trend(points)
        distances = _distances(embedded, embedded)
        bends = self.variances[BENDS] * _matern(distances)
        whitener = whitener_of(bends + trend @ trend.T + np.diag(self.noise(sizes) + slack))
        precision = whitener.T @ whitener
        weights = precision @ targets
        slopes = (precision - np.outer(weights, weights)) / 2  # of the loss, in each covariance

        pulls = slopes * _matern_decline(distances) * (2 * self.variances[BENDS])
        in_embedded = pulls @ embedded - pulls.sum(axis=1, keepdims=True) * embedded
        in_trend = np.einsum("nk,nk->k", slopes @ trend, trend)
        in_noises = np.array([slopes.diagonal() @ np.square(sizes), slopes.trace()]) * self.variances[RELATIVE_NOISE:]
        scatter = (self.log_lengths - self.log_lengths.mean()) / LENGTH_SCATTER
        shift = (self.log_lengths.mean() - _usual_log_length(dimension)) / LENGTH_DOUBT
        prior = (scatter @ scatter + shift**2 + dimension * np.square(self.directions).sum()) / 2
        gradient = [
            scatter / LENGTH_SCATTER
            + shift / (LENGTH_DOUBT * dimension)
            - np.einsum("nd,nd->d", in_embedded, embedded)[:dimension],
            [np.vdot(slopes, bends), in_trend[:dimension].sum(), in_trend[dimension], *in_noises],
            DIRECTION_UNIT * (points.T @ in_embedded[:, dimension:] + dimension * self.directions).ravel(),
        ]
        return float(targets @ weights / 2 - np.log(whitener.diagonal()).sum() + prior), np.concatenate(gradient)

    def _embedded(self, points: np.ndarray) -> np.ndarray:
        return np.hstack([points * np.exp(-self.log_lengths), points @ self.directions])

    @cached_property
    def _trend_factors(self) -> np.ndarray:
        usual = np.array([USUAL_REACH, USUAL_REACH**2 * np.sqrt(len(self.log_lengths))])
        return np.sqrt(self.variances[[LINEAR, RADIAL]]) / usual

    def _trend(self, points: np.ndarray) -> np.ndarray:
        linear, radial = self._trend_factors
        return np.column_stack([linear * points, radial * squared_norms(points), np.full(len(points), OFFSET)])


def whitener_of(covariances: np.ndarray) -> np.ndarray:
    """The inverse of the lower Cholesky factor, with as little added to the diagonal as rounding needs."""
    for jitter in (0.0, *np.geomspace(1e-13, 1, 14)):
        factor, failure = lapack.dpotrf(covariances + np.diag(jitter * covariances.diagonal()), lower=True, clean=True)
        if not failure:
            break
    return lapack.dtrtri(factor, lower=True)[0]


def squared_distances(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Between rows, (m, n). One product of matrices is several times faster than SciPy's `cdist`."""
    left = np.column_stack([-2 * first, squared_norms(first), np.ones(len(first))])
    squares = left @ np.column_stack([second, np.ones(len(second)), squared_norms(second)]).T
    return np.abs(squares, out=squares)


def _distances(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    squares = squared_distances(first, second)
    return np.sqrt(squares, out=squares)


def _matern(distances: np.ndarray) -> np.ndarray:
    values = distances / 3
    values += 1
    values *= distances
    values += 1
    values *= np.exp(-distances)
    return values


def _matern_decline(distances: np.ndarray) -> np.ndarray:
    """Minus its derivative, over the distance."""
    return (1 + distances) * np.exp(-distances) / 3


def _usual_log_length(dimension: int) -> float:
    return float(np.log(USUAL_REACH * np.sqrt(dimension / 5)))
