"""The built-in scenarios."""

from collections.abc import Callable

from harness import Scenario, hookimpl

from .emergency_braking import emergency_braking
from .idm import idm
from .sigmoid_2d import sigmoid_2d


@hookimpl
def harness_scenarios() -> dict[str, Callable[..., Scenario]]:
    return {"idm": idm, "emergency_braking": emergency_braking, "sigmoid_2d": sigmoid_2d}
