"""Methods that turn a budget of calls into figures."""

from collections.abc import Callable

from harness.hookspecs import Estimator, hookimpl

from .naive_mc import NaiveMonteCarlo


@hookimpl
def harness_estimators() -> dict[str, Callable[..., Estimator]]:
    return {"naive_mc": NaiveMonteCarlo}
