"""ONNX networks and torch modules, against ONNX Runtime and torch themselves."""

import pickle
import re
import warnings

import cloudpickle
import numpy as np
import onnx
import onnxruntime
import pytest
import torch
from onnx import TensorProto, helper, numpy_helper
from scipy.special import logit
from skl2onnx import to_onnx
from sklearn.neural_network import MLPClassifier, MLPRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from torch import nn
from torch.nn import functional

from harness import ConfigError
from harness.models.loaded import ModelError
from harness.models.onnx_reader import read_onnx
from harness.scenarios import model

node = helper.make_node


def normal(*shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape).astype(np.float32)


@pytest.fixture
def saved(tmp_path):
    """Saves nodes that lead from x to y, and returns the path."""

    def save(nodes, shape, opset=19, kind=TensorProto.FLOAT, **constants):
        stored = [numpy_helper.from_array(np.asarray(value), name) for name, value in constants.items()]
        source = helper.make_tensor_value_info("x", kind, shape)
        graph = helper.make_graph(nodes, "test", [source], [onnx.ValueInfoProto(name="y")], stored)
        path = tmp_path / "model.onnx"
        onnx.save(helper.make_model(graph, opset_imports=[helper.make_opsetid("", opset)], ir_version=9), path)
        return path

    return save


def run(path, values):
    session = onnxruntime.InferenceSession(path)
    return session.run(None, {session.get_inputs()[0].name: values.astype(np.float32)})


def draws(scenario, count=60):
    return scenario.to_physical(np.random.default_rng(1).standard_normal((count, scenario.dimension)))


def assert_gives(scenario, values, excess):
    """Both the plain form and the margin, after a trip to a worker, give the library's own numbers."""
    np.testing.assert_allclose(scenario.model.top_score(values), excess, atol=1e-4)
    np.testing.assert_allclose(pickle.loads(cloudpickle.dumps(scenario.margin))(values), -excess, atol=1e-4)
    assert 0 < scenario.model.tolerance < 1e-3


CONSTANTS = {
    "kernel": normal(4, 2, 3, 2),
    "grouped": normal(4, 1, 2, 2),
    "four": normal(4),
    "two": np.float32([0.5, 2]),
    "six": normal(6, 3),
    "low": np.float32(-0.3),
    "high": np.float32(0.4),
    "pads": [0, 0, 1, -1, 0, 0, 0, 2],
    "last": [-1],
    "zero": [0],
    "axes": [2, 3],
}
POOL = {"kernel_shape": [3, 2], "strides": [2, 3]}
OPERATORS = [
    node("Conv", ["x", "kernel", "four"], ["y"], strides=[2, 1], pads=[1, 0, 2, 1], dilations=[1, 2]),
    node("Conv", ["x", "kernel"], ["y"], auto_pad="SAME_UPPER", strides=[2, 1]),
    node("Conv", ["x", "kernel"], ["y"], auto_pad="SAME_LOWER"),
    node("Conv", ["x", "grouped"], ["y"], group=2, auto_pad="VALID"),
    node("MaxPool", ["x"], ["y"], **POOL, pads=[1, 1, 0, 1], ceil_mode=1),
    node("MaxPool", ["x"], ["y"], **POOL, dilations=[2, 1]),
    node("MaxPool", ["x"], ["y"], kernel_shape=[3, 2], auto_pad="SAME_UPPER"),
    node("AveragePool", ["x"], ["y"], **POOL, pads=[1, 1, 0, 1], ceil_mode=1),
    node("AveragePool", ["x"], ["y"], **POOL, pads=[1, 1, 0, 1], ceil_mode=1, count_include_pad=1),
    node("AveragePool", ["x"], ["y"], **POOL, dilations=[2, 2]),
    node("BatchNormalization", ["x", "two", "two", "two", "two"], ["y"], epsilon=0.3),
    node("GlobalAveragePool", ["x"], ["y"]),
    node("GlobalMaxPool", ["x"], ["y"]),
    node("ReduceMean", ["x", "axes"], ["y"], keepdims=0),
    node("ReduceMax", ["x", "last"], ["y"]),
    node("LeakyRelu", ["x"], ["y"], alpha=0.2),
    node("Clip", ["x", "low", "high"], ["y"]),
    node("Clip", ["x", "", "high"], ["y"]),
    node("Abs", ["x"], ["y"]),
    node("Min", ["low", "x"], ["y"]),
    node("Sub", ["high", "x"], ["y"]),
    node("Div", ["x", "low"], ["y"]),
    node("MatMul", ["x", "six"], ["y"]),
    node("Pad", ["x", "pads", "high"], ["y"]),
    node("Pad", ["x", "pads"], ["y"], mode="reflect"),
    node("Transpose", ["x"], ["y"], perm=[0, 2, 3, 1]),
    node("Concat", ["x", "x"], ["y"], axis=-2),
    node("Slice", ["x", "zero", "last", "last"], ["y"]),
    node("Dropout", ["x"], ["y"]),
]


