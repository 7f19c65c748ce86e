"""ONNX operators on symbolic tensors and constants.

Each is a function of the node's inputs. Its keyword-only parameters are the attributes that it honours, and the
reader refuses any other. Where a later opset moved an attribute to an input, both are taken.
"""

import math
from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
from onnx import TensorProto, helper

from . import tracing, windows
from .loaded import ModelError
from .tracing import Tensor, Value, rearranged

Ints = list[int] | None


def refused(attribute: str, value: object, remedy: str) -> ModelError:
    return ModelError(f"The attribute {attribute}={value} is not supported. {remedy}")


def _ints(given: Any, attribute: Ints = None) -> Any:
    """Whole numbers from an input, or else from the attribute that older opsets use."""
    if isinstance(given, Tensor):
        raise ModelError("A shape or an index varies with the input. Make it a constant.")
    return attribute if given is None else [int(each) for each in np.ravel(given)]


def gemm(
    a: Value, b: Value, c: Any = None, *, alpha: float = 1.0, beta: float = 1.0, transA: int = 0, transB: int = 0
) -> Value:
    product = tracing.matmul(rearranged(a, np.transpose) if transA else a, rearranged(b, np.transpose) if transB else b)
    product = tracing.multiply(product, alpha)
    return product if c is None else tracing.add(product, tracing.multiply(c, beta))


def div(a: Value, b: Value) -> Value:
    if isinstance(a, np.ndarray) and isinstance(b, np.ndarray) and a.dtype.kind in "iu":
        return np.trunc(tracing.divide(a, np.ones(b.shape)) / b).astype(a.dtype)
    return tracing.divide(a, b)


def clip(x: Value, low: Any = None, high: Any = None, *, min: Any = None, max: Any = None) -> Value:
    return tracing.clip(x, min if low is None else low, max if high is None else high)


def batch_normalization(
    x: Value,
    scale: Value,
    shift: Value,
    mean: Value,
    variance: Value,
    *,
    epsilon: float = 1e-5,
    momentum: float = 0.9,  # only training uses it
    spatial: int = 1,
    training_mode: int = 0,
) -> Value:
    if training_mode:
        raise refused("training_mode", training_mode, "Export the model in evaluation mode.")
    if not spatial:
        raise refused("spatial", spatial, "Export the model with opset 9 or later.")
    return tracing.normalise(x, mean, variance, epsilon, scale, shift)


def dropout(x: Value, rate: Any = None, training: Any = None, *, ratio: float = 0.5, seed: int = 0) -> Value:
    if training is not None and training:
        raise ModelError("Its training_mode is on, which makes the model random. Export it in evaluation mode.")
    return x


def _window(
    x: Value, kernel: list[int], strides: Ints, dilations: Ints, pads: Ints, auto_pad: str, ceil_mode: int = 0
) -> windows.Window:
    rank = len(kernel)
    strides, dilations = strides or [1] * rank, dilations or [1] * rank
    if auto_pad in ("SAME_UPPER", "SAME_LOWER"):
        pairs = windows.same_pads(x.shape[2:], kernel, strides, dilations, odd_first=auto_pad == "SAME_LOWER")
    elif auto_pad in ("NOTSET", "VALID", ""):
        pads = pads if pads and auto_pad != "VALID" else [0] * 2 * rank
        pairs = list(zip(pads[:rank], pads[rank:], strict=True))
    else:
        raise refused("auto_pad", auto_pad, "Use NOTSET, VALID, SAME_UPPER or SAME_LOWER.")
    return windows.Window(kernel, strides, dilations, pairs, bool(ceil_mode))


def conv(
    x: Tensor,
    weights: np.ndarray,
    biases: np.ndarray | None = None,
    *,
    auto_pad: str = "NOTSET",
    dilations: Ints = None,
    group: int = 1,
    kernel_shape: Ints = None,
    pads: Ints = None,
    strides: Ints = None,
) -> Value:
    kernel = list(weights.shape[2:])
    if kernel_shape not in (None, kernel):
        raise refused("kernel_shape", kernel_shape, f"The weights have {kernel}: export the model again.")
    return windows.convolve(x, weights, biases, _window(x, kernel, strides, dilations, pads, auto_pad), group)


