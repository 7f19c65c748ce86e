"""Ways to show a margin to a Gaussian process, and the choice among them by leave-one-out."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy.special import ndtr

from .gaussian_process import TINY, GaussianProcess, Targets
from .kernel import RELATIVE_NOISE, Kernel

MOST_TUNED = 180  # rows; a tuning costs their cube
DIRECTIONS, MOST_INPUTS_FOR_DIRECTIONS = 3, 30  # with more inputs, the directions have more numbers than the calls
FIRST_DIRECTION, FAINT_DIRECTION = 0.3, 0.05  # per deviation; a direction of length 0 has no gradient to grow by
LEAST_INPUTS_FOR_TREND = 6  # with fewer, the calls soon show whether there are bends
NEAR = 3.0  # units, past which the `near` view takes a margin as ever more of a hint
FARTHEST = 30.0  # units, at which that view cuts a margin off
JUDGED_SHARE = 0.6  # of the margins, those nearest 0, by which the views are compared
FREEDOM = 4  # of the Student's t that scores a held-out margin, so that one outlier does not decide
LEAST_SIGN_CHANCE = 0.002  # likewise for a held-out sign
POOR_SIGNS = -3.0  # the log score of the held-out signs, below which a view of the signs alone is worth trying
SIGNS_LEAD = 1.0  # in that log score, which the signs alone need, as they throw so much away
CLEAR_LEAD = 15.0  # in log score, which is more than retuning alone moves it
LEAST_LOG_SIGN_NOISE = -11.0  # signs alone would drive the noise to 0


@dataclass(frozen=True)
class View:
    """How margins become targets, and the kernel that was last tuned to them.

    `plain` keeps the margin, `compressed` takes its inverse hyperbolic sine, `near` trusts it only near 0, and `signs`
    keeps only the sign of a safe or repeated margin. An infinite margin, or one of just 0, is a sign in every view.
    """

    warp: Literal["plain", "compressed", "near", "signs"]
    kernel: Kernel
    directions: int = 0
    unit: float = 1.0  # of the margin
    size: float = 1.0  # of the compressed margin

    def scaled_to(self, margins: np.ndarray, least: float) -> "View":
        """`least` is a margin that was small before the calls began to gather at the boundary."""
        sizes = np.abs(margins[exact := ~self._are_signs(margins)])
        if not exact.any():
            return self
        if self.warp == "plain":
            return replace(self, unit=_root_mean_square(sizes))
        if self.warp == "near":
            return replace(self, unit=max(2 * float(np.median(sizes)), least))
        if self.warp == "signs":
            return replace(self, unit=float(np.median(sizes)))
        unit = max(float(np.quantile(sizes, 0.3)), least / 3)
        return replace(self, unit=unit, size=_root_mean_square(np.arcsinh(sizes / unit)))

    def targets(self, points: np.ndarray, margins: np.ndarray) -> tuple[Targets, np.ndarray]:
        """With the log of each target's slope in its margin, (n,), which makes the views' densities comparable."""
        are_signs, sides = self._are_signs(margins), np.where(margins > 0, 1.0, -1.0)
        if self.warp == "near":  # a deep failure may be all that shows of a steep failure mode, so its sign must hold
            are_signs |= margins < -NEAR * self.unit
        values, slack = np.where(are_signs, 0.0, margins) / self.unit, np.zeros(len(margins))
        log_slopes = np.full(len(margins), -np.log(self.unit * self.size))
        if self.warp == "near":
            values = values.clip(-FARTHEST, FARTHEST)
            slack = (values / NEAR) ** 6
        elif self.warp != "plain":
            values, log_slopes = np.arcsinh(values) / self.size, log_slopes - np.log(np.hypot(values, 1))
        return Targets(points, np.where(are_signs, sides, values), slack + are_signs, sides * are_signs), log_slopes

    def _are_signs(self, margins: np.ndarray) -> np.ndarray:
        if self.warp != "signs":
            return np.isinf(margins) | (margins == 0)
        _, places, counts = np.unique(margins, return_inverse=True, return_counts=True)
        return (margins >= 0) | np.isinf(margins) | (counts[places] > 1)


@dataclass(frozen=True)
class Fit:
    """A view's process, with the log scores of its held-out margins and signs."""

    view: View
    process: GaussianProcess
    margin_score: float
    sign_score: float

    @classmethod
    def of(cls, view: View, points: np.ndarray, margins: np.ndarray, judged: np.ndarray) -> "Fit":
        """Only the `judged` rows, (n,), count toward the scores."""
        targets, log_slopes = view.targets(points, margins)
        process = GaussianProcess(view.kernel, targets)
        targets, (means, variances) = process.targets, process.held_out()
        misses = np.square(targets.values - means) / variances
        densities = log_slopes - np.log(variances) / 2 - (FREEDOM + 1) / 2 * np.log1p(misses / FREEDOM)
        near = judged & (targets.signs == 0)
        if near.any():
            near &= np.abs(margins) <= np.quantile(np.abs(margins[near]), JUDGED_SHARE)
        at_boundary = variances - targets.slack - view.kernel.variances[RELATIVE_NOISE] * np.square(targets.sizes)
        agreement = np.where(margins > 0, means, -means) / np.sqrt(np.maximum(at_boundary, TINY))
        signs = np.log(LEAST_SIGN_CHANCE + ndtr(agreement[judged]))
        return cls(view, process, float(densities[near].sum()), float(signs.sum()))

    def is_far_better_than(self, other: "Fit") -> bool:
        """A view of the signs has no score for most margins, so it is compared by the signs alone."""
        lead = self.sign_score - other.sign_score
        if "signs" not in (self.view.warp, other.view.warp):
            lead += self.margin_score - other.margin_score
        return lead > CLEAR_LEAD


