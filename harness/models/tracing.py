"""Builds a `ReluGraph` by running a network on symbolic tensors. The ONNX and torch readers share it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from .graph import ReluGraph
from .loaded import ModelError

MAX_UNITS = 200_000
MAX_WEIGHTS = 20_000_000  # in any one step and in the whole graph; about 300 MB
MAX_OUTPUTS = 5_000
MAX_PRODUCTS = 2_000_000_000  # multiplications to merge two linear layers; a few seconds


def require_small(count: float, what: str = "weights", limit: int = MAX_WEIGHTS) -> None:
    if count > limit:
        raise ModelError(
            f"Written out in full, the network needs {int(count):,} {what} or more, and the limit is {limit:,}. "
            "Use a smaller network."
        )


@dataclass(frozen=True, eq=False)
class Tensor:
    """Element i, in C order, is row i of `matrix` times the inputs and units, plus element i of `offset`."""

    trace: "Trace"
    matrix: sparse.csr_array
    offset: np.ndarray

    @property
    def shape(self) -> tuple[int, ...]:
        return self.offset.shape

    @property
    def ndim(self) -> int:
        return self.offset.ndim

    @property
    def size(self) -> int:
        return self.offset.size

    def positions(self) -> np.ndarray:
        return np.arange(self.size).reshape(self.shape)

    def taken(self, positions: np.ndarray) -> "Tensor":
        """The elements at the flat `positions`, in that array's shape."""
        rows = np.ravel(positions)
        require_small(np.diff(self.matrix.indptr)[rows].sum())
        return Tensor(self.trace, self.matrix[rows], self.offset.ravel()[rows].reshape(np.shape(positions)))

    def mapped(self, weights: sparse.csr_array, shape: Sequence[int]) -> "Tensor":
        """`weights`, (prod(shape), size), times the flat elements."""
        terms = np.concatenate([[0], np.cumsum(np.diff(self.matrix.indptr)[weights.indices])])
        require_small(terms[-1], "multiplications", MAX_PRODUCTS)
        columns = np.count_nonzero(np.bincount(self.matrix.indices))
        require_small(np.minimum(np.diff(terms[weights.indptr]), columns).sum())
        return Tensor(self.trace, weights @ self.matrix, (weights @ self.offset.ravel()).reshape(shape))


Value = Tensor | np.ndarray


class Trace:
    """The units made so far. `start` is the input: the first of `batch` rows, the others being zeros."""

    def __init__(self, shape: Sequence[int], batch: int = 1) -> None:
        size = math.prod(shape)
        require_small(size, "values")
        self._inputs = size // batch
        self._batch = batch
        self._width = self._inputs + MAX_UNITS
        self._layers: list[tuple[sparse.csr_array, np.ndarray]] = []
        self._units = self._weights = 0
        self.start = Tensor(self, self._picking(np.arange(self._inputs), 0, size), np.zeros(shape))

    def constant(self, values: Any) -> Tensor:
        offset = np.asarray(values, dtype=float)
        return Tensor(self, sparse.csr_array((offset.size, self._width)), offset)

    def relu(self, tensor: Tensor) -> Tensor:
        """Adds a layer, with no unit for an element that is constant or cannot be negative."""
        matrix, offset = tensor.matrix.copy(), tensor.offset.ravel()
        matrix.eliminate_zeros()
        lengths = np.diff(matrix.indptr)
        may_fall = (matrix.data < 0) | (matrix.indices < self._inputs)
        needs_unit = (offset < 0) & (lengths > 0)
        needs_unit[np.repeat(np.arange(len(offset)), lengths)[may_fall]] = True
        rows, first = np.flatnonzero(needs_unit), self._inputs + self._units
        if len(rows):
            self._layers.append((matrix[rows], offset[rows]))
            self._units += len(rows)
            self._weights += lengths[rows].sum()
            require_small(self._units, "ReLU units", MAX_UNITS)
            require_small(self._weights)
        matrix.data[np.repeat(needs_unit, lengths)] = 0
        kept = np.where(needs_unit, 0, np.maximum(offset, 0))
        return Tensor(self, matrix + self._picking(rows, first, len(offset)), kept.reshape(tensor.shape))

    def before_relu(self, tensor: Tensor) -> Tensor | None:
        """What `tensor` is the ReLU of, if each element is one unit of the last layer."""
        if not self._layers:
            return None
        (matrix, offset), picked = self._layers[-1], tensor.matrix.copy()
        picked.eliminate_zeros()
        rows = picked.indices - (self._inputs + self._units - len(offset))
        if tensor.offset.any() or (np.diff(picked.indptr) != 1).any() or (picked.data != 1).any() or (rows < 0).any():
            return None
        return Tensor(self, matrix, offset).taken(rows.reshape(tensor.shape))

    def graph(self, outputs: Tensor) -> ReluGraph:
        count = outputs.size // self._batch
        if count == 0 or outputs.size % self._batch:
            raise ModelError("The model gives no output for each row of its batch. Export it with a batch of 1.")
        require_small(count, "outputs", MAX_OUTPUTS)
        matrices, biases = zip(*self._layers, (outputs.matrix[:count], outputs.offset.ravel()[:count]), strict=True)
        weights = sparse.vstack(matrices, format="csr")[:, : self._inputs + self._units]
        weights.sort_indices()
        ends = np.cumsum([len(each) for each in biases[:-1]], dtype=int)
        return ReluGraph(weights, np.concatenate(biases), tuple(ends.tolist())).without_unused_units()

    def is_input(self, tensor: Tensor) -> bool:
        """Whether `tensor` is the input, at most reshaped."""
        start = self.start.matrix
        return tensor.matrix.shape == start.shape and not (tensor.matrix != start).nnz and not tensor.offset.any()

    def _picking(self, rows: np.ndarray, first_column: int, size: int) -> sparse.csr_array:
        columns = first_column + np.arange(len(rows))
        return sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape=(size, self._width))