def max_pool(
    x: Tensor,
    *,
    kernel_shape: list[int],
    auto_pad: str = "NOTSET",
    ceil_mode: int = 0,
    dilations: Ints = None,
    pads: Ints = None,
    storage_order: int = 0,  # only orders the indices, an output that the reader refuses
    strides: Ints = None,
) -> Value:
    window = _window(x, kernel_shape, strides, dilations, pads, auto_pad, ceil_mode)
    return windows.max_pool(x, window.cells(x.shape[2:]))


def average_pool(
    x: Tensor,
    *,
    kernel_shape: list[int],
    auto_pad: str = "NOTSET",
    ceil_mode: int = 0,
    count_include_pad: int = 0,
    dilations: Ints = None,
    pads: Ints = None,
    strides: Ints = None,
) -> Value:
    window = _window(x, kernel_shape, strides, dilations, pads, auto_pad, ceil_mode)
    return windows.average_pool(x, window.cells(x.shape[2:]), bool(count_include_pad))


def _reduction(combine: Callable[[Tensor, list[int], bool], Tensor]) -> Callable[..., Value]:
    def operator(
        x: Tensor, given: Any = None, *, axes: Ints = None, keepdims: int = 1, noop_with_empty_axes: int = 0
    ) -> Value:
        axes = _ints(given, axes)
        return x if noop_with_empty_axes and not axes else combine(x, axes or list(range(x.ndim)), bool(keepdims))

    return operator


def flatten(x: Value, *, axis: int = 1) -> Value:
    return rearranged(x, lambda each: each.reshape(math.prod(x.shape[:axis]), -1))


def reshape(x: Value, shape: Value, *, allowzero: int = 0) -> Value:
    sizes = [x.shape[axis] if size == 0 and not allowzero else size for axis, size in enumerate(_ints(shape))]
    return rearranged(x, lambda each: each.reshape(sizes))


def squeeze(x: Value, given: Any = None, *, axes: Ints = None) -> Value:
    axes = _ints(given, axes)
    return rearranged(x, lambda each: each.squeeze(tuple(axes) if axes else None))


def unsqueeze(x: Value, given: Any = None, *, axes: Ints = None) -> Value:
    return rearranged(x, lambda each: np.expand_dims(each, _ints(given, axes)))


