"""Convolution and pooling of symbolic tensors, laid out as (batch, channels, *space)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from .loaded import ModelError
from .tracing import Tensor, add, constant, largest, require_small

PADDING = -1
OVERHANG = -2  # past the padding, where only `ceil` reaches


@dataclass(frozen=True)
class Window:
    """A sliding window. Each field has an entry for each axis of space, and `pads` holds (before, after)."""

    kernel: Sequence[int]
    strides: Sequence[int]
    dilations: Sequence[int]
    pads: Sequence[tuple[int, int]]
    ceil: bool = False

    def cells(self, space: Sequence[int]) -> np.ndarray:
        """The flat position in `space` of each cell of each window: (*windows, cells)."""
        if len(space) != len(self.kernel) or min(*self.kernel, *self.strides, *self.dilations) < 1:
            raise ModelError(f"A window of {tuple(self.kernel)} does not fit a space of {space}. Check the model.")
        rank = len(space)
        flat, padding, overhang = np.zeros((), dtype=int), np.zeros((), dtype=bool), np.zeros((), dtype=bool)
        axes = zip(space, self.kernel, self.strides, self.dilations, self.pads, strict=True)
        for axis, (size, kernel, stride, dilation, (before, after)) in enumerate(axes):
            room = size + before + after - dilation * (kernel - 1) - 1
            count = (-(-room // stride) if self.ceil else room // stride) + 1
            if self.ceil and (count - 1) * stride >= size + before:  # no window starts in the far padding
                count -= 1
            if count < 1:
                raise ModelError(f"A window of {tuple(self.kernel)} is larger than {space}. Check the input's shape.")
            require_small(flat.size * count * kernel)
            shape = [1] * 2 * rank
            shape[axis], shape[rank + axis] = count, kernel
            at = (np.arange(count)[:, None] * stride + np.arange(kernel) * dilation - before).reshape(shape)
            flat = flat * size + at
            padding, overhang = padding | (at < 0) | (at >= size), overhang | (at >= size + after)
        flat = np.where(overhang, OVERHANG, np.where(padding, PADDING, flat))
        return flat.reshape(*flat.shape[:rank], -1)


def same_pads(
    space: Sequence[int], kernel: Sequence[int], strides: Sequence[int], dilations: Sequence[int], *, odd_first: bool
) -> list[tuple[int, int]]:
    """The padding that gives one window for each stride."""
    pads = []
    for size, width, stride, dilation in zip(space, kernel, strides, dilations, strict=True):
        needed = max((-(-size // stride) - 1) * stride + dilation * (width - 1) + 1 - size, 0)
        before = (needed + odd_first) // 2
        pads.append((before, needed - before))
    return pads


def convolve(tensor: Tensor, weights: np.ndarray, biases: np.ndarray | None, window: Window, groups: int) -> Tensor:
    """`weights` is (filters, channels / groups, *kernel)."""
    weights = constant(weights, "kernel")
    (batch, channels), (filters, depth) = tensor.shape[:2], weights.shape[:2]
    if depth * groups != channels or filters % groups:
        raise ModelError(f"A kernel of shape {weights.shape} does not fit {channels} channels. Check the model.")
    cells = window.cells(tensor.shape[2:])
    shape = (batch, filters, *cells.shape[:-1])
    require_small(batch * filters * depth * cells.size)
    cells = cells.reshape(-1, 1, cells.shape[-1])
    sources = np.arange(filters)[:, None] // (filters // groups) * depth + np.arange(depth)
    planes = np.arange(batch)[:, None, None] * channels + sources
    # The axes are batch, filter, window, channel and cell.
    columns = planes[:, :, None, :, None] * math.prod(tensor.shape[2:]) + cells
    result = _summed(tensor, columns, weights.reshape(filters, 1, depth, -1) * (cells >= 0), shape)
    return result if biases is None else add(result, constant(biases, "bias").reshape(-1, *[1] * (tensor.ndim - 2)))


def average_pool(tensor: Tensor, cells: np.ndarray, count_padding: bool, divisor: int | None = None) -> Tensor:
    counts = divisor or (cells >= (PADDING if count_padding else 0)).sum(axis=-1, keepdims=True)
    columns = _in_each_plane(tensor, cells)
    return _summed(tensor, columns, (cells >= 0) / counts, columns.shape[:-1])


def max_pool(tensor: Tensor, cells: np.ndarray) -> Tensor:
    inside = cells.max(axis=-1, keepdims=True)
    if (inside < 0).any():
        raise ModelError("A pooling window holds only padding. Use less padding.")
    # Padding never wins, so a real cell of the same window stands in for it.
    windows = _in_each_plane(tensor, np.where(cells < 0, inside, cells))
    # A ReLU gives the same after the pooling as before it, with fewer units and much tighter bounds.
    if (earlier := tensor.trace.before_relu(tensor)) is not None:
        return tensor.trace.relu(largest(earlier.taken(windows)))
    return largest(tensor.taken(windows))


def adaptive_cells(space: Sequence[int], counts: Sequence[int]) -> np.ndarray:
    """As `Window.cells`, for `counts` windows that share out `space`, as torch's adaptive pooling does."""
    rank = len(space)
    flat, outside = np.zeros((), dtype=int), np.zeros((), dtype=bool)
    for axis, (size, count) in enumerate(zip(space, counts, strict=True)):
        starts, ends = np.arange(count) * size // count, -(-np.arange(1, count + 1) * size // count)
        at = starts[:, None] + np.arange((ends - starts).max())
        require_small(flat.size * at.size)
        shape = [1] * 2 * rank
        shape[axis], shape[rank + axis] = at.shape
        flat, outside = flat * size + at.reshape(shape), outside | (at >= ends[:, None]).reshape(shape)
    return np.where(outside, OVERHANG, flat).reshape(*counts, -1)


def _in_each_plane(tensor: Tensor, cells: np.ndarray) -> np.ndarray:
    require_small(math.prod(tensor.shape[:2]) * cells.size)
    starts = np.arange(0, tensor.size, math.prod(tensor.shape[2:]))
    return starts.reshape(*tensor.shape[:2], *[1] * cells.ndim) + cells


def _summed(tensor: Tensor, columns: np.ndarray, weights: np.ndarray, shape: Sequence[int]) -> Tensor:
    """For each element of `shape`, the weighted sum of its `columns`. A cell of weight 0 may lie anywhere."""
    size = math.prod(shape)
    weights = np.broadcast_to(weights, columns.shape).reshape(size, -1)
    used = weights != 0
    starts = np.concatenate([[0], np.cumsum(used.sum(axis=1))])
    matrix = sparse.csr_array((weights[used], columns.reshape(size, -1)[used], starts), shape=(size, tensor.size))
    return tensor.mapped(matrix, shape)
