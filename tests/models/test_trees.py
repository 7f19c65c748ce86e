"""Trees and forests, against scikit-learn and ONNX Runtime themselves."""

import pickle

import cloudpickle
import numpy as np
import onnx
import onnxruntime
import pytest
from onnx import helper, numpy_helper
from skl2onnx import to_onnx
from sklearn import ensemble, tree
from sklearn.base import clone, is_classifier
from sklearn.linear_model import Ridge

from harness import ConfigError
from harness.models.splits import before_rounding
from harness.scenarios import model

DATA = np.random.default_rng(0).standard_normal((120, 3))
POINTS = np.random.default_rng(1).standard_normal((300, 3))
TARGET = np.exp(DATA[:, 0] / 2) + DATA[:, 1] ** 2
SMALL = {"n_estimators": 6, "max_depth": 4}
EXPORTED = [
    tree.DecisionTreeRegressor(),
    tree.DecisionTreeClassifier(),
    ensemble.RandomForestRegressor(**SMALL),
    ensemble.RandomForestClassifier(**SMALL),
    ensemble.ExtraTreesRegressor(**SMALL),
    ensemble.GradientBoostingRegressor(**SMALL),
    ensemble.GradientBoostingClassifier(**SMALL),
]
OTHERS = [
    ensemble.ExtraTreesClassifier(4),
    ensemble.HistGradientBoostingRegressor(max_iter=5),
    ensemble.HistGradientBoostingRegressor(max_iter=5, loss="poisson"),
    ensemble.HistGradientBoostingClassifier(max_iter=5),
    ensemble.AdaBoostClassifier(n_estimators=6),
]


def fit(estimator, classes=(3, 7)):
    ranks = TARGET.argsort().argsort() * len(classes) // len(TARGET)
    target = np.array(classes)[ranks] if is_classifier(estimator) else TARGET
    return clone(estimator).set_params(random_state=0).fit(DATA, target)


def assert_fails_where(scenario, failed):
    assert 0 < failed.mean() < 1
    assert ((pickle.loads(cloudpickle.dumps(scenario.margin))(POINTS) <= 0) == failed).all()
    scores = scenario.model.top_score(POINTS)
    assert ((scores >= 0) == failed)[np.abs(scores) > scenario.model.tolerance].all()
    np.testing.assert_allclose(scenario.margin(POINTS), -scores, rtol=0, atol=scenario.model.tolerance)


def cases(estimators):
    labels = [(3, 7), ("a", "b", "c")]
    return [(each, classes) for each in estimators for classes in labels[: 1 + is_classifier(each)]]


@pytest.mark.parametrize(("estimator", "classes"), cases(EXPORTED + OTHERS), ids=str)
def test_a_fitted_estimator(estimator, classes):
    fitted = fit(estimator, classes)
    if not is_classifier(fitted):
        assert_fails_where(model(fitted, [0, 0, 0], 1, threshold=2), fitted.predict(POINTS) >= 2)
        return
    assert_fails_where(model(fitted, [0, 0, 0], 1, label=classes[1]), fitted.predict(POINTS) != classes[1])
    if len(classes) == 2:
        scenario = model(model=fitted, center=[0, 0, 0], sigma=1, threshold=0.55, output=1)
        assert_fails_where(scenario, fitted.predict_proba(POINTS)[:, 1] >= 0.55)


@pytest.mark.parametrize(("estimator", "classes"), cases(EXPORTED), ids=str)
def test_an_exported_estimator(estimator, classes, tmp_path):
    onnx.save(to_onnx(fit(estimator, classes), DATA[:1].astype(np.float32)), path := tmp_path / "trees.onnx")
    answers = onnxruntime.InferenceSession(path).run(None, {"X": POINTS.astype(np.float32)})[0].ravel()
    if is_classifier(estimator):
        assert_fails_where(model(path, [0, 0, 0], 1, label=classes[0]), answers != classes[0])
    else:
        assert_fails_where(model(path, [0, 0, 0], 1, threshold=2), answers >= 2)


