"""Runs any ONNX file that ONNX Runtime runs, if its inputs are real numbers."""

import math
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import onnx
from onnx import TensorProto, helper

from .loaded import ModelError, Prediction, in_batches, listed, wrong_center
from .onnx_file import fed_inputs, open_onnx, runnable_version
from .onnx_reader import input_shape, require_sound_trees
from .onnx_runtime import open_session
from .opaque import OpaqueModel, prediction_of

INPUT_TYPES: dict[int, type] = {
    TensorProto.FLOAT16: np.float16,
    TensorProto.FLOAT: np.float32,
    TensorProto.DOUBLE: np.float64,
}


class Feed(NamedTuple):
    """One input. `shape` is for a batch of `batch` rows, and `flexible` says that any number will do."""

    name: str
    dtype: type
    shape: tuple[int, ...]
    batch: int
    flexible: bool

    @property
    def size(self) -> int:
        return math.prod(self.shape) // self.batch


@dataclass(frozen=True)
class OnnxRun:
    """One call on physical values, (n, d), whose columns go to the `feeds` in turn."""

    content: bytes
    feeds: tuple[Feed, ...]
    classify: bool

    def __call__(self, values: np.ndarray) -> Prediction:
        count = len(values)
        rows = min((feed.batch for feed in self.feeds if not feed.flexible), default=count)
        if count > rows:
            return in_batches(self, values, rows)
        filled = np.resize(values, (rows, values.shape[1]))
        parts = np.split(filled, np.cumsum([feed.size for feed in self.feeds])[:-1], axis=1)
        with np.errstate(over="ignore"):
            given: dict[str, np.ndarray] = {
                feed.name: part.astype(feed.dtype).reshape((rows, *feed.shape[1:]) if feed.flexible else feed.shape)
                for feed, part in zip(self.feeds, parts, strict=True)
            }
        results = self._session.run(None, given)
        if not all(isinstance(each, np.ndarray) for each in results):
            raise ModelError("The model gives a sequence or a map. Export it with tensors as its outputs.")
        return prediction_of([each.reshape(rows, -1)[:count] for each in results], count, self.classify)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_session"}

    @cached_property
    def _session(self) -> Any:
        return open_session(self.content)


def open_graph(path: Path, center: np.ndarray, classify: bool) -> OpaqueModel:
    """The model in the file. `center`, in physical units, settles the sizes that a lone input leaves open."""
    model = open_onnx(path)
    feeds = _feeds(fed_inputs(model.graph), center)
    require_sound_trees(model.graph)
    classes = _unzip(model.graph)
    model.ir_version = runnable_version(model)
    return OpaqueModel(OnnxRun(model.SerializeToString(), feeds, classify), "ONNX Runtime", classes)


def _feeds(inputs: list[onnx.ValueInfoProto], center: np.ndarray) -> tuple[Feed, ...]:
    feeds = []
    for each in inputs:
        tensor = each.type.tensor_type
        if tensor.elem_type not in INPUT_TYPES:
            kind = TensorProto.DataType.Name(tensor.elem_type)
            raise ModelError(f"The model's input {each.name!r} is {kind}. Export it in float32 or float64.")
        if len(inputs) == 1:
            return (Feed(each.name, INPUT_TYPES[tensor.elem_type], *input_shape(each, center)),)
        batch, *row = [max(size.dim_value, 0) for size in tensor.shape.dim] or [0, 0]
        if 0 in row:
            raise ModelError(f"The input {each.name!r} has no fixed size. With several inputs, export each with one.")
        feeds.append(Feed(each.name, INPUT_TYPES[tensor.elem_type], (batch or 1, *row), batch or 1, batch == 0))
    if (size := sum(feed.size for feed in feeds)) != center.size:
        raise wrong_center(center.size, f"{size:,}, in the inputs {listed([feed.name for feed in feeds])}")
    return tuple(feeds)


def _unzip(graph: onnx.GraphProto) -> tuple[Any, ...] | None:
    """Makes each ZipMap give its tensor, as the runtime's maps lose the columns' order. Returns a lone one's labels."""
    zipped, outputs = [], {each.name: each for each in graph.output}
    for node in graph.node:
        if node.op_type == "ZipMap" and node.attribute and node.output and node.output[0] in outputs:
            labels = helper.get_attribute_value(node.attribute[0])
            zipped.append(tuple(each.decode() if isinstance(each, bytes) else each for each in labels))
            outputs[node.output[0]].CopyFrom(onnx.ValueInfoProto(name=node.input[0]))
    return zipped[0] if len(zipped) == 1 else None
