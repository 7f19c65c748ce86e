"""The tree ensembles of ai.onnx.ml as a `Forest`."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .forest import LEAF, Forest
from .loaded import Link, ModelError
from .onnx_operators import refused
from .splits import before_rounding, damaged, leaf_table, require_trees

# TreeEnsemble numbers its modes, aggregates and transforms in these orders.
MODES = ("BRANCH_LEQ", "BRANCH_LT", "BRANCH_GTE", "BRANCH_GT", "BRANCH_EQ", "BRANCH_NEQ", "BRANCH_MEMBER")
AGGREGATES = ("AVERAGE", "SUM", "MIN", "MAX")
TRANSFORMS = ("NONE", "SOFTMAX", "LOGISTIC", "SOFTMAX_ZERO", "PROBIT")
LINKS: dict[str, Link] = {"NONE": "Identity", "SOFTMAX": "Softmax", "LOGISTIC": "Sigmoid"}

# Hit rates are a hint for speed, and Gaussian inputs are never missing, so neither changes an output.
_SHARED = "post_transform nodes_featureids nodes_modes nodes_truenodeids nodes_falsenodeids nodes_hitrates "
_SHARED += "nodes_missing_value_tracks_true "
_BY_ID = _SHARED + "nodes_treeids nodes_nodeids nodes_values nodes_values_as_tensor nodes_hitrates_as_tensor "
_BY_ID += "base_values base_values_as_tensor "
_WEIGHTS = "{0}_treeids {0}_nodeids {0}_ids {0}_weights {0}_weights_as_tensor "
ATTRIBUTES = {
    "TreeEnsembleRegressor": (_BY_ID + _WEIGHTS.format("target") + "n_targets aggregate_function").split(),
    "TreeEnsembleClassifier": (_BY_ID + _WEIGHTS.format("class") + "classlabels_int64s classlabels_strings").split(),
    "TreeEnsemble": (
        _SHARED + "n_targets aggregate_function tree_roots nodes_splits nodes_trueleafs nodes_falseleafs "
        "leaf_targetids leaf_weights membership_values"
    ).split(),
}


@dataclass(frozen=True)
class Ensemble:
    """`columns` and `codes` are as in `Outputs` and `Choice`, and `decision` as in `LoadedModel`."""

    forest: Forest
    link: Link
    classes: tuple[Any, ...] | None = None
    codes: tuple[Any, ...] | None = None
    columns: np.ndarray | None = None
    decision: tuple[np.ndarray, float] | None = None


def read_ensemble(operator: str, given: dict[str, Any], inputs: int, single: bool) -> Ensemble:
    """From a node's attributes. `single` says that the trees see their inputs rounded to float32."""
    given = {name.removesuffix("_as_tensor"): value for name, value in given.items()}
    transform = _named(given.get("post_transform", "NONE"), TRANSFORMS)
    if transform not in LINKS:
        raise refused("post_transform", transform, "Export the model with NONE, LOGISTIC or SOFTMAX.")
    if operator == "TreeEnsembleClassifier":
        return _classifier(given, inputs, single, LINKS[transform])
    outputs = given.get("n_targets", 1)
    if operator == "TreeEnsemble":
        forest = _by_position(given, inputs, outputs, single)
    else:
        forest = _by_id(given, "target", inputs, outputs, single)
    aggregate = _named(given.get("aggregate_function", "SUM"), AGGREGATES)
    if aggregate not in ("SUM", "AVERAGE"):
        raise refused("aggregate_function", aggregate, "Export the model with SUM or AVERAGE.")
    if transform == "SOFTMAX" and outputs == 1:
        raise refused("post_transform", transform, "It needs two targets or more.")
    values = forest.values / (len(forest.roots) if aggregate == "AVERAGE" else 1)
    return Ensemble(replace(forest, values=values, base=_base(given, outputs)), LINKS[transform])


