"""Reads a `torch.nn` module, by following its forward() with torch.fx."""

import copy
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import torch
from torch import fx, nn

from .loaded import DOUBLE, SINGLE, Link, LoadedModel, ModelError, Prediction, first_line, in_batches, takes_batches
from .torch_operators import FUNCTIONS, layer_function, plain
from .tracing import Tensor, Trace, require_small

LINKS: dict[str, Link] = {
    "sigmoid": "Sigmoid",
    "tanh": "Tanh",
    "exp": "Exp",
    "softmax": "Softmax",
    "logsoftmax": "LogSoftmax",
    "log_softmax": "LogSoftmax",
}
KEEPS_ORDER = {"view", "reshape", "flatten", "squeeze", "unsqueeze", "contiguous", "clone", "detach", "identity"}
READS_SHAPE = {"size", "dim", "numel"}
MOST_AXES = 5  # batch, channels and three of space


@dataclass(frozen=True)
class TorchPredictor:
    """Predicts from physical values, (n, d). `shape` is one input's, and `scores_node` comes before any link."""

    module: nn.Module
    dtype: torch.dtype
    shape: tuple[int, ...]
    flexible: bool = True
    scores_node: int | None = None
    classifies: bool = False

    def __call__(self, values: np.ndarray) -> Prediction:
        return in_batches(self.run, values, None if self.flexible else 1)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_before_link"}

    def run(self, values: np.ndarray) -> Prediction:
        """One call of the module, and one of its part before the link."""
        scores = outputs = self._through(self.module, values)
        if self.scores_node is not None:
            scores = self._through(self._before_link, values)
        return Prediction(scores, scores, outputs[:, 0].astype(int)) if self.classifies else Prediction(scores, outputs)

    def _through(self, module: nn.Module, values: np.ndarray) -> np.ndarray:
        batch = torch.tensor(np.ascontiguousarray(values), dtype=self.dtype).reshape(len(values), *self.shape)
        with torch.no_grad(), one_thread():
            return module(batch).reshape(len(values), -1).double().numpy()

    @cached_property
    def _before_link(self) -> nn.Module:
        traced = _followed(self.module)
        *nodes, output = traced.graph.nodes
        assert self.scores_node is not None
        output.args = (nodes[self.scores_node],)
        for node in reversed(nodes[self.scores_node + 1 :]):
            traced.graph.erase_node(node)
        traced.recompile()
        return traced


@contextmanager
def one_thread() -> Iterator[None]:
    """Keeps the rounding, and so a seed's result, off the number of cores."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)


@dataclass(frozen=True)
class _Ended:
    """A value past the last piecewise-linear step. `scores` is what node number `node` gave, reshaped since."""

    scores: Tensor
    node: int
    link: Link = "Identity"
    classifies: bool = False


def read_torch(module: Any, center: np.ndarray) -> LoadedModel:
    """A copy of `module` in evaluation mode. `center`, in physical units, gives the shape of its input."""
    if not isinstance(module, nn.Module) or isinstance(module, torch.jit.ScriptModule):
        raise ModelError(f"A {type(module).__name__} is not supported. Give a plain torch.nn.Module, or an ONNX file.")
    require_small(sum(each.numel() for each in module.parameters()))
    types = {each.dtype for each in (*module.parameters(), *module.buffers()) if each.is_floating_point()}
    if others := types - {torch.float32, torch.float64}:
        raise ModelError(f"The module holds {others.pop()} weights. Convert it with module.float().")
    dtype = torch.float64 if {each.dtype for each in module.parameters()} == {torch.float64} else torch.float32
    try:
        # The wrapper makes a lone layer a step of the graph, and leaves forward()'s other arguments at their defaults.
        module = nn.Sequential(copy.deepcopy(module)).cpu().eval()
    except (RuntimeError, TypeError) as error:
        raise ModelError(f"The module cannot be copied: {first_line(error)}. Export it to ONNX.") from error
    traced = _followed(module)
    predict = _fitted_to(center, module, dtype)
    trace = Trace((1, *predict.shape))
    with np.errstate(all="ignore"):  # the check reports a NaN
        result = _evaluate(traced, trace.start)
    precision = DOUBLE if dtype == torch.float64 else SINGLE
    if isinstance(result, Tensor):
        return LoadedModel(trace.graph(result), predict, "torch", precision)
    if not isinstance(result, _Ended):
        raise ModelError("The module must return one tensor that depends on its input. Wrap it so that it does.")
    predict = replace(predict, scores_node=result.node, classifies=result.classifies)
    graph = trace.graph(result.scores)
    return LoadedModel(
        graph, predict, "torch", precision, result.link, only_classifies=result.classifies, chooses=result.classifies
    )


def _followed(module: nn.Module) -> fx.GraphModule:
    try:
        return fx.symbolic_trace(module)
    except Exception as error:  # forward() is the user's code
        raise ModelError(
            f"torch.fx cannot follow the module's forward(): {first_line(error)}. Remove any branch on the input's "
            "values, or export the module to ONNX."
        ) from error


def _fitted_to(center: np.ndarray, module: nn.Module, dtype: torch.dtype) -> TorchPredictor:
    """The module with the simplest reading of the centre's shape that it accepts, in batches if it can."""
    working, errors = [], []
    for shape in input_shapes(center):
        predict = TorchPredictor(module, dtype, shape)
        try:
            if takes_batches(predict.run, center):
                return predict
            working.append(replace(predict, flexible=False))
        except Exception as error:  # forward() is the user's code
            errors.append(error)
    if working:
        return working[0]
    raise unfit_center(center, errors[0])


