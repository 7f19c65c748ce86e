"""What every reader returns: a model's plain form, beside the real model that it must agree with."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

from .forest import Forest
from .graph import ReluGraph

SINGLE = float(np.finfo(np.float32).eps)
DOUBLE = float(np.finfo(np.float64).eps)
BATCH_VALUES = 500_000  # inputs in one call of a real model, which bounds the memory of its hidden layers

Link = Literal["Identity", "Sigmoid", "Tanh", "Exp", "Softmax", "LogSoftmax"]


class ModelError(ValueError):
    """A model, or a question about it, that cannot be used. The message gives the cause and the remedy."""


class Unusable(ModelError):
    """A fault that running the model without its structure would not get round, or would hide."""


class Prediction(NamedTuple):
    """`scores`, (n, k), before the link; `outputs`, (n, k), after it; and the model's own class indices, (n,)."""

    scores: np.ndarray
    outputs: np.ndarray
    chosen: np.ndarray | None = None


Predict = Callable[[np.ndarray], Prediction]


@dataclass(frozen=True)
class LoadedModel:
    """`plain` gives the scores of `predict`, the real model, which takes physical values, (n, d).

    Args:
        library: What runs the real model, for messages.
        precision: The relative spacing of the floats that the real model computes in.
        link: The model's last step, from scores to outputs.
        classes: The model's own labels, if it has any.
        decision: (weights (k,), cut), if the second of two classes wins where weights . scores > cut.
            Otherwise the top score wins.
        only_classifies: Whether the outputs have no meaning for a threshold.
        chooses: Whether the model itself picks the class.
    """

    plain: ReluGraph | Forest
    predict: Predict
    library: str
    precision: float
    link: Link = "Identity"
    classes: tuple[Any, ...] | None = None
    decision: tuple[np.ndarray, float] | None = None
    only_classifies: bool = False
    chooses: bool = False


def in_batches(predict: Predict, values: np.ndarray, rows: int | None = None) -> Prediction:
    """`predict` of `values`, (n, d), at most `rows` at a time."""
    rows = rows or max(BATCH_VALUES // values.shape[1], 1)
    parts = [predict(values[start : start + rows]) for start in range(0, len(values), rows)]
    scores, outputs, chosen = zip(*parts, strict=True)
    return Prediction(np.vstack(scores), np.vstack(outputs), None if chosen[0] is None else np.concatenate(chosen))


def takes_batches(predict: Predict, center: np.ndarray) -> bool:
    """Whether a batch gives what its rows give alone. Some models have a batch of 1 built into a reshape."""
    rows = center.reshape(1, -1) + np.array([[0.0], [0.5], [-1.0]])
    alone = in_batches(predict, rows, 1).scores
    try:
        together = predict(rows).scores
    except Exception:  # each library has its own kinds
        return False
    return together.shape == alone.shape and np.allclose(together, alone, atol=1e-4 * np.abs(alone).max())


def wrong_center(size: int, wanted: object) -> ModelError:
    return ModelError(
        f"scenario.center has {size:,} values, but the model takes {wanted}. Give one value for each input."
    )


def listed(names: Sequence[Any], most: int = 12) -> str:
    return ", ".join(map(repr, names[:most])) + (", ..." if len(names) > most else "")


def first_line(error: BaseException) -> str:
    return str(error).strip().partition("\n")[0][:300].rstrip(".") or type(error).__name__