def require_sound(operator: str, given: dict[str, Any]) -> None:
    """Checks how the nodes link up, whatever they split on and however the leaves are summed."""
    given = {name.removesuffix("_as_tensor"): value for name, value in given.items()}
    modes, inputs = np.ravel(given["nodes_modes"]), int(np.max(given["nodes_featureids"])) + 1
    if operator == "TreeEnsemble":
        _by_position(given | {"nodes_modes": np.zeros_like(modes)}, inputs, given.get("n_targets", 1), False)
        return
    prefix = "class" if operator == "TreeEnsembleClassifier" else "target"
    classes = given.get("classlabels_int64s") or given.get("classlabels_strings") or ()
    outputs = len(classes) or given.get("n_targets", 1)
    _by_id(given | {"nodes_modes": np.where(modes == "LEAF", modes, MODES[0])}, prefix, inputs, outputs, False)


def _named(value: Any, names: tuple[str, ...]) -> str:
    return value if isinstance(value, str) else names[value]


def _base(given: dict[str, Any], outputs: int) -> np.ndarray:
    base = np.array(given.get("base_values", []), dtype=float).ravel()
    if len(base) not in (0, outputs):
        raise refused("base_values", base.tolist(), f"Give one value for each of the {outputs} outputs.")
    return base if len(base) else np.zeros(outputs)


def _classifier(given: dict[str, Any], inputs: int, single: bool, link: Link) -> Ensemble:
    classes = tuple(given.get("classlabels_int64s") or given.get("classlabels_strings") or ())
    if len(classes) < 2:
        raise ModelError("It has fewer than two classes. Fit the classifier on two or more.")
    forest = _by_id(given, "class", inputs, len(classes), single)
    if len(classes) > 2:
        return Ensemble(replace(forest, base=_base(given, len(classes))), link, classes, classes)

    # The standard leaves two classes vague. These are the rules of ONNX Runtime, and the check confirms them.
    base = np.array(given.get("base_values", []), dtype=float).ravel()
    weighted = set(given["class_ids"])
    if len(base) > 2 or (len(base) == 2 and weighted == {1}):
        raise refused("base_values", base.tolist(), "With two classes, export one base value.")
    first = np.array([base[0] if len(base) else 0.0, 0.0])
    opposed = np.array([[-1.0, 0.0], [1.0, 0.0]])
    if len(weighted) == 2:
        codes = classes if isinstance(classes[0], str) else (0, 1)
        if len(base) == 2:
            return Ensemble(forest.combined(opposed, opposed[:, 0] * base[1]), link, classes, codes)
        return Ensemble(replace(forest, base=first), link, classes, codes)
    cut = 0.5 if np.min(given["class_weights"]) >= 0 else 0.0
    if weighted == {1}:
        return Ensemble(forest, link, classes, classes, decision=(np.array([0.0, 1.0]), cut))
    forest = replace(forest, base=first)
    if len(base) == 2:
        return Ensemble(forest, link, classes, classes, decision=(np.array([1.0, 0.0]), cut))
    if link == "Sigmoid":
        columns, decision = np.array([[0.0, 0.0], [-1.0, 1.0]]), (np.array([0.0, 2.0]), 2 * cut)
        return Ensemble(forest.combined(opposed, np.zeros(2)), link, classes, classes, columns, decision)
    return Ensemble(forest.combined(opposed, np.array([2 * cut, 0.0])), "Identity", classes, classes)


def _by_id(given: dict[str, Any], prefix: str, inputs: int, outputs: int, single: bool) -> Forest:
    """The older layout, in which a node is known by its tree's id and its own."""
    fields = ("treeids", "nodeids", "featureids", "modes", "values", "truenodeids", "falsenodeids")
    trees, ids, features, modes, thresholds, if_true, if_false = _lists(given, "nodes", fields)
    keys = (trees.astype(np.int64) << 32) + ids
    order = np.argsort(keys)
    if len(np.unique(keys)) < len(keys):
        raise damaged("two nodes have the same id")

    def positions(tree_ids: np.ndarray, node_ids: np.ndarray) -> np.ndarray:
        wanted = (tree_ids.astype(np.int64) << 32) + node_ids
        found = order[np.minimum(np.searchsorted(keys, wanted, sorter=order), len(keys) - 1)]
        return np.where(keys[found] == wanted, found, -1)

    leaf_trees, leaf_ids, targets, weights = _lists(given, prefix, ("treeids", "nodeids", "ids", "weights"))
    values = _leaf_values(len(keys), outputs, positions(leaf_trees, leaf_ids), targets, weights)
    roots = np.sort(np.unique(trees, return_index=True)[1])
    branches = positions(trees, if_true), positions(trees, if_false)
    return _forest(inputs, roots, features, modes, thresholds, branches, values, single)


