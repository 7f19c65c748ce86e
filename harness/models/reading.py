"""Chooses the reader for a model, and imports only that reader's library."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .agreement import checked_tolerance
from .failure import Judge, Question, failure_of
from .forest import Forest
from .graph import ReluGraph
from .known import Component
from .loaded import LoadedModel, ModelError, Predict, Unusable
from .opaque import OpaqueModel, checked

CHECK_SEED = 0  # the same model always gets the same check, and so the same tolerance


@dataclass(frozen=True)
class Reading:
    """How to call a model and judge its answer. `scores` and `tolerance` are as in `KnownModel`.

    If the structure could not be read, `scores` is None and `unread` says why.
    """

    predict: Predict
    judge: Judge
    scores: ReluGraph | Forest | None = None
    tolerance: float = 0.0
    unread: str = ""


def read_model(source: Any, center: np.ndarray, question: Question, components: Sequence[Component]) -> Reading:
    """From an ONNX path, a torch module or a fitted object. `center` is one input, in physical units."""
    try:
        loaded = _with_structure(source, center)
        failure = failure_of(loaded, question)
        tolerance = checked_tolerance(loaded, failure, components, np.random.default_rng(CHECK_SEED))
        return Reading(loaded.predict, failure, loaded.plain.combined(failure.mixing, failure.offsets), tolerance)
    except Unusable:
        raise
    except ModelError as error:
        unread = str(error)
    opaque = _without_structure(source, center, classify=question.threshold is None)
    return Reading(*checked(opaque, question, components, np.random.default_rng(CHECK_SEED)), unread=unread)


def input_names(source: Any) -> tuple[str, ...] | None:
    """The names that a model has for its inputs, in its own order."""
    if isinstance(source, str | os.PathLike):
        from .onnx_file import column_names, open_onnx

        return column_names(open_onnx(Path(source).expanduser()).graph)
    # As scikit-learn, XGBoost's Booster, LightGBM's Booster and CatBoost call them.
    for attribute in ("feature_names_in_", "feature_names", "feature_name", "feature_names_"):
        try:
            found = getattr(source, attribute)
            names = tuple(map(str, found() if callable(found) else found))
        except Exception:  # it has none, or is not fitted
            continue
        # LightGBM and CatBoost number the columns of an array that had no names.
        numbered = any(names == tuple(f"{stem}{place}" for place in range(len(names))) for stem in ("", "Column_"))
        return None if numbered else names
    return _names_of_first_step(source)


def _names_of_first_step(source: Any) -> tuple[str, ...] | None:
    """A pipeline reports its first step's names, and so none if that step is switched off."""
    steps = getattr(source, "steps", None) if "sklearn" in _libraries(source) else None
    active = [step for _, step in steps or () if step is not None and not isinstance(step, str)]
    return input_names(active[0]) if active else None


def _with_structure(source: Any, center: np.ndarray) -> LoadedModel:
    if isinstance(source, str | os.PathLike):
        from .onnx_reader import read_onnx

        return read_onnx(Path(source).expanduser(), center)
    if "torch" in _libraries(source):
        from .torch_reader import read_torch

        return read_torch(source, center)
    if "sklearn" in _libraries(source):
        from .sklearn_reader import read_sklearn

        return read_sklearn(source, center)
    raise ModelError(f"There is no reader for the type {type(source).__name__}. Export the model to ONNX.")


def _without_structure(source: Any, center: np.ndarray, classify: bool) -> OpaqueModel:
    if isinstance(source, str | os.PathLike):
        from .opaque_onnx import open_graph

        return open_graph(Path(source).expanduser(), center, classify)
    if "torch" in _libraries(source) and hasattr(source, "forward"):
        from .opaque_torch import open_module

        return open_module(source, center, classify)
    from .opaque_object import open_object

    return open_object(source, center, input_names(source), classify)


def _libraries(source: Any) -> set[str]:
    return {kind.__module__.partition(".")[0] for kind in type(source).__mro__}
