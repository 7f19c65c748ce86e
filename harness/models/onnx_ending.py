"""The end of an ONNX model, after its last piecewise-linear step: a link, an argmax and a look-up of labels."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from onnx import TensorProto

from .forest import Forest
from .loaded import Link, ModelError
from .onnx_operators import OPERATORS, refused
from .tracing import Tensor

LINK_OPERATORS: dict[str, Link] = {
    "Sigmoid": "Sigmoid",
    "Tanh": "Tanh",
    "Exp": "Exp",
    "Softmax": "Softmax",
    "LogSoftmax": "LogSoftmax",
}
RESHAPING = ("Identity", "Flatten", "Reshape", "Squeeze", "Unsqueeze")


@dataclass(frozen=True, eq=False)
class Outputs:
    """The value called `name` in the graph: `link` of the scores that `source` computes.

    The runtime's scores are the value called `scores_name`, times `columns` if that is given.
    """

    source: Tensor | Forest
    scores_name: str
    name: str
    shape: tuple[int, ...]
    link: Link = "Identity"
    columns: np.ndarray | None = None
    classes: tuple[Any, ...] | None = None
    decision: tuple[np.ndarray, float] | None = None


@dataclass(frozen=True, eq=False)
class Complement:
    """One minus a sigmoid, on its way to being the first of two class probabilities."""

    of: Outputs


@dataclass(frozen=True, eq=False)
class Choice:
    """The top class of `among`. The value called `name` holds its entry in `codes`, or else its index."""

    among: Outputs
    name: str
    classes: tuple[Any, ...] | None = None
    codes: tuple[Any, ...] | None = None


class Ending:
    """The operators of the ending, for one node. As elsewhere, keyword-only parameters are attributes."""

    def __init__(self, operator: str, input_name: str, output_name: str, opset: int, batch: int) -> None:
        self._operator, self._input_name, self._output_name = operator, input_name, output_name
        self._opset, self._batch = opset, batch

    def function(self, values: list[Any]) -> Callable[..., Any] | None:
        """What computes the node from `values`, or None if it is no part of the ending."""
        if self._operator in ("Softmax", "LogSoftmax"):
            return self._softmax
        if self._operator in LINK_OPERATORS:
            return self._link
        own: dict[str, Callable[..., Any]] = {"ArgMax": self._argmax, "ZipMap": self._zip_map}
        ended = next((each for each in values if isinstance(each, Outputs | Complement | Choice)), None)
        if ended is None or self._operator in own:
            return own.get(self._operator)
        match self._operator, values:
            case "Cast", [Outputs() | Choice()]:
                return self._cast
            case "Sub", [np.ndarray() as one, Outputs(link="Sigmoid", source=Tensor())] if (one == 1).all():
                return lambda one, outputs: Complement(outputs)
            case "Concat", [Complement(of=first), Outputs() as second] if first is second:
                return self._pair
            case "ArrayFeatureExtractor" | "Gather", [np.ndarray(ndim=1), Choice(classes=None)]:
                return self._look_up
        raise self.misplaced(ended)

    def misplaced(self, ended: Outputs | Complement | Choice) -> ModelError:
        ended = ended.of if isinstance(ended, Complement) else ended
        earlier = "ArgMax" if isinstance(ended, Choice) else ended.link
        return ModelError(
            f"It follows {'a tree ensemble' if earlier == 'Identity' else earlier}, which is supported only as the "
            "model's last step. Use ReLU in the hidden layers, and export the model without later steps."
        )

    def _outputs(self, value: Any) -> Outputs:
        if isinstance(value, Tensor):
            return Outputs(value, self._input_name, self._input_name, value.shape)
        if isinstance(value, np.ndarray):
            raise ModelError("It is not supported on a constant. Export the model with constant folding.")
        if not isinstance(value, Outputs):
            raise self.misplaced(value)
        return value

    def _link(self, value: Any) -> Outputs:
        outputs = self._outputs(value)
        if outputs.link != "Identity":
            raise self.misplaced(outputs)
        return replace(outputs, link=LINK_OPERATORS[self._operator], name=self._output_name)

    def _softmax(self, value: Any, *, axis: int | None = None) -> Outputs:
        outputs, flattens = self._link(value), self._opset < 13
        axis = (1 if flattens else -1) if axis is None else axis
        self._require_all_classes(outputs, math.prod(outputs.shape[axis:]) if flattens else outputs.shape[axis], axis)
        return outputs

    def _argmax(self, value: Any, *, axis: int = 0, keepdims: int = 1, select_last_index: int = 0) -> Choice:
        """The runtime's own choice settles ties, which honours `select_last_index`."""
        outputs = self._outputs(value)
        self._require_all_classes(outputs, outputs.shape[axis], axis)
        return Choice(outputs, self._output_name)

    def _require_all_classes(self, outputs: Outputs, covered: int, axis: int) -> None:
        if covered < 2 or covered * self._batch != math.prod(outputs.shape):
            raise refused("axis", axis, f"It must run over all the classes, two or more, of shape {outputs.shape}.")

    def _zip_map(self, value: Any, *, classlabels_int64s: Any = None, classlabels_strings: Any = None) -> Outputs:
        return replace(self._outputs(value), classes=tuple(classlabels_int64s or classlabels_strings))

    def _cast(self, value: Outputs | Choice, *, to: int, saturate: int = 1) -> Outputs | Choice:
        if isinstance(value, Choice):
            return value
        if to not in (TensorProto.FLOAT, TensorProto.DOUBLE):
            raise refused("to", TensorProto.DataType.Name(to), "Export the model in float32 or float64.")
        return replace(value, name=self._output_name)

    def _pair(self, first: Complement, second: Outputs, *, axis: int) -> Outputs:
        """(1 - sigmoid(z), sigmoid(z)) is the softmax of (0, z)."""
        if second.shape != (self._batch, 1) or axis not in (1, -1):
            raise self.misplaced(second)
        columns = np.array([[0.0, 1.0]])
        return replace(second, name=self._output_name, shape=(self._batch, 2), link="Softmax", columns=columns)

    def _look_up(self, classes: np.ndarray, choice: Choice, *, axis: int = 0) -> Choice:
        if axis not in (0, -1):
            raise refused("axis", axis, "Look the labels up along axis 0.")
        return replace(choice, classes=tuple(classes.tolist()))


def reshaped(operator: str, value: Outputs | Choice, others: list[Any], attributes: dict[str, Any]) -> Outputs | Choice:
    """`value` after one of the `RESHAPING` operators, none of which changes the order of the elements."""
    if isinstance(value, Choice):
        return value
    return replace(value, shape=OPERATORS[operator](np.zeros(value.shape), *others, **attributes).shape)