def rearranged(value: Value, move: Callable[[np.ndarray], np.ndarray]) -> Value:
    """`move(value)`, for a NumPy function that only moves, repeats or drops elements."""
    return value.taken(move(value.positions())) if isinstance(value, Tensor) else np.asarray(move(value))


def broadcast(value: Value, shape: Sequence[int]) -> Any:
    require_small(math.prod(shape), "values")
    return value if value.shape == tuple(shape) else rearranged(value, lambda each: np.broadcast_to(each, shape))


def concatenate(values: Sequence[Value], axis: int) -> Value:
    require_small(sum(each.size for each in values), "values")
    trace = next((each.trace for each in values if isinstance(each, Tensor)), None)
    if trace is None:
        return np.concatenate([np.asarray(each) for each in values], axis)
    parts = [each if isinstance(each, Tensor) else trace.constant(each) for each in values]
    require_small(sum(part.matrix.nnz for part in parts))
    matrix = sparse.vstack([part.matrix for part in parts], format="csr")
    starts = np.cumsum([0, *(part.size for part in parts[:-1])])
    order = np.concatenate([part.positions() + start for part, start in zip(parts, starts, strict=True)], axis)
    return Tensor(trace, matrix, np.concatenate([part.offset.ravel() for part in parts])).taken(order)


def pad(value: Value, widths: Sequence[tuple[int, int]], mode: str = "constant", fill: float = 0.0) -> Value:
    """As `numpy.pad`, but a negative width crops."""
    modes: dict[str, Any] = {"replicate": "edge", "circular": "wrap"} | {each: each for each in ("edge", "wrap")}
    if mode not in (*modes, "reflect", "constant"):
        raise ModelError(f"The padding mode {mode!r} is not supported. Pad with a constant, or by reflection.")
    grown = np.maximum(widths, 0)
    require_small(math.prod((grown.sum(axis=1) + value.shape).tolist()), "values")
    crop = tuple(slice(max(-before, 0), min(after, 0) or None) for before, after in widths)
    positions = np.arange(value.size).reshape(value.shape)[crop]
    if mode == "constant":
        positions = np.pad(positions, grown, constant_values=value.size)
    else:
        positions = np.pad(positions, grown, modes.get(mode, "reflect"))
    with_fill = concatenate([rearranged(value, np.ravel), np.array([fill])], 0)
    return rearranged(with_fill, lambda each: each[positions])


def _aligned(first: Any, second: Any) -> tuple[Any, Any]:
    """Both in their common shape, with a symbolic one first."""
    first, second = (each if isinstance(each, Tensor) else np.asarray(each) for each in (first, second))
    shape = np.broadcast_shapes(first.shape, second.shape)
    first, second = broadcast(first, shape), broadcast(second, shape)
    return (first, second) if isinstance(first, Tensor) else (second, first)


def add(first: Any, second: Any) -> Any:
    first, second = _aligned(first, second)
    if isinstance(second, Tensor):
        return Tensor(first.trace, first.matrix + second.matrix, np.asarray(first.offset + second.offset))
    return replace(first, offset=np.asarray(first.offset + second)) if isinstance(first, Tensor) else first + second


def multiply(first: Any, second: Any) -> Any:
    first, second = _aligned(first, second)
    if isinstance(second, Tensor):
        raise ModelError("A product of two varying values is not piecewise linear. Multiply only by constants.")
    if not isinstance(first, Tensor):
        return first * second
    matrix = first.matrix.copy()
    matrix.data *= np.repeat(second.ravel(), np.diff(matrix.indptr))
    return Tensor(first.trace, matrix, np.asarray(first.offset * second))


def subtract(first: Any, second: Any) -> Any:
    return add(first, multiply(second, -1))


