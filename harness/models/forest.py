"""A sum of decision trees in one plain form."""

from dataclasses import dataclass, replace

import numpy as np

LEAF = -1


@dataclass(frozen=True)
class Forest:
    """The outputs are `base` plus the `values` of the leaf that each tree reaches.

    The nodes of all trees share the arrays, and `roots` says where each tree starts. A point goes `left` when
    its input `feature` is <= `threshold`, compared in float64; a library's own rounding is folded into the
    threshold. A leaf has the feature `LEAF`. `values` is (nodes, outputs).
    """

    inputs: int
    roots: np.ndarray
    feature: np.ndarray
    threshold: np.ndarray
    left: np.ndarray
    right: np.ndarray
    values: np.ndarray
    base: np.ndarray

    @property
    def outputs(self) -> int:
        return len(self.base)

    def __call__(self, points: np.ndarray) -> np.ndarray:
        """The outputs, (n, outputs), at `points`, (n, inputs)."""
        outputs = np.tile(self.base.astype(float), (len(points), 1))
        for root in self.roots:
            outputs += self.values[self._descend(np.full(len(points), root), points)]
        return outputs

    def leaves(self, point: np.ndarray) -> np.ndarray:
        """The leaf that `point`, (inputs,), reaches in each tree."""
        return self._descend(self.roots.copy(), np.broadcast_to(point, (len(self.roots), self.inputs)))

    def combined(self, mixing: np.ndarray, offsets: np.ndarray) -> "Forest":
        """The forest whose outputs are `mixing`, (m, outputs), times these, plus `offsets`, (m,)."""
        return replace(self, values=self.values @ mixing.T, base=mixing @ self.base + offsets)

    def _descend(self, nodes: np.ndarray, points: np.ndarray) -> np.ndarray:
        while len(rows := np.flatnonzero(self.feature[nodes] != LEAF)):
            at = nodes[rows]
            nodes[rows] = np.where(points[rows, self.feature[at]] <= self.threshold[at], self.left[at], self.right[at])
        return nodes
