"""Reads an ONNX network or tree ensemble."""

import inspect
import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import onnx
from onnx import TensorProto, helper, numpy_helper

from . import onnx_trees
from .forest import Forest
from .loaded import DOUBLE, SINGLE, LoadedModel, ModelError, Unusable, first_line, listed, takes_batches, wrong_center
from .onnx_ending import LINK_OPERATORS, RESHAPING, Choice, Complement, Ending, Outputs, reshaped
from .onnx_file import fed_inputs, open_onnx, runnable_version
from .onnx_operators import OPERATORS
from .onnx_runtime import OnnxPredictor
from .tracing import Tensor, Trace

DOMAINS = ("", "ai.onnx", "ai.onnx.ml")
SUPPORTED = {*OPERATORS, *LINK_OPERATORS, *onnx_trees.ATTRIBUTES, "ArgMax", "ZipMap"}
INPUT_TYPES: dict[int, type] = {TensorProto.FLOAT: np.float32, TensorProto.DOUBLE: np.float64}
MALFORMED = (ValueError, TypeError, IndexError, KeyError, AttributeError, ArithmeticError)


def read_onnx(path: Path, center: np.ndarray) -> LoadedModel:
    """The model in the file. `center`, in physical units, settles the sizes that its input leaves open."""
    model = open_onnx(path)
    try:
        with np.errstate(all="ignore"):  # the check reports a NaN
            return _read(model, center)
    except ModelError:
        raise
    except MALFORMED as error:
        raise ModelError(f"{path} is damaged: {first_line(error)}. Export the model again.") from error


def require_sound_trees(graph: onnx.GraphProto) -> None:
    """Refuses damaged trees wherever they stand in a graph, as the runtime can crash on them."""
    for node in graph.node:
        if node.op_type in onnx_trees.ATTRIBUTES:
            try:
                attributes = {each.name: _attribute(each) for each in node.attribute}
                onnx_trees.require_sound(node.op_type, attributes)
            except Unusable:
                raise
            except ModelError:  # they are too large to check
                continue
            except MALFORMED as error:
                raise Unusable(f"The trees are damaged: {first_line(error)}. Export the model again.") from error


def _read(model: onnx.ModelProto, center: np.ndarray) -> LoadedModel:
    graph = model.graph
    nodes = _needed(graph.node, [output.name for output in graph.output])
    _require_supported(nodes)
    source = _only_input(graph)
    dtype = INPUT_TYPES[source.type.tensor_type.elem_type]
    shape, batch, flexible = input_shape(source, center)
    walk = _Walk(model, source.name, Trace(shape, batch), batch, center.size, dtype is np.float32)
    for node in nodes:
        walk.visit(node)
    outputs, choice, only_classifies = _results({output.name: walk.value(output.name) for output in graph.output})

    plain = outputs.source if isinstance(outputs.source, Forest) else walk.trace.graph(outputs.source)
    if outputs.columns is not None and not isinstance(plain, Forest):
        plain = plain.combined(outputs.columns.T, np.zeros(2))
    classes = (choice and choice.classes) or outputs.classes
    if classes and len(classes) != plain.outputs:
        raise ModelError(f"The model has {len(classes)} labels for {plain.outputs} scores. Export it again.")
    chooses = choice is not None
    if choice and choice.codes is None and choice.among.link in ("Sigmoid", "Tanh"):
        choice = None  # these saturate, and would turn a clear lead into a tie

    names = (outputs.scores_name, outputs.name, *([choice.name] if choice else []))
    content = _exposing(model, [*nodes, *walk.added], names)
    codes = choice.codes if choice else None
    predict = OnnxPredictor(content, source.name, dtype, shape, batch, flexible, names, outputs.columns, codes)
    try:
        predict(center.reshape(1, -1))
        if flexible and not takes_batches(predict.run, center):
            predict = replace(predict, flexible=False)
    except Exception as error:  # the runtime's errors share no other base
        raise ModelError(f"ONNX Runtime cannot run the model: {first_line(error)}. Export it again.") from error
    precision = SINGLE if walk.single or isinstance(plain, Forest) else DOUBLE
    link, decision = outputs.link, outputs.decision
    return LoadedModel(plain, predict, "ONNX Runtime", precision, link, classes, decision, only_classifies, chooses)


