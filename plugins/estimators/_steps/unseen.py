"""Whether failure modes keep turning up. The rounds share their modes, so their agreement is no test of that.

Widened draws owe nothing to the classifier. A missed mode as likely as a known one is hit as often by them, and a
less likely one more often than its probability warrants. So the share that is missed there errs on the high side.
"""

from collections.abc import Callable

import numpy as np

from harness.hookspecs import Samples
from harness.learning.particles import depths
from harness.learning.surrogate import Model

SHARE, LEAST_CALLS = 0.05, 40  # of Stage 2
SPREADS = 1.12 ** np.arange(17)
EXPECTED_HITS = 8.0  # on missed modes as likely as all the known ones
LEAST_KNOWN, MOST_KNOWN = 0.02, 0.15  # the share of the widened draws in the learned set
UNLUCKY = 0.15  # of a hit, which is allowed for though none was seen
MOST_UNLUCKY = 0.05  # widening seldom hits a bounded set, and that is no sign of another
CANDIDATES, MOST_VALUES = 4000, 2_000_000
EXPLAINED = 0.5  # widened deviations from the learned set, within which a failure is no new mode


def checking_calls(calls: int) -> int:
    return min(max(int(SHARE * calls), LEAST_CALLS), calls // 8)


def unseen_share(
    simulate: Callable[[np.ndarray], Samples],
    is_valid: Callable[[np.ndarray], np.ndarray] | None,
    model: Model,
    dimension: int,
    calls: int,
    rng: np.random.Generator,
) -> tuple[float, Samples]:
    """Failures far outside the learned set over the draws inside it, at the least spread that shows both."""
    noise = rng.standard_normal((max(min(CANDIDATES, MOST_VALUES // dimension), 2 * calls), dimension))
    wanted, best = np.clip(EXPECTED_HITS / calls, LEAST_KNOWN, MOST_KNOWN), (0, 1.0, noise)
    for spread in SPREADS.tolist():
        points = spread * noise
        points = points[is_valid(points)] if is_valid else points
        if (known := int((model.score(points) > 0).sum())) > 1.1 * best[0]:
            best = known, spread, points
        if known >= wanted * len(points):
            break
    known, spread, points = best
    outside = points[depths(model, points) > EXPLAINED * spread]
    checked = simulate(outside[:calls])
    each_hit = len(outside) / max(len(checked), 1) / max(known, 1)
    return float(each_hit * checked.really_failed.sum() + min(UNLUCKY * each_hit, MOST_UNLUCKY)), checked
