"""torch's layers and functions on symbolic tensors, under torch's own names and argument names."""

import math
import operator
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import nn

from . import tracing, windows
from .loaded import ModelError
from .tracing import Tensor, Value, rearranged


def plain(value: Any) -> Any:
    """A torch tensor as an array, and anything else as it is."""
    return value.detach().numpy() if isinstance(value, torch.Tensor) else value


def _each_axis(value: Any, rank: int) -> list[Any]:
    values = list(value) if isinstance(value, Sequence) else [value]
    return values * rank if len(values) == 1 else values


def _window(rank: int, kernel: Any, stride: Any, padding: Any, dilation: Any, ceil: bool = False) -> windows.Window:
    kernel, stride, dilation = (_each_axis(each, rank) for each in (kernel, stride or kernel, dilation))
    if padding == "same":
        pads = windows.same_pads([1] * rank, kernel, stride, dilation, odd_first=False)
    else:
        pads = [(each, each) for each in _each_axis(0 if padding == "valid" else padding, rank)]
    return windows.Window(kernel, stride, dilation, pads, ceil)


def linear(input: Value, weight: Value, bias: Any = None) -> Value:
    product = tracing.matmul(input, rearranged(weight, np.transpose))
    return product if bias is None else tracing.add(product, bias)


def conv(
    input: Tensor, weight: Any, bias: Any = None, stride: Any = 1, padding: Any = 0, dilation: Any = 1, groups: int = 1
) -> Value:
    window = _window(weight.ndim - 2, weight.shape[2:], stride, padding, dilation)
    return windows.convolve(input, weight, bias, window, groups)


def max_pool(
    rank: int,
    input: Tensor,
    kernel_size: Any,
    stride: Any = None,
    padding: Any = 0,
    dilation: Any = 1,
    ceil_mode: bool = False,
    return_indices: bool = False,
) -> Value:
    if return_indices:
        raise ModelError("return_indices=True is not supported. Pool without it.")
    window = _window(rank, kernel_size, stride, padding, dilation, ceil_mode)
    return _pooled(rank, input, lambda planes: windows.max_pool(planes, window.cells(planes.shape[2:])))


def avg_pool(
    rank: int,
    input: Tensor,
    kernel_size: Any,
    stride: Any = None,
    padding: Any = 0,
    ceil_mode: bool = False,
    count_include_pad: bool = True,
    divisor_override: int | None = None,
) -> Value:
    cells = _window(rank, kernel_size, stride, padding, 1, ceil_mode).cells(input.shape[-rank:])
    return _pooled(rank, input, lambda planes: windows.average_pool(planes, cells, count_include_pad, divisor_override))


def adaptive_pool(rank: int, mean: bool, input: Tensor, output_size: Any, return_indices: bool = False) -> Value:
    if return_indices:
        raise ModelError("return_indices=True is not supported. Pool without it.")
    space = input.shape[-rank:]
    counts = [count or size for count, size in zip(_each_axis(output_size, rank), space, strict=True)]
    cells = windows.adaptive_cells(space, counts)
    pool = partial(windows.average_pool, count_padding=False) if mean else windows.max_pool
    return _pooled(rank, input, lambda planes: pool(planes, cells))


def _pooled(rank: int, tensor: Tensor, pool: Callable[[Tensor], Tensor]) -> Tensor:
    """torch pools the last `rank` axes, whether one axis or two come before them."""
    result = pool(tensor.taken(tensor.positions().reshape(1, -1, *tensor.shape[-rank:])))
    return result.taken(result.positions().reshape(*tensor.shape[:-rank], *result.shape[2:]))


def batch_norm(
    input: Value,
    running_mean: Any,
    running_var: Any,
    weight: Any = None,
    bias: Any = None,
    training: bool = False,
    momentum: float = 0.1,
    eps: float = 1e-5,
) -> Value:
    if training or running_mean is None:
        raise ModelError("It normalises by each batch's own statistics. Use track_running_stats=True.")
    scale, shift = 1 if weight is None else weight, 0 if bias is None else bias
    return tracing.normalise(input, running_mean, running_var, eps, scale, shift)


def dropout(input: Value, p: float = 0.5, training: bool = True, inplace: bool = False) -> Value:
    if training and p:
        raise ModelError("It stays on in evaluation mode, so the model is random. Pass training=self.training.")
    return input


