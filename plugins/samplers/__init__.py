"""Stage 1 samplers: ways to find out where the failures are."""

from collections.abc import Callable

from harness.hookspecs import Sampler, hookimpl

from .active import Active
from .boundary import Boundary
from .cross_entropy import CrossEntropy
from .splitting import Splitting
from .uniform import Uniform


@hookimpl
def harness_samplers() -> dict[str, Callable[..., Sampler]]:
    return {
        "active": Active,
        "boundary": Boundary,
        "cross_entropy": CrossEntropy,
        "splitting": Splitting,
        "uniform": Uniform,
    }
