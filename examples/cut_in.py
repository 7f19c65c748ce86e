"""A scenario of your own. Run it with: harness --plugins examples/cut_in.py scenario=cut_in"""

from collections.abc import Callable

from scipy import stats

import harness


def cut_in(median_gap: float = 60.0) -> harness.Scenario:
    """A car cuts in ahead; the gap must exceed the distance covered in 0.8 s."""
    return harness.Scenario(
        name="cut_in",
        inputs={"speed": stats.norm(25, 2.5), "gap": stats.lognorm(0.2, scale=median_gap)},
        margin=lambda x: x[:, 1] - 0.8 * x[:, 0],
        monotone={"speed": +1, "gap": -1},
    )


@harness.hookimpl
def harness_scenarios() -> dict[str, Callable[..., harness.Scenario]]:
    return {"cut_in": cut_in}
