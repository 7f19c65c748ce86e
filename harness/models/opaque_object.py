"""Runs any object that has scikit-learn's methods: predict, predict_proba or decision_function."""

import copy
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from joblib import parallel_config  # type: ignore[import-untyped]

from .loaded import ModelError, Prediction, first_line, wrong_center
from .opaque import OpaqueModel, prediction_of

PREDICTS = ("inplace_predict", "predict")  # the predict of an XGBoost Booster takes no array


@dataclass(frozen=True)
class Method:
    """A model's method, from physical values, (n, d), to (n, k). `columns` are the names it was fitted with."""

    model: Any
    name: str
    columns: tuple[str, ...] | None

    def __call__(self, values: np.ndarray) -> np.ndarray:
        # A pipeline may pick its columns by name, or scale them in place.
        given = values.copy() if self.columns is None else pd.DataFrame(values, columns=list(self.columns), copy=True)
        with parallel_config(backend="sequential"):  # threads sum in any order, which would break ties at random
            result = getattr(self.model, self.name)(given)
        if isinstance(result, tuple) or (isinstance(result, list) and np.ndim(result[0]) > 1):
            raise ModelError(f"The model's {self.name} gives several arrays. Wrap it so that it gives the one to test.")
        return np.asarray(result).reshape(len(values), -1)


@dataclass(frozen=True)
class ClassifierRun:
    """One call of a classifier, for its scores, its labels or both."""

    scores: Method | None
    labels: Method | None

    def __call__(self, values: np.ndarray) -> Prediction:
        scores = np.empty((len(values), 0)) if self.scores is None else self.scores(values).astype(float)
        if self.labels is None:
            return Prediction(scores, scores)
        if (labels := self.labels(values)).shape[1] > 1:
            raise ModelError("The model has several targets, so no one class. Fit it on one column of labels.")
        return Prediction(scores, scores, labels[:, 0])


@dataclass(frozen=True)
class PredictRun:
    """One call of a lone predict, of which only the result's type tells whether it gives numbers or labels."""

    predict: Method

    def __call__(self, values: np.ndarray) -> Prediction:
        return prediction_of([self.predict(values)], len(values), classify=False)


def open_object(model: Any, center: np.ndarray, names: tuple[str, ...] | None, classify: bool) -> OpaqueModel:
    """A copy of `model`. `center` is one input, in physical units, and `names` are those it was fitted with."""
    kind = type(model).__name__
    predict = _first_of(model, *PREDICTS)
    # A probability saturates, so the decision function better tells how near another class is.
    scores = _first_of(model, *("predict_proba", "decision_function")[:: -1 if classify else 1])
    if isinstance(model, type) or not (predict or scores):
        raise ModelError(
            f"A model of type {kind} is not supported. Give the path of an ONNX file, a torch.nn module, or a fitted "
            "object with a method predict, predict_proba or decision_function."
        )
    if (size := len(names) if names else getattr(model, "n_features_in_", None)) and size != center.size:
        raise wrong_center(center.size, f"{size:,}")
    try:
        model = copy.deepcopy(model)
    except Exception as error:  # copying runs the object's own code
        raise ModelError(f"The {kind} cannot be copied: {first_line(error)}. Give one that can be pickled.") from error
    classes = _classes(model)
    labels, numbers = (Method(model, name, names) if name else None for name in (predict, scores))
    if labels and not (numbers or classes):
        return OpaqueModel(PredictRun(labels), kind)
    run = ClassifierRun(numbers, labels if classify or not numbers else None)
    return OpaqueModel(run, kind, classes, scores == "predict_proba")


def _first_of(model: Any, *methods: str) -> str | None:
    return next((name for name in methods if callable(getattr(model, name, None))), None)


def _classes(model: Any) -> tuple[Any, ...] | None:
    classes = getattr(model, "classes_", None)
    if classes is None:
        return None
    if any(np.ndim(each) for each in classes):
        raise ModelError(f"The {type(model).__name__} has several targets. Fit it on one column of labels.")
    return tuple(np.asarray(classes).tolist())
