"""How likely a region can be, and still be hit too seldom by widened draws to have been seen.

Each shape is a product of intervals along orthogonal directions in standard coordinates. Draws at spread s hit the
interval (a, b) with chance Q(a / s) - Q(b / s), so n of them all miss a region of chance p with probability below
exp(-n p).
"""

from collections.abc import Sequence
from functools import reduce

import numpy as np
from scipy.special import gammainccinv, ndtr

TAIL = np.inf
# The widths of a shape's intervals, in deviations. A wider interval that is hit as seldom is less likely.
SHAPES = {"half_space": (TAIL,), "corner": (TAIL, TAIL, TAIL), "box": (1.0, 1.0), "window": (0.2, TAIL)}
COARSE, FINE = 30, 400  # positions tried for each interval, and for the last one
REACH = 4.5  # spreads; no draw lands beyond


def blind_spots(
    batches: Sequence[tuple[float, int]], unexplained: int, alpha: float, dimension: int
) -> dict[str, float]:
    """For each shape, the greatest probability of a region that `batches` of (spread, draws) may have missed.

    A likelier one would have been hit more than `unexplained` times, but for a chance of `alpha`.
    """
    most_hits = float(gammainccinv(unexplained + 1, alpha))  # the Poisson bound, which the binomial's is within
    return {name: _likeliest(widths[-dimension:], batches, most_hits) for name, widths in SHAPES.items()}


def _likeliest(widths: Sequence[float], batches: Sequence[tuple[float, int]], most_hits: float) -> float:
    far = REACH * max((spread for spread, _ in batches), default=1.0)
    counts = [COARSE] * (len(widths) - 1) + [FINE]
    starts = [
        np.append(-far, np.linspace(-2, far, count)) if width == TAIL else np.linspace(-width / 2, far, count)
        for width, count in zip(widths, counts, strict=True)
    ]

    def chances(spread: float) -> np.ndarray:
        sides = [ndtr(-each / spread) - ndtr(-(each + w) / spread) for each, w in zip(starts, widths, strict=True)]
        return reduce(np.multiply.outer, sides)

    true = chances(1.0)
    missed = sum((draws * chances(spread) for spread, draws in batches), np.zeros(true.shape)) <= most_hits
    missed[..., :-1] |= missed[..., 1:]  # the limit lies between two positions, so the nearer one stands for it
    return float(true[missed].max(initial=1e-300))
