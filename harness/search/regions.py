"""A model's failure set in standard normal coordinates, kept to the directions that it depends on."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from ..models.forest import LEAF, Forest
from ..models.graph import ReluGraph
from ..models.known import Component

Box = tuple[np.ndarray, np.ndarray]

INSET = 1e-7  # deviations by which a point is moved into a forest's cell, whose faces may belong to its neighbours
MOST_FACTORED = 20_000_000  # numbers in a matrix whose row space is worth finding


@dataclass(frozen=True)
class NetworkRegion:
    """The points y, (r,), where any output of `scores` is >= 0 and all of `walls` are.

    `walls` has no units. The point in standard coordinates is `basis` @ y.
    """

    scores: ReluGraph
    walls: ReluGraph
    basis: sparse.csr_array


@dataclass(frozen=True)
class ForestRegion:
    """The points y, (r,), whose features `rows` @ y lie in `box` and make any output of `scores` >= 0.

    Each row has length 1, so a feature is in its own standard deviations. The point in standard coordinates is
    `basis` @ y.
    """

    scores: Forest
    rows: sparse.csr_array
    box: Box
    basis: sparse.csr_array

    def cell(self, leaves: np.ndarray) -> Box:
        """The features that lie in the box and reach these `leaves`."""
        low, high = self.box[0].copy(), self.box[1].copy()
        forest, nodes = self.scores, np.asarray(leaves)
        while len(nodes := nodes[self.parents[nodes] >= 0]):
            above = self.parents[nodes]
            left = forest.left[above] == nodes
            np.minimum.at(high, forest.feature[above[left]], forest.threshold[above[left]])
            np.maximum.at(low, forest.feature[above[~left]], forest.threshold[above[~left]])
            nodes = above
        return low, high

    def moved_into(self, cell: Box, point: np.ndarray) -> np.ndarray:
        """`point`, which is on the surface of `cell` or inside it, moved clear of the surface."""
        inset = np.minimum(INSET, (cell[1] - cell[0]) / 2)
        return self._inverse @ np.clip(self.rows @ point, cell[0] + inset, cell[1] - inset)

    @cached_property
    def parents(self) -> np.ndarray:
        """Each node's parent, or -1 for a root."""
        parents, splits = np.full(len(self.scores.feature), -1), np.flatnonzero(self.scores.feature != LEAF)
        parents[self.scores.left[splits]] = parents[self.scores.right[splits]] = splits
        return parents

    @cached_property
    def _inverse(self) -> sparse.csr_array | np.ndarray:
        return self.rows.T if self.rows.nnz == self.rows.shape[0] else linalg.inv(self.rows.toarray())


Region = NetworkRegion | ForestRegion


def region_of(scores: ReluGraph | Forest, noise: Component, box: Box | None, radius: float) -> Region:
    """Exact within `radius`: a side of the box that lies beyond it is left out."""
    deviations = noise.deviations()
    low, high = (-np.inf, np.inf) if box is None else box
    low, high = (low - noise.mean) / deviations, (high - noise.mean) / deviations
    standard = np.where(low > -radius, low, -np.inf), np.where(high < radius, high, np.inf)
    if noise.factor.ndim == 1:
        features = sparse.eye_array(len(deviations), format="csr")
    else:
        features = sparse.csr_array(noise.factor / deviations[:, None])
    if isinstance(scores, Forest):
        return _forest_region(scores, noise, features, standard)
    return _network_region(scores, noise, features, standard)


def standard_region(scores: ReluGraph | Forest) -> Region:
    """For a model whose inputs are the standard coordinates themselves."""
    return region_of(scores, Component(np.zeros(scores.inputs), np.ones(scores.inputs)), None, np.inf)


def _network_region(graph: ReluGraph, noise: Component, features: sparse.csr_array, box: Box) -> NetworkRegion:
    direct = graph.weights[:, : graph.inputs]
    biases = graph.biases + direct @ noise.mean
    direct = direct @ sparse.diags_array(noise.deviations()) @ features
    below, above = np.flatnonzero(np.isfinite(box[0])), np.flatnonzero(np.isfinite(box[1]))
    walls = sparse.vstack([features[below], -features[above]], format="csr")
    basis = _row_space(sparse.vstack([direct, walls], format="csr"))
    weights = sparse.hstack([direct @ basis, graph.weights[:, graph.inputs :]], format="csr")
    offsets = np.concatenate([-box[0][below], box[1][above]])
    return NetworkRegion(ReluGraph(weights, biases, graph.layer_ends), ReluGraph(walls @ basis, offsets, ()), basis)


def _forest_region(forest: Forest, noise: Component, features: sparse.csr_array, box: Box) -> ForestRegion:
    splits = forest.feature != LEAF
    used = np.union1d(forest.feature[splits], np.flatnonzero(np.isfinite(box).any(axis=0))).astype(int)
    used = used if len(used) else np.zeros(1, dtype=int)
    thresholds = (forest.threshold - noise.mean[forest.feature]) / noise.deviations()[forest.feature]
    feature = np.where(splits, np.searchsorted(used, forest.feature), LEAF)
    scores = replace(forest, inputs=len(used), feature=feature, threshold=np.where(splits, thresholds, 0.0))
    basis = _row_space(features[used])
    return ForestRegion(scores, features[used] @ basis, (box[0][used], box[1][used]), basis)


def _row_space(matrix: sparse.csr_array) -> sparse.csr_array:
    """Orthonormal columns, at least one, whose span holds every row."""
    matrix = matrix[np.flatnonzero(abs(matrix).sum(axis=1))]
    columns = np.flatnonzero(abs(matrix).sum(axis=0)) if matrix.shape[0] else np.zeros(1, dtype=int)
    axes = sparse.eye_array(matrix.shape[1], format="csr")[:, columns]
    if not 0 < matrix.shape[0] < len(columns) or matrix.shape[0] * len(columns) > MOST_FACTORED:
        return axes
    return axes @ sparse.csr_array(linalg.qr(matrix[:, columns].toarray().T, mode="economic")[0])
