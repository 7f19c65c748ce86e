"""Chooses the reader for a model, and imports only that reader's library."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from .loaded import LoadedModel, ModelError


def read_model(source: Any, center: np.ndarray) -> LoadedModel:
    """From an ONNX path, a torch module or a scikit-learn estimator. `center` is one input, in physical units."""
    if isinstance(source, str | os.PathLike):
        from .onnx_reader import read_onnx

        return read_onnx(Path(source).expanduser(), center)
    libraries = {kind.__module__.partition(".")[0] for kind in type(source).__mro__}
    if "torch" in libraries:
        from .torch_reader import read_torch

        return read_torch(source, center)
    if "sklearn" in libraries:
        from .sklearn_reader import read_sklearn

        return read_sklearn(source, center)
    raise ModelError(
        f"A model of type {type(source).__name__} is not supported. Give the path of an ONNX file, a torch.nn "
        "module, or a fitted scikit-learn tree, forest or boosted ensemble."
    )
