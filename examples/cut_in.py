"""A scenario of your own. Run it with: harness --plugins examples/cut_in.py scenario=cut_in"""

from collections.abc import Callable, Mapping

import numpy as np
from scipy import stats

import harness
from harness import signals


def simulate(inputs: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """It is vectorized, so each input is an array with a value for each call."""
    return {"headway": signals.time_headway(inputs["gap"], inputs["speed"])}


def cut_in(median_gap: float = 60.0) -> harness.Scenario:
    """A car cuts in ahead; the time headway must exceed 0.8 s."""
    return harness.Scenario(
        name="cut_in",
        inputs={"speed": stats.norm(25, 2.5), "gap": stats.lognorm(0.2, scale=median_gap)},
        simulate=simulate,
        vectorized=True,
        criteria={"keeps_distance": "headway > 0.8"},
        units={"speed": "m/s", "gap": "m", "headway": "s"},
        monotone={"speed": +1, "gap": -1},
    )


@harness.hookimpl
def harness_scenarios() -> dict[str, Callable[..., harness.Scenario]]:
    return {"cut_in": cut_in}