class _Walk:
    """Evaluates nodes in order. `single` says that some step so far works in float32."""

    def __init__(
        self, model: onnx.ModelProto, input_name: str, trace: Trace, batch: int, inputs: int, single: bool
    ) -> None:
        self.trace, self.single = trace, single
        self.added: list[onnx.NodeProto] = []
        self._batch, self._inputs = batch, inputs
        self._opset = max((each.version for each in model.opset_import if each.domain in DOMAINS[:2]), default=13)
        self._stored = {tensor.name: tensor for tensor in model.graph.initializer}
        self._values: dict[str, Any] = {"": None, input_name: trace.start}

    def value(self, name: str) -> Any:
        if name in self._values:
            return self._values[name]
        if name not in self._stored:
            raise ModelError(
                f"The value {name!r} is not available: it is missing, sparse, out of order, or a second output such "
                "as a mask or indices. Export the model without it."
            )
        return numpy_helper.to_array(self._stored[name])

    def visit(self, node: onnx.NodeProto) -> None:
        place = f"The ONNX operator {node.op_type}" + (f" (node {node.name!r})" if node.name else "")
        try:
            values = [self.value(name) for name in node.input]
            attributes = {each.name: _attribute(each) for each in node.attribute}
            if node.op_type in onnx_trees.ATTRIBUTES:
                self._visit_trees(node, values[0], attributes)
            else:
                result = self._result(node, values, attributes)
                self._values[node.output[0]] = np.asarray(result) if np.isscalar(result) else result
        except ModelError as error:
            raise type(error)(f"{place} cannot be used. {error}") from error
        except MALFORMED as error:
            raise ModelError(
                f"{place} does not fit its inputs: {first_line(error)}. Check the size and shape of scenario.center, "
                "or export the model again if it is damaged."
            ) from error

    def _result(self, node: onnx.NodeProto, values: list[Any], attributes: dict[str, Any]) -> Any:
        operator = node.op_type
        if operator in RESHAPING and isinstance(values[0], Outputs | Choice):
            _require_known(attributes, _attributes_of(OPERATORS[operator]))
            return reshaped(operator, values[0], values[1:], attributes)
        ending = Ending(operator, node.input[0] if node.input else "", node.output[0], self._opset, self._batch)
        function = ending.function(values) or OPERATORS[operator]
        _require_known(attributes, _attributes_of(getattr(function, "__func__", function)))
        rounds = operator == "Scaler" or (operator == "Cast" and attributes["to"] == TensorProto.FLOAT)
        self.single |= rounds and isinstance(values[0], Tensor | Outputs)
        return function(*values, **attributes)

    def _visit_trees(self, node: onnx.NodeProto, seen: Any, attributes: dict[str, Any]) -> None:
        _require_known(attributes, onnx_trees.ATTRIBUTES[node.op_type])
        if not (isinstance(seen, Tensor) and self.trace.is_input(seen) and seen.shape[-1] == self._inputs):
            raise ModelError(
                "Trees must read the model's input directly, but a Scaler or another step comes first. "
                "Export the trees alone, and give the centre and the noise in their units."
            )
        ensemble = onnx_trees.read_ensemble(node.op_type, attributes, self._inputs, self.single)
        forest, name = ensemble.forest, node.output[-1]
        scores_name = name if ensemble.link == "Identity" else self._add_untransformed(node)
        shape = (self._batch, forest.outputs)
        self._values[name] = outputs = Outputs(
            forest, scores_name, name, shape, ensemble.link, ensemble.columns, ensemble.classes, ensemble.decision
        )
        if ensemble.classes:
            self._values[node.output[0]] = Choice(outputs, node.output[0], ensemble.classes, ensemble.codes)

    def _add_untransformed(self, node: onnx.NodeProto) -> str:
        """A twin of the node without its post_transform, as scores cannot be recovered from a saturated link."""
        outputs = [f"{name}/untransformed" for name in node.output]
        twin = helper.make_node(node.op_type, node.input, outputs, domain=node.domain)
        twin.attribute.extend(each for each in node.attribute if each.name != "post_transform")
        self.added.append(twin)
        return outputs[-1]


def _needed(nodes: Iterable[onnx.NodeProto], names: Iterable[str]) -> list[onnx.NodeProto]:
    """The nodes on which the named values depend."""
    wanted, needed = set(names), []
    for node in reversed(list(nodes)):
        if wanted.intersection(node.output):
            needed.append(node)
            wanted.update(filter(None, node.input))
    return needed[::-1]


def _require_supported(nodes: list[onnx.NodeProto]) -> None:
    names = [node.op_type if node.domain in DOMAINS else f"{node.domain}.{node.op_type}" for node in nodes]
    if unknown := [name for name in dict.fromkeys(names) if name not in SUPPORTED]:
        raise ModelError(
            f"The model uses ONNX operators that are not supported: {listed(unknown)}. Build it from dense, "
            "convolution, batch normalisation, pooling and ReLU layers, or from trees. docs/models.md lists them all."
        )