def divide(first: Any, second: Any) -> Any:
    return multiply(first, 1 / constant(second, "divisor"))


def constant(value: Any, role: str) -> np.ndarray:
    if isinstance(value, Tensor):
        raise ModelError(f"The {role} varies with the input, which is not piecewise linear. Make it a constant.")
    return np.asarray(value, dtype=float)


def matmul(first: Any, second: Any) -> Any:
    """As `numpy.matmul`, where one side is a constant matrix or vector."""
    if not isinstance(first, Tensor) and not isinstance(second, Tensor):
        require_small(math.prod(first.shape[:-1]) * (second.size // first.shape[-1]), "values")
        return first @ second
    if not isinstance(first, Tensor):
        if second.ndim == 1:
            return matmul(second, first.T)
        product = matmul(rearranged(second, lambda each: each.swapaxes(-1, -2)), first.T)
        return product if first.ndim == 1 else rearranged(product, lambda each: each.swapaxes(-1, -2))
    rows = first.size // first.shape[-1]
    if not isinstance(second, Tensor):
        require_small(rows * int(np.count_nonzero(second)))
    weights = constant(second, "second factor")
    if weights.ndim > 2 or len(weights) != first.shape[-1]:
        raise ModelError(f"Values of shape {first.shape} do not fit weights of shape {weights.shape}. Check the model.")
    block = sparse.csr_array(weights.reshape(len(weights), -1).T)
    spread = block if rows == 1 else sparse.csr_array(sparse.kron(sparse.eye_array(rows), block, format="csr"))
    return first.mapped(spread, first.shape[:-1] + weights.shape[1:])


def total(tensor: Tensor, axes: Sequence[int] | None, keep: bool, *, mean: bool = False) -> Tensor:
    """The sum or mean over `axes`, or over all of them."""
    summed = tensor.offset.sum(axis=None if axes is None else tuple(axes), keepdims=True)
    rows = np.broadcast_to(np.arange(summed.size).reshape(summed.shape), tensor.shape).ravel()
    shares = np.full(tensor.size, summed.size / tensor.size if mean else 1.0)
    shape = summed.shape if keep else summed.squeeze(None if axes is None else tuple(axes)).shape
    return tensor.mapped(sparse.csr_array((shares, (rows, np.arange(tensor.size)))), shape)


def normalise(value: Value, mean: Any, variance: Any, epsilon: float, scale: Any, shift: Any) -> Value:
    """Batch normalisation with fixed statistics, which are given for each channel, on axis 1."""
    mean, variance, scale, shift = (
        constant(each, "normalisation").reshape(-1, *[1] * (value.ndim - 2)) for each in (mean, variance, scale, shift)
    )
    factor = scale / np.sqrt(variance + epsilon)
    return add(multiply(value, factor), shift - mean * factor)


def relu(value: Any) -> Any:
    return value.trace.relu(value) if isinstance(value, Tensor) else np.maximum(value, 0)


def leaky_relu(value: Value, slope: Any) -> Value:
    return add(multiply(value, slope), multiply(relu(value), 1 - constant(slope, "slope")))


def maximum(first: Any, second: Any) -> Any:
    if isinstance(first, Tensor) and not isinstance(second, Tensor):
        first, second = second, first  # the constant outside the ReLU keeps later rows short
    return add(first, relu(subtract(second, first)))


def minimum(first: Any, second: Any) -> Any:
    if isinstance(second, Tensor) and not isinstance(first, Tensor):
        first, second = second, first
    return subtract(first, relu(subtract(first, second)))


def clip(value: Value, low: Any, high: Any) -> Value:
    """An end that is None, or as large as a float32 gets, is no end."""
    for end, limited in ((low, maximum), (high, minimum)):
        if end is not None and (np.abs(constant(end, "limit")) < np.finfo(np.float32).max).any():
            value = limited(value, end)
    return value


def largest(tensor: Tensor) -> Tensor:
    """The maximum over the last axis, by a tournament, so that the depth is a logarithm."""
    while (count := tensor.shape[-1]) > 1:
        positions, half = tensor.positions(), (count + 1) // 2
        # With an odd count the last element meets itself, which costs no unit.
        rivals = np.minimum(np.arange(half) * 2 + 1, count - 1)
        tensor = maximum(tensor.taken(positions[..., ::2]), tensor.taken(positions[..., rivals]))
    return tensor.taken(tensor.positions()[..., 0])


def highest(tensor: Tensor, axes: Sequence[int], keep: bool) -> Tensor:
    """The maximum over `axes`."""
    shape = tensor.offset.sum(axis=tuple(axes), keepdims=keep).shape
    positions = np.moveaxis(tensor.positions(), axes, range(-len(axes), 0))
    return largest(tensor.taken(positions.reshape(*shape, -1)))
