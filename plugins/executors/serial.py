"""Calls in the caller's own process."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike


class Serial:
    def map(self, margin: Callable[[np.ndarray], ArrayLike], batches: list[np.ndarray]) -> list[ArrayLike]:
        return [margin(batch) for batch in batches]

    def close(self) -> None:
        """There is nothing to release."""