def pad(input: Value, pad: Sequence[int], mode: str = "constant", value: float | None = None) -> Value:
    widths = list(zip(pad[::2], pad[1::2], strict=True))[::-1]
    return tracing.pad(input, [(0, 0)] * (input.ndim - len(widths)) + widths, mode, value or 0.0)


def flatten(input: Value, start_dim: int = 0, end_dim: int = -1) -> Value:
    shape = (*input.shape[:start_dim], -1, *input.shape[end_dim % input.ndim + 1 :])
    return rearranged(input, lambda each: each.reshape(shape))


def unflatten(input: Value, dim: int, sizes: Sequence[int]) -> Value:
    return reshape(input, (*input.shape[:dim], *sizes, *input.shape[dim % input.ndim + 1 :]))


def reshape(input: Value, *sizes: Any, shape: Any = None) -> Value:
    return rearranged(input, lambda each: each.reshape(np.ravel(shape or sizes)))


def permute(input: Value, *axes: Any, dims: Any = None) -> Value:
    return rearranged(input, lambda each: each.transpose(np.ravel(dims or axes)))


def squeeze(input: Value, dim: Any = None) -> Value:
    axes = range(input.ndim) if dim is None else _each_axis(dim, 1)
    return rearranged(input, lambda each: each.squeeze(tuple(axis for axis in axes if each.shape[axis] == 1)))


def total(input: Tensor, dim: Any = None, keepdim: bool = False, *, mean: bool = False) -> Value:
    return tracing.total(input, None if dim is None else _each_axis(dim, 1), keepdim, mean=mean)


def prelu(input: Value, weight: np.ndarray) -> Value:
    return tracing.leaky_relu(input, weight.reshape(-1, *[1] * (input.ndim - 2)))


def get_item(value: Any, index: Any) -> Any:
    return rearranged(value, lambda each: each[index]) if isinstance(value, Tensor) else value[index]


def get_attribute(value: Any, name: str) -> Any:
    if name not in ("shape", "ndim", "T"):
        raise ModelError(f"Reading a tensor's {name!r} is not supported. Write forward() without it.")
    return rearranged(value, np.transpose) if name == "T" else getattr(value, name)


def _arithmetic(on_numbers: Callable[[Any, Any], Any], on_tensors: Callable[[Any, Any], Any]) -> Callable[..., Any]:
    """Sizes and shapes keep Python's own arithmetic."""

    def function(input: Any, other: Any, alpha: float = 1) -> Any:
        if not any(isinstance(each, Tensor | np.ndarray) for each in (input, other)):
            return on_numbers(input, other)
        return on_tensors(input, other if alpha == 1 else tracing.multiply(other, alpha))

    return function


def _clamp(input: Value, min: Any = None, max: Any = None) -> Value:
    return tracing.clip(input, min, max)


def _concatenate(tensors: Sequence[Value], dim: int = 0) -> Value:
    return tracing.concatenate(tensors, dim)


FUNCTIONS: dict[str, Callable[..., Any]] = {
    "abs": lambda input: tracing.leaky_relu(input, -1),
    "add": _arithmetic(operator.add, tracing.add),
    "amax": lambda input, dim, keepdim=False: tracing.highest(input, _each_axis(dim, 1), keepdim),
    "batch_norm": batch_norm,
    "dim": lambda input: input.ndim,
    "flatten": flatten,
    "floordiv": operator.floordiv,
    "getattr": get_attribute,
    "getitem": get_item,
    "hardtanh": lambda input, min_val=-1.0, max_val=1.0, inplace=False: tracing.clip(input, min_val, max_val),
    "leaky_relu": lambda input, negative_slope=0.01, inplace=False: tracing.leaky_relu(input, negative_slope),
    "linear": linear,
    "maximum": tracing.maximum,
    "mean": partial(total, mean=True),
    "minimum": tracing.minimum,
    "mul": _arithmetic(operator.mul, tracing.multiply),
    "neg": lambda input: tracing.multiply(input, -1),
    "numel": lambda input: math.prod(input.shape),
    "pad": pad,
    "permute": permute,
    "prelu": prelu,
    "relu": lambda input, inplace=False: tracing.relu(input),
    "relu6": lambda input, inplace=False: tracing.clip(input, 0, 6),
    "size": lambda input, dim=None: input.shape if dim is None else input.shape[dim],
    "squeeze": squeeze,
    "sub": _arithmetic(operator.sub, tracing.subtract),
    "sum": total,
    "t": lambda input: rearranged(input, np.transpose),
    "transpose": lambda input, dim0, dim1: rearranged(input, lambda each: each.swapaxes(dim0, dim1)),
    "unflatten": unflatten,
    "unsqueeze": lambda input, dim: rearranged(input, lambda each: np.expand_dims(each, dim)),
    **dict.fromkeys(("cat", "concat"), _concatenate),
    **dict.fromkeys(("clamp", "clip"), _clamp),
    **dict.fromkeys(("clone", "contiguous", "detach", "double", "float"), lambda input: input),
    **dict.fromkeys(("conv1d", "conv2d", "conv3d"), conv),
    **dict.fromkeys(("div", "truediv"), _arithmetic(operator.truediv, tracing.divide)),
    **dict.fromkeys(("dropout", "dropout1d", "dropout2d", "dropout3d"), dropout),
    **dict.fromkeys(("matmul", "mm"), tracing.matmul),
    **dict.fromkeys(("reshape", "view"), reshape),
    **{f"max_pool{rank}d": partial(max_pool, rank) for rank in (1, 2, 3)},
    **{f"avg_pool{rank}d": partial(avg_pool, rank) for rank in (1, 2, 3)},
    **{f"adaptive_avg_pool{rank}d": partial(adaptive_pool, rank, True) for rank in (1, 2, 3)},
    **{f"adaptive_max_pool{rank}d": partial(adaptive_pool, rank, False) for rank in (1, 2, 3)},
}

