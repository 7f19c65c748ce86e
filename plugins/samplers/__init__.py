"""Stage 1 samplers: ways to find out where the failures are."""

from collections.abc import Callable

from harness.hookspecs import Sampler, hookimpl

from .uniform import Uniform


@hookimpl
def harness_samplers() -> dict[str, Callable[..., Sampler]]:
    return {"uniform": Uniform}
