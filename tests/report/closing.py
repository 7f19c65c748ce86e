"""A car that closes on another, and often hits it. It is a plugin too."""

import numpy as np
from scipy import stats

import harness

ODD = "=<img src=x> $a$"
TIME = np.linspace(0, 4, 41)


def simulate(inputs):
    gap = 44 - inputs["speed"][:, None] * TIME
    return {
        "time": TIME,
        "zone": np.where(gap > 10, "<b>$far$", "near"),
        "warned": gap < 5,
        "ttc": np.where(TIME < 1, np.inf, gap / inputs["speed"][:, None]),
        "gap": gap,
        "depth": -gap[:, -1],
    }


def scenario(scale: float = 1.0):
    return harness.Scenario(
        "closing",
        {"speed": stats.norm(10, 1), "load": stats.norm(), "wind": stats.norm()},
        simulate=simulate,
        vectorized=True,
        criteria={ODD: "always(gap > 0)", "light": "load < 3"},
        severity=f"{scale} * min(max(depth, 0) / 10, 1)",
        description=ODD,
        units={"gap": "$m$", "speed": "$m$/s"},
    )


@harness.hookimpl
def harness_scenarios():
    return {"closing": scenario, "other": scenario}