def test_labels_3_and_7_with_and_without_zipmap(tmp_path):
    forest, margins = fit(ensemble.RandomForestClassifier(4)), []
    assert (forest.predict_proba(POINTS)[:, 0] == 0.5).any()
    for zipmap in (True, False):
        path = tmp_path / f"{zipmap}.onnx"
        onnx.save(to_onnx(forest, DATA[:1].astype(np.float32), options={"zipmap": zipmap}), path)
        scenario = model(path, [0, 0, 0], 1, label=7)
        assert_fails_where(scenario, forest.predict(POINTS) != 7)
        margins.append(scenario.margin(POINTS))
        with pytest.raises(ConfigError, match="one of 3, 7"):
            model(path, [0, 0, 0], 1, label=1)
    assert (margins[0] == margins[1]).all()


def test_a_stump_compares_in_float32():
    scenario = model(tree.DecisionTreeRegressor().fit([[2], [4]], [0, 1]), 0, 1, threshold=0.5)
    values = np.array([[3.0], [3.0000001], [3.0000003], [1e300]])
    assert scenario.model.top_score(values).tolist() == [-0.5, -0.5, 0.5, 0.5]
    assert scenario.margin(values).tolist() == [0.5, 0.5, -0.5, -0.5]


def test_rounding_is_folded_in_exactly():
    thresholds = np.concatenate([POINTS.ravel(), POINTS.astype(np.float32).ravel(), [0, 1, -1, 1e-42]])
    edges = before_rounding(thresholds)
    assert (edges.astype(np.float32) <= thresholds).all()
    assert (np.nextafter(edges, np.inf).astype(np.float32) > thresholds).all()


NODES = {
    "nodes_treeids": [0, 0, 0],
    "nodes_nodeids": [0, 1, 2],
    "nodes_featureids": [0, 0, 0],
    "nodes_modes": ["BRANCH_LEQ", "LEAF", "LEAF"],
    "nodes_values": [3.0, 0.0, 0.0],
    "nodes_truenodeids": [1, 0, 0],
    "nodes_falsenodeids": [2, 0, 0],
}
LEAVES = {"target_treeids": [0, 0], "target_nodeids": [1, 2], "target_ids": [0, 0], "target_weights": [-4.0, -6.0]}
REGRESSOR = NODES | LEAVES | {"n_targets": 1, "base_values": [5.0]}
AROUND_3 = np.array([[2.9999997], [3.0], [3.0000001], [3.0000003]])


def stump(folder, attributes, operator="TreeEnsembleRegressor", kind=onnx.TensorProto.FLOAT):
    outputs = ["label", "y"] if operator.endswith("Classifier") else ["y"]
    trees = helper.make_node(operator, ["x"], outputs, domain="ai.onnx.ml", **attributes)
    source = helper.make_tensor_value_info("x", kind, ["n", 1])
    graph = helper.make_graph([trees], "stump", [source], [onnx.ValueInfoProto(name=name) for name in outputs])
    opsets = [helper.make_opsetid("", 19), helper.make_opsetid("ai.onnx.ml", 5 if operator == "TreeEnsemble" else 3)]
    onnx.save(helper.make_model(graph, opset_imports=opsets, ir_version=10), folder / "stump.onnx")
    return folder / "stump.onnx"


@pytest.mark.parametrize(
    ("mode", "outputs"),
    [("LEQ", [1, 1, 1, -1]), ("LT", [1, -1, -1, -1]), ("GTE", [-1, 1, 1, 1]), ("GT", [-1, -1, -1, 1])],
)
def test_base_value_5_with_leaves_minus_4_and_minus_6(tmp_path, mode, outputs):
    path = stump(tmp_path, REGRESSOR | {"nodes_modes": [f"BRANCH_{mode}", "LEAF", "LEAF"]})
    scenario = model(path, 0, 1, threshold=0)
    assert scenario.model.top_score(AROUND_3).tolist() == (-scenario.margin(AROUND_3)).tolist() == outputs