@pytest.mark.parametrize("operator", OPERATORS, ids=lambda each: each.op_type)
def test_an_operator_honours_its_attributes(saved, operator):
    path = saved([operator], ["n", 2, 7, 6], **{name: CONSTANTS[name] for name in operator.input if name in CONSTANTS})
    scenario = model(path, normal(2, 7, 6), 1, label=0)
    values = draws(scenario)
    outputs = run(path, values.reshape(-1, 2, 7, 6))[0].reshape(len(values), -1)
    np.testing.assert_allclose(scenario.model.scores(values), outputs[:, 1:] - outputs[:, :1], atol=1e-4)


@pytest.mark.parametrize("shape", [["n", 3], [1, 3], [4, 3], ["n", "d"], None])
def test_gemm_with_any_batch(saved, shape):
    nodes = [node("Gemm", ["x", "w", "b"], ["h"], alpha=2.0, beta=0.5, transB=1), node("Relu", ["h"], ["y"])]
    scenario = model(saved(nodes, shape, w=normal(2, 3), b=normal(2)), [0, 1, 2], 1, threshold=1, output=1)
    values = draws(scenario, 7)
    assert_gives(scenario, values, np.maximum(2 * values @ normal(2, 3).T + 0.5 * normal(2), 0)[:, 1] - 1)


def test_a_channels_last_image_of_open_size(saved):
    nodes = [
        node("Transpose", ["x"], ["t"], perm=[0, 3, 1, 2]),
        node("Conv", ["t", "w"], ["c"]),
        node("Relu", ["c"], ["r"]),
        node("GlobalAveragePool", ["r"], ["p"]),
        node("Reshape", ["p", "one_row"], ["y"]),
    ]
    path = saved(nodes, ["n", "h", "w", 1], w=normal(1, 1, 2, 2), one_row=[1, -1])
    scenario = model(path, normal(4, 5), 1, threshold=0)
    values = draws(scenario)
    assert_gives(scenario, values, run(path, values.reshape(-1, 4, 5, 1))[0][0])
    with pytest.raises(ConfigError, match="shape of one input"):
        model(path, normal(20), 1, threshold=0)


class Residual(nn.Module):
    def __init__(self):
        super().__init__()
        self.first, self.second = nn.Conv2d(1, 2, 3, padding=1), nn.Conv2d(2, 2, 3, padding=1, groups=2)
        self.norm, self.last = nn.BatchNorm2d(2), nn.Linear(18, 3)
        self.norm.running_mean += 0.3
        self.gain = nn.Parameter(torch.tensor(1.5))

    def forward(self, x, unused=None):
        x = functional.relu(self.norm(self.first((x - 0.1) / 2)), inplace=True)
        x = functional.max_pool2d(x + self.gain * self.second(x).relu(), 2)
        x = functional.dropout(x.view(x.size(0), -1), 0.5, self.training)
        return functional.log_softmax(self.last(x), dim=1)


def layers(*steps):
    return lambda: nn.Sequential(*(step() for step in steps), nn.Flatten(), nn.LazyLinear(3))


MODULES = {
    "residual": (Residual, (1, 6, 6)),
    "lone layer": (lambda: nn.Linear(4, 3), (4,)),
    "dense": (layers(lambda: nn.Linear(4, 6), lambda: nn.BatchNorm1d(6), nn.ReLU6, nn.Dropout, nn.PReLU), (4,)),
    "signal": (layers(lambda: nn.Conv1d(2, 3, 3, 2, 1, 2), nn.LeakyReLU, lambda: nn.MaxPool1d(3, 2, 1)), (2, 11)),
    "padded": (
        layers(
            lambda: nn.ZeroPad2d((1, 0, 2, 0)),
            lambda: nn.Conv2d(1, 2, 2, padding="same", padding_mode="reflect"),
            nn.Hardtanh,
            lambda: nn.AvgPool2d(3, 2, 1, ceil_mode=True, count_include_pad=False),
            lambda: nn.AdaptiveAvgPool2d(1),
        ),
        (1, 6, 5),
    ),
}