def gather(x: Value, indices: Value, *, axis: int = 0) -> Value:
    tracing.require_small(x.size // x.shape[axis] * indices.size, "values")
    return rearranged(x, lambda each: np.take(each, np.array(_ints(indices), int).reshape(indices.shape), axis))


def slice_(
    x: Value,
    firsts: Any = None,
    lasts: Any = None,
    along: Any = None,
    steps: Any = None,
    *,
    starts: Ints = None,
    ends: Ints = None,
    axes: Ints = None,
) -> Value:
    firsts, lasts = _ints(firsts, starts), _ints(lasts, ends)
    along, steps = _ints(along, axes) or range(len(firsts)), _ints(steps) or [1] * len(firsts)
    index = [slice(None)] * x.ndim
    for axis, *extent in zip(along, firsts, lasts, steps, strict=True):
        index[axis] = slice(*extent)
    return rearranged(x, lambda each: each[tuple(index)])


def pad(
    x: Value,
    given: Any = None,
    fill: Any = None,
    axes: Any = None,
    *,
    mode: str = "constant",
    pads: Ints = None,
    value: float = 0.0,
) -> Value:
    amounts, axes = _ints(given, pads), _ints(axes) or range(x.ndim)
    widths = [(0, 0)] * x.ndim
    for axis, before, after in zip(axes, amounts[: len(axes)], amounts[len(axes) :], strict=True):
        widths[axis] = (before, after)
    return tracing.pad(x, widths, mode, value if fill is None else tracing.constant(fill, "padding").item())


def cast(x: Value, *, to: int, saturate: int = 1, round_mode: str = "up") -> Value:
    """`saturate` and `round_mode` concern only 8-bit floats."""
    if not isinstance(x, Tensor):
        return x.astype(helper.tensor_dtype_to_np_dtype(to))
    if to not in (TensorProto.FLOAT, TensorProto.DOUBLE):
        raise refused("to", TensorProto.DataType.Name(to), "Export the model in float32 or float64.")
    return x


def cast_like(x: Value, like: Value, *, saturate: int = 1, round_mode: str = "up") -> Value:
    to = TensorProto.DOUBLE if isinstance(like, Tensor) else helper.np_dtype_to_tensor_dtype(like.dtype)
    return cast(x, to=to)


def constant(
    *,
    value: Any = None,
    value_float: Any = None,
    value_floats: Any = None,
    value_int: Any = None,
    value_ints: Any = None,
) -> Value:
    (given,) = (each for each in (value, value_float, value_floats, value_int, value_ints) if each is not None)
    return np.asarray(given)


def constant_of_shape(shape: Value, *, value: Any = None) -> Value:
    return tracing.broadcast(np.zeros(()) if value is None else value.reshape(()), _ints(shape))


def scaler(x: Value, *, offset: Any = 0.0, scale: Any = 1.0) -> Value:
    return tracing.multiply(tracing.subtract(x, offset), scale)


def _folded(function: Callable[..., Any]) -> Callable[..., Value]:
    """An operator that is not piecewise linear, and so is taken only on constants."""

    def operator(*values: Any) -> Value:
        if any(isinstance(each, Tensor) for each in values):
            raise ModelError("It is supported only on constants, as it is not piecewise linear. Remove it.")
        tracing.require_small(math.prod(np.broadcast_shapes(*(each.shape for each in values))), "values")
        return function(*values)

    return operator


OPERATORS: dict[str, Callable[..., Any]] = {
    "Abs": lambda x: tracing.leaky_relu(x, -1),
    "Add": tracing.add,
    "ArrayFeatureExtractor": lambda x, indices: gather(x, rearranged(indices, np.ravel), axis=-1),
    "AveragePool": average_pool,
    "BatchNormalization": batch_normalization,
    "Cast": cast,
    "CastLike": cast_like,
    "Clip": clip,
    "Concat": lambda *values, axis: tracing.concatenate(values, axis),
    "Constant": constant,
    "ConstantOfShape": constant_of_shape,
    "Conv": conv,
    "Div": div,
    "Dropout": dropout,
    "Equal": _folded(np.equal),
    "Expand": lambda x, shape: tracing.broadcast(x, np.broadcast_shapes(x.shape, _ints(shape))),
    "Flatten": flatten,
    "Gather": gather,
    "Gemm": gemm,
    "GlobalAveragePool": lambda x: tracing.total(x, range(2, x.ndim), True, mean=True),
    "GlobalMaxPool": lambda x: tracing.highest(x, range(2, x.ndim), True),
    "Identity": lambda x: x,
    "LeakyRelu": lambda x, *, alpha=0.01: tracing.leaky_relu(x, alpha),
    "MatMul": tracing.matmul,
    "Max": lambda *values: reduce(tracing.maximum, values),
    "MaxPool": max_pool,
    "Min": lambda *values: reduce(tracing.minimum, values),
    "Mul": tracing.multiply,
    "Neg": lambda x: tracing.multiply(x, -1),
    "PRelu": tracing.leaky_relu,
    "Pad": pad,
    "Pow": _folded(np.power),
    "Reciprocal": _folded(np.reciprocal),
    "ReduceMax": _reduction(tracing.highest),
    "ReduceMean": _reduction(lambda x, axes, keep: tracing.total(x, axes, keep, mean=True)),
    "ReduceSum": _reduction(tracing.total),
    "Relu": tracing.relu,
    "Reshape": reshape,
    "Scaler": scaler,
    "Shape": lambda x, *, start=0, end=None: np.array(x.shape[start:end], dtype=np.int64),
    "Slice": slice_,
    "Sqrt": _folded(np.sqrt),
    "Squeeze": squeeze,
    "Sub": tracing.subtract,
    "Sum": lambda *values: reduce(tracing.add, values),
    "Transpose": lambda x, *, perm=None: rearranged(x, lambda each: each.transpose(perm)),
    "Unsqueeze": unsqueeze,
    "Where": _folded(np.where),
}