class Views:
    """Keeps each view's last kernel, from which its next tuning starts."""

    def __init__(self, dimension: int, rng: np.random.Generator) -> None:
        kernel, self._rng = Kernel.first(dimension), rng
        self._smooth = [View("plain", kernel), View("compressed", kernel), View("near", kernel)]
        if dimension >= LEAST_INPUTS_FOR_TREND:
            self._smooth.append(View("plain", Kernel.first(dimension, bends=False)))
        if 1 < dimension <= MOST_INPUTS_FOR_DIRECTIONS:
            self._smooth.append(View("compressed", kernel, min(DIRECTIONS, dimension)))
        self._signs = View("signs", Kernel.first(dimension, least_log_noise=LEAST_LOG_SIGN_NOISE))

    def best(self, points: np.ndarray, margins: np.ndarray, judged: np.ndarray, least: float) -> Fit:
        """Tune every view, and pick the one that predicts best what it has not seen."""

        def fitted(view: View) -> Fit:
            return Fit.of(self.tuned(view.scaled_to(margins, least), points, margins), points, margins, judged)

        fits = [fitted(view) for view in self._smooth]
        self._smooth, best = [fit.view for fit in fits], max(fits, key=lambda fit: fit.margin_score + fit.sign_score)
        if best.sign_score >= POOR_SIGNS or (margins > 0).all():
            return best
        self._signs = (by_signs := fitted(self._signs)).view
        return by_signs if by_signs.sign_score > best.sign_score + SIGNS_LEAD else best

    def tuned(self, view: View, points: np.ndarray, margins: np.ndarray) -> View:
        kernel, targets = self._with_directions(view, points, margins), view.targets(points, margins)[0]
        if targets.signs.any():
            targets = GaussianProcess(kernel, targets).targets
        return replace(view, kernel=targets.tuning(kernel, self._rng.permutation(len(points))[:MOST_TUNED]))

    def _with_directions(self, view: View, points: np.ndarray, margins: np.ndarray) -> Kernel:
        """The first starts toward the least margins, and any that has faded starts again at random."""
        directions, dimension = view.kernel.directions, points.shape[1]
        if directions.shape[1] < view.directions:
            toward = points[margins <= max(np.sort(margins)[:3][-1], 0)].mean(axis=0)
            directions = np.zeros((dimension, view.directions))
            directions[:, 0] = FIRST_DIRECTION * toward / (np.linalg.norm(toward) or 1)
        nudges = FAINT_DIRECTION / np.sqrt(dimension) * self._rng.standard_normal(directions.shape)
        has_faded = np.linalg.norm(directions, axis=0) < FAINT_DIRECTION
        return replace(view.kernel, directions=directions + nudges * has_faded)


def _root_mean_square(values: np.ndarray) -> float:
    return float(np.sqrt(np.square(values).mean()))