@pytest.mark.parametrize("exported", [False, True])
@pytest.mark.parametrize("name", MODULES)
def test_a_module_and_its_export(name, exported, tmp_path):
    build, shape = MODULES[name]
    with torch.random.fork_rng():
        torch.manual_seed(0)
        source = module = build()
        module(torch.tensor(normal(5, *shape)))
    if exported:
        with warnings.catch_warnings(action="ignore"):
            example, source = (torch.zeros(1, *shape),), tmp_path / "module.onnx"
            torch.onnx.export(module, example, source, input_names=["x"], dynamic_axes={"x": [0]}, dynamo=False)
    scenario = model(source, normal(*shape), 1, label=1)
    assert module.training
    values = draws(scenario)
    outputs = module.eval()(torch.tensor(values).float().reshape(-1, *shape)).detach().numpy()
    assert_gives(scenario, values, outputs[:, [0, 2]].max(axis=1) - outputs[:, 1])


def test_a_grid_gets_its_channel_and_uneven_pools_match():
    module = nn.Sequential(nn.Conv2d(1, 1, 1), nn.AdaptiveMaxPool2d((3, None)), nn.AdaptiveAvgPool2d(2)).double()
    nn.init.constant_(module[0].weight, 2)
    nn.init.zeros_(module[0].bias)
    scenario = model(model=module, center=normal(7, 5), sigma=1, threshold=0, output=3)
    values = draws(scenario)
    assert_gives(scenario, values, module(torch.tensor(values).reshape(-1, 1, 7, 5))[:, 0, 1, 1].detach().numpy())
    assert scenario.model.tolerance < 1e-12


@pytest.mark.parametrize("zipmap", [False, True])
@pytest.mark.parametrize("classes", [[3, 7], ["a", "b", "c"], None])
def test_a_scikit_learn_perceptron(classes, zipmap, tmp_path):
    data = normal(60, 3)
    kind = MLPRegressor if classes is None else MLPClassifier
    fitted = make_pipeline(StandardScaler(), kind(hidden_layer_sizes=5, solver="lbfgs", max_iter=5, random_state=0))
    with warnings.catch_warnings(action="ignore"):
        fitted.fit(data, data[:, 0] if classes is None else np.resize(classes, 60))
    onnx.save(to_onnx(fitted, data[:1], options=classes and {"zipmap": zipmap}), path := tmp_path / "mlp.onnx")
    scenario = model(path, [0, 0, 0], 1, **({"label": classes[1]} if classes else {"threshold": 0}))
    values = draws(scenario)
    failed = fitted.predict(values) != classes[1] if classes else fitted.predict(values) >= 0
    assert 0 < failed.mean() < 1
    assert ((scenario.margin(values) <= 0) == failed).all()
    assert ((scenario.model.top_score(values) >= 0) == failed).all()


def test_ties_go_to_the_models_own_argmax(saved):
    tie = np.array([[1.0, 1.0]])
    for nodes, winner in [
        ([node("Identity", ["x"], ["y"])], 0),
        ([node("ArgMax", ["x"], ["y"], axis=1)], 0),
        ([node("ArgMax", ["x"], ["y"], axis=1, select_last_index=1)], 1),
    ]:
        path = saved(nodes, ["n", 2])
        assert (
            model(path, [0, 0], 1, label=winner).margin(tie) > 0 >= model(path, [0, 0], 1, label=1 - winner).margin(tie)
        )


def test_saturation_fakes_no_tie(saved):
    path = saved([node("Sigmoid", ["x"], ["p"]), node("ArgMax", ["p"], ["y"], axis=1)], ["n", 2])
    for source in (path, nn.Sigmoid()):
        assert model(source, [30, 40], 1, label=1).margin(np.array([[30.0, 40.0]])) == 10


@pytest.mark.parametrize(
    ("link", "threshold", "level"),
    [
        ("Sigmoid", 0.9, logit(0.9)),
        ("Tanh", 0.5, np.arctanh(0.5)),
        ("Softmax", 0.9, logit(0.9)),
        ("LogSoftmax", -1, None),
    ],
)
def test_a_threshold_passes_back_through_the_link(saved, link, threshold, level):
    scenario = model(saved([node(link, ["x"], ["y"])], ["n", 2]), [0, 0], 1, threshold=threshold, output=1)
    values = draws(scenario)
    scores = values[:, 1] - (values[:, 0] if "max" in link else 0)
    assert_gives(scenario, values, scores - (level or logit(np.exp(threshold))))


def test_one_logit_has_classes_0_and_1(saved):
    path, values = saved([node("Sigmoid", ["x"], ["y"])], ["n", 1]), np.array([[-1.0], [0.0], [1.0]])
    assert (model(path, 0, 1, label=0).margin(values) <= 0).tolist() == [False, False, True]
    assert (model(path, 0, 1, label=1).margin(values) <= 0).tolist() == [True, True, False]