# Each layer is a function above, called with these of the layer's attributes after its input.
_MAX_POOL = "kernel_size stride padding dilation ceil_mode return_indices"
_AVERAGE_POOL = "kernel_size stride padding ceil_mode count_include_pad"
_LAYERS = {
    "Linear": ("linear", "weight bias"),
    "ReLU": ("relu", ""),
    "ReLU6": ("relu6", ""),
    "LeakyReLU": ("leaky_relu", "negative_slope"),
    "PReLU": ("prelu", "weight"),
    "Hardtanh": ("hardtanh", "min_val max_val"),
    "Flatten": ("flatten", "start_dim end_dim"),
    "Unflatten": ("unflatten", "dim unflattened_size"),
    **dict.fromkeys(("Identity", "Dropout", "Dropout1d", "Dropout2d", "Dropout3d", "AlphaDropout"), ("clone", "")),
    **{
        f"{name}{rank}d": (function.format(rank), attributes)
        for rank in (1, 2, 3)
        for name, function, attributes in (
            ("BatchNorm", "batch_norm", "running_mean running_var weight bias training momentum eps"),
            ("MaxPool", "max_pool{}d", _MAX_POOL),
            ("AvgPool", "avg_pool{}d", _AVERAGE_POOL + (" divisor_override" if rank > 1 else "")),
            ("AdaptiveAvgPool", "adaptive_avg_pool{}d", "output_size"),
            ("AdaptiveMaxPool", "adaptive_max_pool{}d", "output_size return_indices"),
        )
    },
}
_PADDINGS = {"ConstantPad": "constant", "ReflectionPad": "reflect", "ReplicationPad": "replicate"}


def layer_function(layer: nn.Module) -> Callable[[Any], Any] | None:
    """What the layer does to a symbolic tensor, or None if it is not supported."""
    if isinstance(layer, nn.Conv1d | nn.Conv2d | nn.Conv3d):
        return partial(_conv_layer, layer)
    for name in (kind.__name__ for kind in type(layer).__mro__):
        if name[:-2] in _PADDINGS:
            padding: Any = layer.padding
            return partial(pad, pad=padding, mode=_PADDINGS[name[:-2]], value=getattr(layer, "value", None))
        if name in _LAYERS:
            function, attributes = _LAYERS[name]
            arguments = [plain(getattr(layer, each)) for each in attributes.split()]
            return partial(_called, FUNCTIONS[function], arguments)
    return None


def _called(function: Callable[..., Any], arguments: list[Any], input: Any) -> Any:
    return function(input, *arguments)


def _conv_layer(layer: nn.Conv1d | nn.Conv2d | nn.Conv3d, input: Any) -> Value:
    padding: Any = layer.padding
    if layer.padding_mode != "zeros":
        pads = _window(len(layer.kernel_size), layer.kernel_size, layer.stride, padding, layer.dilation).pads
        input, padding = tracing.pad(input, [(0, 0), (0, 0), *pads], layer.padding_mode), 0
    return conv(input, plain(layer.weight), plain(layer.bias), layer.stride, padding, layer.dilation, layer.groups)
