"""A plugin for the speed benchmark: 15 monotone inputs, the slowest case that has a time target."""

from collections.abc import Callable

from scipy import stats

import harness


def fifteen() -> harness.Scenario:
    inputs = dict.fromkeys((f"x{index}" for index in range(15)), stats.norm())
    return harness.Scenario("fifteen", inputs, lambda x: 20 - x.sum(axis=1), monotone=dict.fromkeys(inputs, 1))


@harness.hookimpl
def harness_scenarios() -> dict[str, Callable[..., harness.Scenario]]:
    return {"fifteen": fifteen}
