"""Numba's compiler, with a cache wherever one can be kept. Private: shared by the built-ins, and free to change."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

from numba import njit
from numba.core.caching import FunctionCache


class _OptionalCache(FunctionCache):
    """A cache only saves time, so a full disk, another user's file or a damaged one must not stop a run."""

    def load_overload(self, *arguments: Any) -> Any:
        with suppress(Exception):
            return super().load_overload(*arguments)
        return None

    def save_overload(self, *arguments: Any) -> None:
        with suppress(Exception):
            super().save_overload(*arguments)


def cached_njit(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """Use this in place of `njit(cache=True)`, which raises if it finds no folder to write to."""

    def decorate(function: Callable[..., Any]) -> Any:
        dispatcher = njit(**options)(function)
        with suppress(RuntimeError, OSError):
            dispatcher._cache = _OptionalCache(function)  # as Numba's own `enable_caching` does
        return dispatcher

    return decorate
