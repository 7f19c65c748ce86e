"""Runs any torch module that takes one tensor."""

import copy
import io
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import nn

from .loaded import ModelError, Prediction, first_line
from .opaque import OpaqueModel, prediction_of
from .torch_reader import input_shapes, one_thread, unfit_center


@dataclass(frozen=True)
class TorchRun:
    """One call on physical values, (n, d). `shape` is one input's."""

    module: nn.Module
    dtype: torch.dtype
    shape: tuple[int, ...]
    classify: bool

    def __call__(self, values: np.ndarray) -> Prediction:
        batch = torch.tensor(np.ascontiguousarray(values), dtype=self.dtype).reshape(len(values), *self.shape)
        with torch.no_grad(), one_thread():
            result = self.module(batch)
        return prediction_of(_arrays(result), len(values), self.classify)

    def __getstate__(self) -> dict[str, Any]:
        if not isinstance(self.module, torch.jit.ScriptModule):
            return vars(self)
        torch.jit.save(self.module, saved := io.BytesIO())  # TorchScript refuses pickle
        return vars(self) | {"module": saved}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if isinstance(saved := state["module"], io.BytesIO):
            state = state | {"module": torch.jit.load(io.BytesIO(saved.getvalue()))}
        vars(self).update(state)


def open_module(module: nn.Module, center: np.ndarray, classify: bool) -> OpaqueModel:
    """A copy of `module` in evaluation mode. `center`, in physical units, gives the shape of its input."""
    try:
        module = copy.deepcopy(module).cpu()
    except (RuntimeError, TypeError) as error:
        raise ModelError(f"The module cannot be copied: {first_line(error)}. Export it to ONNX.") from error
    with suppress(NotImplementedError):  # torch.export fixes the mode
        module.eval()
    stored = (*module.parameters(), *module.buffers())
    dtype = next((each.dtype for each in stored if each.is_floating_point()), torch.float32)
    runs = [TorchRun(module, dtype, shape, classify) for shape in input_shapes(center)]
    errors = []
    for rows in (3, 1):  # a shape that takes a batch is preferred, as in another the rows may pass for channels
        for run in runs:
            try:
                alone = run(center.reshape(1, -1))
                if run(np.tile(center.ravel(), (rows, 1))).outputs.shape[1] == alone.outputs.shape[1]:
                    return OpaqueModel(run, "torch")
            except ModelError:
                raise
            except Exception as error:  # forward() is the user's code
                errors.append(error)
    raise unfit_center(center, errors[0])


def _arrays(result: Any) -> list[np.ndarray]:
    """The tensors that forward() returned, in order."""
    if isinstance(result, torch.Tensor):
        return [(result.double() if result.is_floating_point() else result).numpy()]
    if isinstance(result, Mapping | list | tuple):
        parts = result.values() if isinstance(result, Mapping) else result
        return [array for part in parts if part is not None for array in _arrays(part)]
    raise ModelError(f"The module returns a {type(result).__name__}. Wrap it so that it returns a tensor.")
