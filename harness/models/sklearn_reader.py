"""Reads fitted scikit-learn trees, forests and boosted ensembles."""

import copy
import warnings
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from sklearn import ensemble, tree
from sklearn.base import is_classifier
from sklearn.dummy import DummyClassifier, DummyRegressor
from sklearn.exceptions import NotFittedError
from sklearn.utils.validation import check_is_fitted

from .forest import LEAF, Forest
from .loaded import DOUBLE, Link, LoadedModel, ModelError, Prediction, Unusable, wrong_center
from .splits import before_rounding, leaf_table, require_trees

TREES = (tree.DecisionTreeRegressor, tree.DecisionTreeClassifier)
FORESTS = (
    ensemble.RandomForestRegressor,
    ensemble.RandomForestClassifier,
    ensemble.ExtraTreesRegressor,
    ensemble.ExtraTreesClassifier,
)
BOOSTED = (ensemble.GradientBoostingRegressor, ensemble.GradientBoostingClassifier)
HISTOGRAM = (ensemble.HistGradientBoostingRegressor, ensemble.HistGradientBoostingClassifier)
LARGEST_INPUT = float(np.finfo(np.float32).max)  # scikit-learn refuses more, and no split lies beyond it


class _Tree(NamedTuple):
    """One tree's nodes. `values`, (nodes, m), adds to the outputs from `column` on."""

    feature: np.ndarray
    threshold: np.ndarray
    left: np.ndarray
    right: np.ndarray
    values: np.ndarray
    column: int = 0


@dataclass(frozen=True)
class SklearnPredictor:
    """Predicts from physical values, (n, d)."""

    estimator: Any
    link: Link

    def __call__(self, values: np.ndarray) -> Prediction:
        estimator, values = self.estimator, np.clip(values, -LARGEST_INPUT, LARGEST_INPUT)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "X does not have valid feature names")
            if not is_classifier(estimator):
                outputs = estimator.predict(values).reshape(len(values), -1)
                return Prediction(np.log(outputs) if self.link == "Exp" else outputs, outputs)
            scores = outputs = estimator.predict_proba(values)
            if self.link == "Identity":  # `predict` is this argmax, and would run every tree again
                return Prediction(scores, outputs, outputs.argmax(axis=1))
            scores = estimator.decision_function(values).reshape(len(values), -1) @ _to_logits(estimator)
            return Prediction(scores, outputs, np.searchsorted(estimator.classes_, estimator.predict(values)))


def read_sklearn(estimator: Any, center: np.ndarray) -> LoadedModel:
    """A classifier's outputs are those of `predict_proba`. `center` is one input, in physical units."""
    _require_supported(estimator, center)
    estimator = copy.deepcopy(estimator)
    if hasattr(estimator, "n_jobs"):
        estimator.n_jobs = 1  # threads sum the trees in any order, which would break ties at random
        estimator.verbose = 0
    link: Link = "Identity"
    if isinstance(estimator, TREES + FORESTS):
        forest = _averaged(getattr(estimator, "estimators_", [estimator]), center.size)
    else:
        if isinstance(estimator, BOOSTED):
            forest = _boosted(estimator, center.size)
        elif isinstance(estimator, HISTOGRAM):
            forest = _histogram_boosted(estimator, center.size)
        else:
            forest = _voted(estimator, center.size)
        if is_classifier(estimator):
            link, mixing = "Softmax", _to_logits(estimator).T
            forest = forest.combined(mixing, np.zeros(len(mixing)))
        elif estimator.loss in ("poisson", "gamma"):
            link = "Exp"
    classes = tuple(estimator.classes_.tolist()) if is_classifier(estimator) else None
    return LoadedModel(
        forest, SklearnPredictor(estimator, link), "scikit-learn", DOUBLE, link, classes, chooses=bool(classes)
    )


def _require_supported(estimator: Any, center: np.ndarray) -> None:
    name = type(estimator).__name__
    if not isinstance(estimator, (*TREES, *FORESTS, *BOOSTED, *HISTOGRAM, ensemble.AdaBoostClassifier)):
        raise ModelError(
            f"There is no reader for the type {name}. Give scikit-learn's decision tree, random forest, extra trees, "
            "gradient boosting or AdaBoostClassifier, or export the model to ONNX."
        )
    if not type(estimator).predict.__module__.startswith("sklearn."):
        raise ModelError(f"The {name} has a predict of its own, which may not follow its trees. Use the plain class.")
    try:
        check_is_fitted(estimator)
    except NotFittedError as error:
        raise Unusable(f"The {name} is not fitted. Call its fit method first.") from error
    if estimator.n_features_in_ != center.size:
        raise wrong_center(center.size, f"{estimator.n_features_in_:,}")
    if is_classifier(estimator) and (getattr(estimator, "n_outputs_", 1) > 1 or len(estimator.classes_) < 2):
        raise Unusable(f"The {name} has several targets, or only one class. Fit it on one column of two or more.")
    categorical = getattr(estimator, "is_categorical_", None)
    if categorical is not None and np.any(categorical):
        raise Unusable(f"The {name} has categorical_features, which Gaussian inputs cannot be. Fit it without them.")


