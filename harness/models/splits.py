"""What the readers of trees share: thresholds that absorb float32 rounding, and a check of the links."""

import numpy as np

from .forest import LEAF, Forest
from .loaded import ModelError, Unusable

MAX_LEAF_VALUES = 100_000_000  # nodes times outputs; 800 MB


def before_rounding(thresholds: np.ndarray) -> np.ndarray:
    """The largest float64 values that are still <= `thresholds` once rounded to float32."""
    with np.errstate(over="ignore", invalid="ignore"):
        nearest = thresholds.astype(np.float32)
        below = np.where(nearest > thresholds, np.nextafter(nearest, np.float32(-np.inf)), nearest)
        middle = (below.astype(float) + np.nextafter(below, np.float32(np.inf))) / 2
        edge = np.where(middle.astype(np.float32) <= below, middle, np.nextafter(middle, -np.inf))
    return np.where(np.isfinite(middle), edge, thresholds)


def leaf_table(nodes: int, outputs: int) -> np.ndarray:
    """Zeros, (nodes, outputs), unless that is too large."""
    if nodes * outputs > MAX_LEAF_VALUES:
        raise ModelError(
            f"The trees have {nodes:,} nodes and {outputs:,} outputs, and the limit on their product is "
            f"{MAX_LEAF_VALUES:,}. Use fewer or shallower trees."
        )
    return np.zeros((nodes, outputs))


def require_trees(forest: Forest) -> None:
    """Refuses links on which a descent would not end at a leaf."""
    splits = forest.feature != LEAF
    used = forest.feature[splits]
    if ((used < 0) | (used >= forest.inputs)).any():
        raise Unusable(
            f"A tree splits on input {used.max() if used.min() >= 0 else used.min()}, but scenario.center has "
            f"{forest.inputs} values. Give one value for each input."
        )
    if np.isnan(forest.threshold[splits]).any() or not np.isfinite(forest.values).all():
        raise damaged("a threshold or a leaf is not a number")
    targets = np.concatenate([forest.roots, forest.left[splits], forest.right[splits]])
    if ((targets < 0) | (targets >= len(splits))).any():
        raise damaged("a dangling branch leads to a node that does not exist")
    # Any cycle that a root reaches has a node with two ways in.
    if len(np.unique(targets)) < len(targets):
        raise damaged("a node is reached twice, by a cycle or a shared branch")
    level, reached = forest.roots, 0
    while len(level):
        reached += len(level)
        level = level[splits[level]]
        level = np.concatenate([forest.left[level], forest.right[level]])
    if reached < len(splits):
        raise damaged("a dangling node or a cycle is cut off from the root of its tree")


def damaged(how: str) -> ModelError:
    return Unusable(f"The trees are damaged: {how}. Export the model again.")
