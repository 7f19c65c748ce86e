"""Where calls run."""

from collections.abc import Callable

from harness.hookspecs import Executor, hookimpl

from .dask import Dask
from .processes import Processes
from .serial import Serial


@hookimpl
def harness_executors() -> dict[str, Callable[..., Executor]]:
    return {"serial": Serial, "processes": Processes, "dask": Dask}