def test_cancelling_terms_are_rounding_not_a_mismatch(saved):
    nodes = [node("Mul", ["x", "k"], ["m"]), node("Relu", ["m"], ["r"]), node("Sub", ["c", "r"], ["y"])]
    scenario = model(saved(nodes, ["n", 1], k=np.float32(1e4), c=np.float32(3e4)), 3, 1e-5, threshold=0)
    assert 1e-3 < scenario.model.tolerance < 0.05


@pytest.mark.parametrize(
    ("nodes", "question", "message"),
    [
        ([node("Relu", ["x"], ["y"], domain="vendor")], {}, "vendor"),
        ([node("Relu", ["x"], ["y"], novel=1)], {}, "attribute: novel"),
        ([node("Softmax", ["x"], ["y"], axis=0)], {}, "axis=0"),
        ([node("Relu", ["missing"], ["y"])], {}, "'missing'"),
        ([node("Sigmoid", ["x"], ["y"])], {"threshold": 2, "output": 0}, "between 0 and 1"),
        ([node("Sigmoid", ["x"], ["y"])], {"threshold": 1 - 1e-9, "output": 0}, "lost in the rounding"),
        ([node("ArgMax", ["x"], ["y"], axis=1)], {"threshold": 1}, "gives a class"),
        ([node("Relu", ["x"], ["y"])], {"threshold": 1}, "scenario.output=0 to 2"),
        ([node("Relu", ["x"], ["y"])], {"label": 3}, "one of 0, 1, 2"),
    ],
)
def test_what_cannot_be_honoured_is_refused_by_name(saved, nodes, question, message):
    with pytest.raises(ConfigError, match=message):
        model(saved(nodes, ["n", 3]), [0, 0, 0], 1, **(question or {"label": 0}))


@pytest.mark.parametrize(
    ("nodes", "question", "message"),
    [
        ([node("Erf", ["x"], ["y"])], {}, "'Erf'"),
        ([node("Mul", ["x", "x"], ["y"])], {}, "Mul.*not piecewise linear"),
        ([node("Cast", ["x"], ["y"], to=TensorProto.INT32)], {}, "to=INT32"),
        ([node("Tanh", ["x"], ["t"]), node("Relu", ["t"], ["y"])], {}, "follows Tanh"),
        ([node("Softmax", ["x"], ["y"])], {"threshold": 0.5, "output": 0}, "Softmax over 3"),
    ],
)
def test_what_cannot_be_read_is_named(saved, nodes, question, message):
    assert re.search(message, model(saved(nodes, ["n", 3]), [0, 0, 0], 1, **(question or {"label": 0})).unread)


def test_a_huge_expansion_is_not_read(saved):
    path = saved([node("Conv", ["x", "w"], ["y"])], [1, 1, 100, 100], w=normal(512, 1, 5, 5))
    with pytest.raises(ModelError, match="limit is 20,000,000"):
        read_onnx(path, np.zeros(10_000))


def test_damaged_oversized_and_external_files(saved, tmp_path):
    path = saved([node("MatMul", ["x", "w"], ["y"])], ["n", 3], w=normal(3, 2))
    whole, content = onnx.load(path), path.read_bytes()

    def refused(message):
        with pytest.raises(ConfigError, match=message):
            model(path, [0, 0, 0], 1, label=0)

    for damaged in (b"", content[:40], b"1,2,3\n"):
        path.write_bytes(damaged)
        refused("damaged")
    with path.open("wb") as stream:
        stream.truncate(200_000_001)
    refused("limit is 200 MB")
    onnx.save(whole, path, save_as_external_data=True, location="weights", size_threshold=0)
    assert model(path, [0, 0, 0], 1, label=0).dimension == 3
    (tmp_path / "weights").write_bytes(b"short")
    refused("damaged")
    (tmp_path / "weights").unlink()
    refused("'weights', which is missing")
    whole.graph.initializer[0].external_data[0].value = "../weights"
    path.write_bytes(whole.SerializeToString())
    refused("outside its folder")


class Branching(nn.Module):
    def forward(self, x):
        return x if x.sum() > 0 else -x


def hooked():
    layer = nn.ReLU()
    layer.register_forward_hook(lambda module, inputs, output: output * 1.01)
    return layer


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (nn.GELU, "GELU"),
        (lambda: nn.Sequential(nn.Tanh(), nn.ReLU()), "follows Tanh"),
        (lambda: nn.Linear(3, 2).half(), "float16"),
        (Branching, "cannot follow"),
        (hooked, "does not match torch"),
    ],
)
def test_a_module_that_cannot_be_read_says_why(build, message):
    assert message in model(build(), [0, 0, 0], 1, label=0).unread


def test_a_module_that_does_not_take_the_centre_is_refused():
    with pytest.raises(ConfigError, match="3 values"):
        model(nn.Linear(4, 2), [0, 0, 0], 1, label=0)