def _to_logits(classifier: Any) -> np.ndarray:
    """The matrix that turns the decision function into scores whose softmax is `predict_proba`."""
    count = len(classifier.classes_)
    if count == 2:
        return np.array([[0.0, 2.0 if getattr(classifier, "loss", None) == "exponential" else 1.0]])
    return np.eye(count) / (count - 1 if isinstance(classifier, ensemble.AdaBoostClassifier) else 1)


def _nodes(fitted: Any, values: np.ndarray, column: int = 0) -> _Tree:
    nodes = fitted.tree_
    feature = np.where(nodes.children_left < 0, LEAF, nodes.feature)
    return _Tree(feature, before_rounding(nodes.threshold), nodes.children_left, nodes.children_right, values, column)


def _averaged(members: list[Any], inputs: int) -> Forest:
    trees = [_nodes(each, each.tree_.value.reshape(each.tree_.node_count, -1) / len(members)) for each in members]
    return _joined(trees, inputs, np.zeros(trees[0].values.shape[1]))


def _boosted(estimator: Any, inputs: int) -> Forest:
    start = estimator.init_
    constant = isinstance(start, str | DummyRegressor | DummyClassifier)
    if not constant or getattr(start, "strategy", None) == "stratified":
        raise ModelError(f"Boosting from init={start!r} is not supported. Leave init at its default, or use 'zero'.")
    trees = [
        _nodes(each, estimator.learning_rate * each.tree_.value[:, 0], column)
        for stage in estimator.estimators_
        for column, each in enumerate(stage)
    ]
    return _joined(trees, inputs, estimator._raw_predict_init(np.zeros((1, inputs), dtype=np.float32))[0])


def _histogram_boosted(estimator: Any, inputs: int) -> Forest:
    """These trees compare in float64, and scikit-learn offers no public view of them."""
    trees = []
    for stage in estimator._predictors:
        for column, nodes in enumerate(each.nodes for each in stage):
            feature = np.where(nodes["is_leaf"], LEAF, nodes["feature_idx"].astype(int))
            left, right = nodes["left"].astype(int), nodes["right"].astype(int)
            trees.append(_Tree(feature, nodes["num_threshold"], left, right, nodes["value"][:, None], column))
    return _joined(trees, inputs, np.ravel(estimator._baseline_prediction))


def _voted(estimator: Any, inputs: int) -> Forest:
    """AdaBoost's decision function: each tree gives its weight to one class, and takes it from the others."""
    if not isinstance(estimator.estimators_[0], TREES) or getattr(estimator, "algorithm", None) == "SAMME.R":
        raise ModelError("AdaBoost is supported only on decision trees, with the SAMME algorithm. Fit it that way.")
    count = len(estimator.classes_)
    votes = np.where(np.eye(count), 1, -1 / (count - 1)) if count > 2 else np.array([[-2.0], [2.0]])
    shares = estimator.estimator_weights_ / estimator.estimator_weights_.sum()
    trees = [
        _nodes(each, share * votes[each.tree_.value[:, 0].argmax(axis=1)])
        for each, share in zip(estimator.estimators_, shares, strict=False)  # a perfect fit ends boosting early
    ]
    return _joined(trees, inputs, np.zeros(votes.shape[1]))


def _joined(trees: list[_Tree], inputs: int, base: np.ndarray) -> Forest:
    sizes = [len(each.feature) for each in trees]
    roots, values = np.cumsum([0, *sizes[:-1]]), leaf_table(sum(sizes), len(base))
    for root, size, each in zip(roots, sizes, trees, strict=True):
        values[root : root + size, each.column : each.column + each.values.shape[1]] = each.values
    feature, threshold, left, right = (np.concatenate([each[field] for each in trees]) for field in range(4))
    values[feature != LEAF] = 0
    shifts = np.repeat(roots, sizes)
    forest = Forest(inputs, roots, feature, threshold, left + shifts, right + shifts, values, base.astype(float))
    require_trees(forest)
    return forest
