"""Where calls run."""

from collections.abc import Callable

from harness.hookspecs import Executor, hookimpl

from .processes import Processes
from .serial import Serial


@hookimpl
def harness_executors() -> dict[str, Callable[..., Executor]]:
    return {"serial": Serial, "processes": Processes}