def _require_known(attributes: Iterable[str], known: Iterable[str]) -> None:
    if unknown := sorted(set(attributes) - set(known)):
        raise ModelError(f"The attribute {listed(unknown)} is not supported. Export the model without it.")


@cache
def _attributes_of(function: Callable[..., Any]) -> list[str]:
    return [name for name, each in inspect.signature(function).parameters.items() if each.kind is each.KEYWORD_ONLY]


def _attribute(attribute: onnx.AttributeProto) -> Any:
    value = helper.get_attribute_value(attribute)
    if attribute.type == attribute.TENSOR:
        return numpy_helper.to_array(value)
    if attribute.type == attribute.STRINGS:
        return [each.decode() for each in value]
    return value.decode() if attribute.type == attribute.STRING else value


def _only_input(graph: onnx.GraphProto) -> onnx.ValueInfoProto:
    inputs = fed_inputs(graph)
    if len(inputs) != 1:
        names = listed([each.name for each in inputs])
        raise ModelError(f"The model has {len(inputs)} inputs ({names}). Export it with one input tensor.")
    if (kind := inputs[0].type.tensor_type.elem_type) not in INPUT_TYPES:
        raise ModelError(f"The model's input is {TensorProto.DataType.Name(kind)}. Export it in float32 or float64.")
    return inputs[0]


def input_shape(source: onnx.ValueInfoProto, center: np.ndarray) -> tuple[tuple[int, ...], int, bool]:
    """The input's shape for one batch, the rows in it, and whether their number is free."""
    sizes = [max(each.dim_value, 0) for each in source.type.tensor_type.shape.dim]  # 0 where it is left open
    if not sizes:
        return (1, *center.shape[center.ndim > 1 and len(center) == 1 :]), 1, True
    if sizes == [0]:
        return (center.size,), 1, False
    if math.prod(sizes) == center.size:
        return tuple(sizes), 1, False
    row = sizes[1:]
    if row.count(0) == 1:
        row[row.index(0)] = center.size // math.prod(filter(None, row))
    elif 0 in row:
        given = [1] * (len(row) - center.ndim) + list(center.shape[-len(row) :])
        if center.ndim == len(row) - 1 and row[-1] == 1:  # a grey image, with its channel last
            given = [*center.shape, 1]
        if center.ndim == 1 or any(size not in (0, each) for size, each in zip(row, given, strict=True)):
            raise ModelError(
                f"The model's input has the open shape {_shown(sizes)}, which a centre of shape {center.shape} does "
                "not settle. Give scenario.center as a .npy array in the shape of one input."
            )
        row = given
    if not row or math.prod(row) != center.size:
        count = "" if 0 in sizes[1:] else f"{math.prod(sizes[1:] or sizes):,} in "
        raise wrong_center(center.size, f"{count}an input of shape {_shown(sizes)}")
    return (sizes[0] or 1, *row), sizes[0] or 1, sizes[0] == 0


def _shown(sizes: list[int]) -> str:
    return f"({', '.join(str(size or 'any') for size in sizes)})"


def _results(values: dict[str, Any]) -> tuple[Outputs, Choice | None, bool]:
    """The model's numbers, its class if it gives one, and whether it gives only that."""
    choices = [value for value in values.values() if isinstance(value, Choice)]
    numbers = [
        Outputs(value, name, name, value.shape) if isinstance(value, Tensor) else value
        for name, value in values.items()
        if isinstance(value, Tensor | Outputs)
    ]
    candidates = numbers + [choice.among for choice in choices]
    if any(isinstance(value, Complement) for value in values.values()):
        raise ModelError("A Sub after the last Sigmoid is not supported. Export the model without it.")
    if not candidates:
        raise Unusable("The model's output does not depend on its input. Export the model again.")
    if len({id(each.source) for each in candidates}) > 1:
        raise ModelError(f"The model has separate outputs: {listed(list(values))}. Export it with the one to test.")
    return candidates[0], choices[0] if choices else None, not numbers


def _exposing(model: onnx.ModelProto, nodes: list[onnx.NodeProto], names: tuple[str, ...]) -> bytes:
    """The model with the named values as its outputs."""
    graph = model.graph
    outputs = [onnx.ValueInfoProto(name=name) for name in dict.fromkeys(names)]
    exposed = helper.make_graph(_needed(nodes, names), "exposed", graph.input, outputs, graph.initializer)
    version = runnable_version(model)
    return helper.make_model(exposed, opset_imports=model.opset_import, ir_version=version).SerializeToString()
