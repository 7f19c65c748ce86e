"""The map from standard normal coordinates to a scenario's inputs."""

import numpy as np

from ..geometry.steps import Steps


class Transform:
    """Subclass it to draw the inputs in a way of your own. Only `to_physical` is needed.

    The inputs' distribution is that of `to_physical(z)` for independent standard normal z, with one coordinate for
    each input. The other members claim nothing unless they are overridden.
    """

    independent: bool = False  # whether each coordinate drives one input alone
    factor: np.ndarray | None = None  # (d, d), if the inputs are increasing functions of factor @ z

    def to_physical(self, points: np.ndarray) -> np.ndarray:
        """Physical values, (n, d), for standard coordinates, (n, d)."""
        raise NotImplementedError

    def to_standard(self, values: np.ndarray) -> np.ndarray:
        """The inverse, with NaN where there is none. `reuse` needs it for calls made under other distributions."""
        return np.full(values.shape, np.nan)

    def keeps_order(self, signs: np.ndarray) -> bool:
        """Whether moving any coordinate the way of its sign, (d,), moves no input against its own.

        Bounds that rest on `monotone` are withheld unless it does.
        """
        return False

    def scores(self, points: np.ndarray) -> np.ndarray:
        """Each input's own normal score, (n, d), for standard coordinates, (n, d)."""
        return points if self.factor is None else points @ self.factor.T

    @property
    def is_gaussian(self) -> bool:
        """Whether the inputs depend on each other through `factor` at most."""
        return self.independent or self.factor is not None

    def owners(self, dimension: int) -> np.ndarray:
        """For each coordinate, the position of the input that it belongs to."""
        return np.arange(dimension)

    def steps(self) -> Steps:
        """The coordinates that only choose among a few values. A search that knows them learns faster."""
        return Steps()

    def flat_coordinates(self) -> list[int]:
        """Those of uniform inputs, which a margin may cut into narrow classes. The default estimator scans them."""
        return []

    def is_exact(self, points: np.ndarray) -> np.ndarray:
        """Which points in standard coordinates, (n, d), have no input held at the end of its exact range."""
        return np.ones(len(points), dtype=bool)

    def inexact_tails(self) -> list[tuple[str, str, float]]:
        """(input, side, depth in deviations) for each tail that is held at its last exact value."""
        return []