def test_float64_trees_with_tensor_attributes(tmp_path):
    attributes = REGRESSOR | {"aggregate_function": "AVERAGE", "post_transform": "LOGISTIC"}
    for name in ("nodes_values", "target_weights", "base_values"):
        attributes[f"{name}_as_tensor"] = numpy_helper.from_array(np.array(attributes.pop(name)))
    scenario = model(stump(tmp_path, attributes, kind=onnx.TensorProto.DOUBLE), 0, 1, threshold=0.5)
    assert scenario.model.top_score(AROUND_3).tolist() == (-scenario.margin(AROUND_3)).tolist() == [1, 1, -1, -1]


def test_the_newer_operator(tmp_path):
    attributes = {"n_targets": 1, "tree_roots": [0], "leaf_targetids": [0, 0], "nodes_featureids": [0]}
    attributes |= {"nodes_truenodeids": [0], "nodes_falsenodeids": [1], "nodes_trueleafs": [1], "nodes_falseleafs": [1]}
    tensors = {"nodes_modes": np.uint8([1]), "nodes_splits": np.float32([3]), "leaf_weights": np.float32([1, -1])}
    attributes |= {name: numpy_helper.from_array(value) for name, value in tensors.items()}
    scenario = model(stump(tmp_path, attributes, "TreeEnsemble"), 0, 1, threshold=0)
    assert scenario.model.top_score(AROUND_3).tolist() == (-scenario.margin(AROUND_3)).tolist() == [1, -1, -1, -1]


@pytest.mark.parametrize("transform", ["NONE", "LOGISTIC", "SOFTMAX"])
@pytest.mark.parametrize("weights", [[0.2, 0.7], [-0.2, 0.3]])
@pytest.mark.parametrize(("column", "base"), [(0, None), (0, [0.1]), (0, [0.1, 0.1]), (1, None), (1, [0.1])])
def test_two_classes_follow_the_runtime(tmp_path, transform, weights, column, base):
    leaves = {"class_treeids": [0, 0], "class_nodeids": [1, 2], "class_ids": [column] * 2, "class_weights": weights}
    attributes = NODES | leaves | {"classlabels_int64s": [3, 7], "post_transform": transform, "base_values": base}
    scenario = model(stump(tmp_path, attributes, "TreeEnsembleClassifier"), 0, 1, label=3)
    assert (scenario.model.top_score(AROUND_3) >= 0).tolist() == [False, False, False, True]
    assert (scenario.margin(AROUND_3) <= 0).tolist() == [False, False, False, True]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"nodes_truenodeids": [0, 0, 0]}, "cycle"),
        ({"nodes_truenodeids": [9, 0, 0]}, "dangling branch"),
        ({"target_nodeids": [1, 9]}, "dangling weight"),
        ({"nodes_values": [3.0]}, "nodes_values has 1"),
        ({"nodes_featureids": [4, 0, 0]}, "input 4"),
        ({"nodes_truenodeids": [0, 0, 0], "post_transform": "PROBIT"}, "cycle"),
        ({"novel": 1}, "novel"),
    ],
)
def test_faulty_trees_are_refused_by_name(tmp_path, change, message):
    with pytest.raises(ConfigError, match=message):
        model(stump(tmp_path, REGRESSOR | change), 0, 1, threshold=0)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"nodes_modes": ["BRANCH_EQ", "LEAF", "LEAF"]}, "nodes_modes=BRANCH_EQ"),
        ({"aggregate_function": "MAX"}, "aggregate_function=MAX"),
        ({"post_transform": "SOFTMAX_ZERO"}, "post_transform=SOFTMAX_ZERO"),
    ],
)
def test_trees_that_cannot_be_read_say_why(tmp_path, change, message):
    assert message in model(stump(tmp_path, REGRESSOR | change), 0, 1, threshold=0).unread


def test_unusable_estimators_are_refused():
    for estimator, center, message in [
        (Ridge(), [0, 0, 0], "not fitted"),
        (tree.DecisionTreeRegressor(), [0, 0, 0], "not fitted"),
        (fit(tree.DecisionTreeRegressor()), [0, 0], "2 values, but the model takes 3"),
    ]:
        with pytest.raises(ConfigError, match=message):
            model(estimator, center, 1, threshold=0)
    boosted = fit(ensemble.GradientBoostingRegressor(init=Ridge(), **SMALL))
    assert "init=Ridge" in model(boosted, [0, 0, 0], 1, threshold=0).unread