def input_shapes(center: np.ndarray) -> list[tuple[int, ...]]:
    """The shapes that one input may have, the simplest first."""
    core = center.shape
    while len(core) > 1 and core[0] == 1:
        core = core[1:]
    return [(1,) * extra + core for extra in range(max(MOST_AXES - len(core), 1))] + [(center.size,)]


def unfit_center(center: np.ndarray, error: Exception) -> ModelError:
    return ModelError(
        f"The module does not turn scenario.center, with {center.size:,} values in shape {center.shape}, into one "
        f"tensor: {first_line(error)}. Give the centre in the shape of one input, and return a single tensor."
    )


def _evaluate(traced: fx.GraphModule, start: Tensor) -> Any:
    values: dict[fx.Node, Any] = {}
    makers: dict[int, int] = {}
    *nodes, output = traced.graph.nodes
    for number, node in enumerate(nodes):
        if node.op == "placeholder":
            result = start
        elif node.op == "get_attr":
            owner, _, name = node.target.rpartition(".")
            result = plain(getattr(traced.get_submodule(owner), name))
        else:
            result = _step(traced, node, values, makers)
        values[node] = result
        makers[id(result)] = number
    return fx.node.map_arg(output.args[0], values.__getitem__)


def _step(traced: fx.GraphModule, node: Any, values: dict[fx.Node, Any], makers: dict[int, int]) -> Any:
    arguments: Any = fx.node.map_arg(node.args, values.__getitem__)
    options: Any = fx.node.map_arg(node.kwargs, values.__getitem__)
    layer = traced.get_submodule(node.target) if node.op == "call_module" else None
    name = getattr(node.target, "__name__", node.target) if layer is None else type(layer).__name__
    key = name.lower().rstrip("_")
    function = FUNCTIONS.get(key) if layer is None else layer_function(layer)
    ended = next((values[each] for each in node.all_input_nodes if isinstance(values[each], _Ended)), None)
    try:
        if key in LINKS or key == "argmax":
            first = arguments[0] if ended else _Ended(arguments[0], makers[id(arguments[0])])
            axis = arguments[1] if len(arguments) > 1 else options.get("dim", getattr(layer, "dim", None))
            return _ending(first, key, axis)
        if function is None:
            raise ModelError(
                "It is not supported. Build the module from dense, convolution, batch normalisation, pooling and "
                "ReLU layers. docs/models.md lists them all."
            )
        if ended is None:
            result = function(*arguments, **options)
        elif key in KEEPS_ORDER | READS_SHAPE or (key == "getattr" and arguments[1] == "shape"):
            result = function(ended.scores, *arguments[1:], **options)
            return replace(ended, scores=result) if key in KEEPS_ORDER else result
        else:
            raise _misplaced(ended)
    except ModelError as error:
        raise ModelError(f"The module's step {name} cannot be used. {error}") from error
    except (TypeError, ValueError, IndexError, KeyError, AttributeError) as error:
        raise ModelError(
            f"The module's step {name} is not supported with these arguments: {first_line(error)}. "
            "Write it with plain arguments, or export the module to ONNX."
        ) from error
    if name.endswith("_") or options.get("inplace") or getattr(layer, "inplace", False):
        values.update({each: result for each, value in values.items() if value is arguments[0]})
    return result


def _ending(value: _Ended, key: str, axis: int | None) -> _Ended:
    if value.classifies or (key != "argmax" and value.link != "Identity"):
        raise _misplaced(value)
    if key == "argmax" or LINKS[key] in ("Softmax", "LogSoftmax"):
        shape = value.scores.shape
        if not 1 < shape[-1 if axis is None else axis] == value.scores.size:
            raise ModelError(f"dim={axis} must run over all the classes, two or more, of shape {shape}. Change it.")
    return replace(value, classifies=True) if key == "argmax" else replace(value, link=LINKS[key])


def _misplaced(ended: _Ended) -> ModelError:
    return ModelError(
        f"It follows {'argmax' if ended.classifies else ended.link}, which is supported only as the module's last "
        "step. Use ReLU in the hidden layers."
    )
