"""How likely a region can be, and still be hit too seldom by widened draws to have been seen.

Each shape is a product of intervals along orthogonal directions in standard coordinates. Draws at spread s hit the
interval (a, b) with chance Q(a / s) - Q(b / s), so n of them all miss a region of chance p with probability below
exp(-n p).
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import gammainccinv, ndtr

TAIL = np.inf
# The least widths of a shape's intervals, in deviations.
SHAPES = {"half_space": (TAIL,), "corner": (TAIL, TAIL, TAIL), "box": (1.0, 1.0), "window": (0.2, TAIL)}
COARSE, FINE = 30, 400  # positions tried for each interval, and for the last one
WIDER = 2 ** np.arange(0, 5.1, 0.125)  # factors; with few draws, a wider interval can be likelier and hit as seldom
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
    spreads = np.array([1.0, *(spread for spread, _ in batches)])
    draws = np.array([count for _, count in batches])
    others = np.ones((1, len(spreads)))
    for width in widths[:-1]:
        others = (others[:, None] * _chances(width, far, COARSE, spreads).reshape(-1, len(spreads))).reshape(
            -1, len(spreads)
        )
    last = _chances(widths[-1], far, FINE, spreads)
    # Hits fall as the last interval moves out, so bisection finds the position just before it is missed.
    weighted, kinds = others[:, None, 1:] * draws, np.arange(len(last))
    low, high = np.zeros((len(others), len(last)), dtype=int), np.full((len(others), len(last)), last.shape[1])
    while (high - low > 1).any():
        middle = (low + high) // 2
        missed = (weighted * last[kinds, middle, 1:]).sum(axis=2) <= most_hits
        low, high = np.where(missed, low, middle), np.where(missed, middle, high)
    return float((others[:, :1] * last[kinds, low, 0]).max(initial=1e-300))


def _chances(least: float, far: float, count: int, spreads: np.ndarray) -> np.ndarray:
    """Of each width, at each position from the centre outwards, at each spread."""
    if least == TAIL:
        widths, starts = np.array([TAIL]), np.append(-far, np.linspace(-2, far, count))[None]
    else:
        widths = least * WIDER
        starts = np.linspace(-widths / 2, far, count, axis=1)
    return ndtr(-starts[..., None] / spreads) - ndtr(-(starts + widths[:, None])[..., None] / spreads)
