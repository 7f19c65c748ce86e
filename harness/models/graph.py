"""A piecewise-linear network in one plain form, whatever layers it was built from."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import sparse

BATCH_VALUES = 4_000_000


@dataclass(frozen=True)
class ReluGraph:
    """ReLU units in layers, each unit affine in the inputs and in the units of all earlier layers.

    `weights` is (units + outputs, inputs + units): a row for each unit and then each output, a column for
    each input and then each unit. Layer k holds the units from `layer_ends[k - 1]` up to `layer_ends[k]`.
    A maximum needs no unit of its own kind, as max(a, b) = a + relu(b - a).
    """

    weights: sparse.csr_array
    biases: np.ndarray
    layer_ends: tuple[int, ...]

    @classmethod
    def dense(cls, layers: Sequence[tuple[np.ndarray, np.ndarray]]) -> "ReluGraph":
        """From (weights (in, out), biases (out,)) pairs with a ReLU between each two."""
        weights = sparse.csr_array(sparse.block_diag([sparse.csr_array(each.T) for each, _ in layers]), dtype=float)
        biases = np.concatenate([each for _, each in layers]).astype(float)
        return cls(weights, biases, tuple(np.cumsum([len(each) for _, each in layers[:-1]], dtype=int).tolist()))

    @property
    def units(self) -> int:
        return self.layer_ends[-1] if self.layer_ends else 0

    @property
    def inputs(self) -> int:
        return self.weights.shape[1] - self.units

    @property
    def outputs(self) -> int:
        return self.weights.shape[0] - self.units

    def layers(self) -> list[slice]:
        """The rows of each layer of units."""
        return [slice(*ends) for ends in pairwise((0, *self.layer_ends))]

    def __call__(self, points: np.ndarray) -> np.ndarray:
        """The outputs, (n, outputs), at `points`, (n, inputs)."""
        step = max(BATCH_VALUES // self.weights.shape[1], 1)
        last = self.weights[self.units :]
        parts = [last @ self._values(points[start : start + step]) for start in range(0, max(len(points), 1), step)]
        return np.hstack(parts).T + self.biases[self.units :]

    def gradient(self, point: np.ndarray, output: int) -> np.ndarray:
        """The gradient, (inputs,), of one output at `point`, (inputs,)."""
        active = self._values(point[None])[self.inputs :, 0] > 0
        slope = self.weights[[self.units + output]].toarray()[0]
        for rows in reversed(self.layers()):
            slope += (slope[self.inputs :][rows] * active[rows]) @ self.weights[rows]
        return slope[: self.inputs]

    def combined(self, mixing: np.ndarray, offsets: np.ndarray) -> "ReluGraph":
        """The graph whose outputs are `mixing`, (m, outputs), times these, plus `offsets`, (m,)."""
        units = self.units
        weights = sparse.vstack([self.weights[:units], sparse.csr_array(mixing) @ self.weights[units:]], format="csr")
        biases = np.concatenate([self.biases[:units], mixing @ self.biases[units:] + offsets])
        return ReluGraph(weights, biases, self.layer_ends)

    def without_unused_units(self) -> "ReluGraph":
        """The same function, without the units that no output depends on."""
        used = np.zeros(self.weights.shape[1], dtype=bool)
        used[: self.inputs] = used[self.weights[self.units :].nonzero()[1]] = True
        units = used[self.inputs :]
        for rows in reversed(self.layers()):
            used[self.weights[rows][np.flatnonzero(units[rows])].nonzero()[1]] = True
        kept = np.flatnonzero(np.append(units, np.ones(self.outputs, dtype=bool)))
        ends = sorted({int(units[:end].sum()) for end in self.layer_ends} - {0})
        return ReluGraph(self.weights[kept][:, np.flatnonzero(used)], self.biases[kept], tuple(ends))

    def _values(self, points: np.ndarray) -> np.ndarray:
        """The inputs and then the units, (inputs + units, n)."""
        values = np.zeros((self.weights.shape[1], len(points)))
        values[: self.inputs] = points.T
        for rows in self.layers():
            values[self.inputs :][rows] = np.maximum(self.weights[rows] @ values + self.biases[rows, None], 0)
        return values