def _by_position(given: dict[str, Any], inputs: int, outputs: int, single: bool) -> Forest:
    """The layout of TreeEnsemble, which lists splits and leaves apart. Each use of a leaf gets its own node."""
    fields = ("featureids", "modes", "splits", "truenodeids", "falsenodeids", "trueleafs", "falseleafs")
    features, modes, thresholds, *links = _lists(given, "nodes", fields)
    targets, weights = _lists(given, "leaf", ("targetids", "weights"))
    branches, is_leaf = np.concatenate(links[:2]), np.concatenate(links[2:]).astype(bool)
    if ((branches < 0) | (branches >= np.where(is_leaf, len(weights), len(modes)))).any():
        raise damaged("a dangling branch leads to a node that does not exist")
    leaves = branches[is_leaf]
    branches[is_leaf] = nodes = len(modes) + np.arange(len(leaves))
    values = _leaf_values(len(modes) + len(leaves), outputs, nodes, targets[leaves], weights[leaves])
    names = np.concatenate([np.array(MODES)[modes], np.full(len(leaves), "LEAF")])
    features, thresholds, if_true, if_false = (
        np.pad(each, (0, len(leaves))) for each in (features, thresholds, *np.split(branches, 2))
    )
    roots = np.array(given["tree_roots"])
    return _forest(inputs, roots, features, names, thresholds, (if_true, if_false), values, single)


def _lists(given: dict[str, Any], prefix: str, fields: tuple[str, ...]) -> list[np.ndarray]:
    lists = [np.ravel(given.get(f"{prefix}_{field}", [])) for field in fields]
    for field, each in zip(fields, lists, strict=True):
        if len(each) == 0 or len(each) != len(lists[0]):
            raise damaged(f"{prefix}_{field} has {len(each)} entries")
    return lists


def _leaf_values(count: int, outputs: int, nodes: np.ndarray, targets: np.ndarray, weights: np.ndarray) -> np.ndarray:
    if (nodes < 0).any() or ((targets < 0) | (targets >= outputs)).any():
        raise damaged("a dangling weight belongs to a leaf or an output that does not exist")
    values = leaf_table(count, outputs)
    np.add.at(values, (nodes, targets), weights)
    return values


def _forest(
    inputs: int,
    roots: np.ndarray,
    features: np.ndarray,
    modes: np.ndarray,
    thresholds: np.ndarray,
    branches: tuple[np.ndarray, np.ndarray],
    values: np.ndarray,
    single: bool,
) -> Forest:
    if others := sorted(set(np.unique(modes).tolist()) - {"LEAF", *MODES[:4]}):
        raise refused("nodes_modes", others[0], "A Gaussian input has no categories: split on <, <=, > or >=.")
    leaves = modes == "LEAF"
    if (features[~leaves] < 0).any():
        raise damaged("a split is on a negative input number")
    thresholds = thresholds.astype(float)
    thresholds = np.where(np.isin(modes, ["BRANCH_LT", "BRANCH_GTE"]), np.nextafter(thresholds, -np.inf), thresholds)
    left, right = np.where(np.isin(modes, ["BRANCH_GT", "BRANCH_GTE"]), branches[::-1], branches)
    thresholds = before_rounding(thresholds) if single else thresholds
    values[~leaves] = 0
    base = np.zeros(values.shape[1])
    forest = Forest(inputs, roots, np.where(leaves, LEAF, features), thresholds, left, right, values, base)
    require_trees(forest)
    return forest
