"""Calls in a pool of local processes, one for each batch."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike


class Processes:
    """Uses loky, whose workers take lambdas and closures and do not run the caller's script again."""

    def __init__(self) -> None:
        self._pool: Any = None
        self._size = 0

    def map(self, margin: Callable[[np.ndarray], ArrayLike], batches: list[np.ndarray]) -> list[ArrayLike]:
        from loky import ProcessPoolExecutor

        if len(batches) > self._size:
            self.close()
            self._pool, self._size = ProcessPoolExecutor(max_workers=len(batches)), len(batches)
        return list(self._pool.map(margin, batches))

    def close(self) -> None:
        if self._pool is not None:
            self._pool.shutdown(kill_workers=True)
        self._pool, self._size = None, 0
