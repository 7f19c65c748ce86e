"""What counts as a failure of a model: an output at a threshold, or a top class other than a label."""

import math
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from .loaded import LoadedModel, ModelError, Prediction, Unusable, listed

LINK_ROUNDING = 2  # floats by which a library's sigmoid may be off, on the scale of 1
LARGEST_BLUR = 0.1  # in logits: beyond it the real model cannot tell on which side of a threshold it is
SMALLEST_MARGIN = float(np.finfo(np.float32).tiny)


@dataclass(frozen=True)
class Question:
    """A failure is the column `output` reaching `threshold`, or if that is None, a class other than `label`.

    With `lowest`, the threshold is reached from above, and the class is that of the lowest score.
    """

    threshold: float | None
    output: int | None
    label: Any
    lowest: bool

    @property
    def sign(self) -> int:
        return -1 if self.lowest else 1


class Judge(Protocol):
    def margins(self, prediction: Prediction) -> np.ndarray:
        """(n,), and <= 0 where the model fails."""


@dataclass(frozen=True)
class Failure:
    """A failure is any of `mixing`, (m, k), times the scores plus `offsets`, (m,), being >= 0.

    `blur` is how far the rounding of the model's link can move that edge.
    """

    mixing: np.ndarray
    offsets: np.ndarray
    blur: float

    def excess(self, scores: np.ndarray) -> np.ndarray:
        """How far past failing each way the `scores`, (n, k), are: (n, m)."""
        return scores @ self.mixing.T + self.offsets

    def happened(self, prediction: Prediction) -> np.ndarray:
        """Where the real model fails, (n,)."""
        raise NotImplementedError

    def margins(self, prediction: Prediction) -> np.ndarray:
        """The gap in the scores, (n,), with the sign that the real model's own answer gives it."""
        with np.errstate(invalid="ignore"):  # an overflow in the model gives NaN, which the evaluator reports
            gaps = -self.excess(prediction.scores).max(axis=1)
        return np.where(self.happened(prediction), np.minimum(gaps, 0), np.maximum(gaps, SMALLEST_MARGIN))


@dataclass(frozen=True)
class ReachesThreshold(Failure):
    column: int
    threshold: float

    def happened(self, prediction: Prediction) -> np.ndarray:
        return prediction.outputs[:, self.column] >= self.threshold


@dataclass(frozen=True)
class FallsToThreshold(ReachesThreshold):
    def happened(self, prediction: Prediction) -> np.ndarray:
        return prediction.outputs[:, self.column] <= self.threshold


@dataclass(frozen=True)
class LosesLabel(Failure):
    index: int

    def happened(self, prediction: Prediction) -> np.ndarray:
        if prediction.chosen is not None:
            return prediction.chosen != self.index
        # The first of equal scores wins, so a rival before the label needs only a tie.
        excess = self.excess(prediction.scores)
        return np.asarray(np.hstack([excess[:, : self.index] >= 0, excess[:, self.index :] > 0]).any(axis=1))


def failure_of(model: LoadedModel, question: Question) -> Failure:
    """The question, put to the model's scores."""
    if question.threshold is None:
        return _loses_label(model, question)
    count = model.plain.outputs
    column = output_column(0 if model.only_classifies else count, question.output, model.classes)
    level, blur = _before_link(model, question.threshold)
    mixing = np.eye(1, count, column)
    if model.link in ("Softmax", "LogSoftmax"):
        if count != 2:
            raise ModelError(
                f"A threshold on a {model.link} over {count} classes is not piecewise linear. "
                f"Set scenario.label, or remove the {model.link} and put the threshold on a logit."
            )
        mixing[0, 1 - column] = -1
    if question.lowest:
        return FallsToThreshold(-mixing, np.array([level]), blur, column, question.threshold)
    return ReachesThreshold(mixing, np.array([-level]), blur, column, question.threshold)


def _loses_label(model: LoadedModel, question: Question) -> Failure:
    count = model.plain.outputs
    index = class_index(question.label, model.classes or tuple(range(max(count, 2))))
    require_free_choice(question, model.chooses)
    blur = 0.0 if model.link == "Identity" else 4 * LINK_ROUNDING * model.precision
    if model.decision or count == 1:
        if question.lowest:
            raise Unusable("The model has one score, so no lowest. Drop scenario.lowest, or set scenario.threshold.")
        weights, cut = model.decision or (np.ones(1), 0.0)
        sign = 1 if index == 0 else -1
        return LosesLabel(sign * weights[None], np.array([-sign * cut]), blur, index)
    mixing = np.delete(np.eye(count), index, axis=0)
    mixing[:, index] = -1
    return LosesLabel(question.sign * mixing, np.zeros(count - 1), blur, index)


def output_column(count: int, column: int | None, classes: tuple[Any, ...] | None) -> int:
    """Which of `count` outputs a threshold applies to."""
    if count == 0:
        raise Unusable("This model gives a class, not a number. Set scenario.label in place of scenario.threshold.")
    meaning = (
        f" They are for the classes {listed(classes)}, in that order." if classes and len(classes) == count else ""
    )
    if column is None and count > 1:
        raise Unusable(
            f"The model has {count} outputs.{meaning} Choose the one for the threshold with scenario.output=0 to "
            f"{count - 1}, or set scenario.label for a classifier."
        )
    if not 0 <= (column or 0) < count:
        raise Unusable(f"scenario.output is {column}, but the model's outputs are numbered 0 to {count - 1}.{meaning}")
    return column or 0


def class_index(label: Any, classes: tuple[Any, ...], which: str = "a class of the model") -> int:
    """Where `label` is among `classes`. It is never taken for an index into them."""
    if np.ndim(label) == 0:
        if label in classes:
            return classes.index(label)
        if str(label) in (names := [str(each) for each in classes]):  # the command line reads 3 as a number
            return names.index(str(label))
    raise Unusable(f"scenario.label is {label!r}, which is not {which}. Use one of {listed(classes)}.")


def require_free_choice(question: Question, chooses: bool) -> None:
    if question.lowest and chooses:
        raise Unusable(
            "The model picks its own class, so scenario.lowest would overrule it. Drop scenario.lowest, or give a "
            "model that ends in its scores."
        )


def _before_link(model: LoadedModel, threshold: float) -> tuple[float, float]:
    """The score at which the output equals `threshold`, and by how much the link's rounding can move it."""
    link, rounding = model.link, LINK_ROUNDING * model.precision
    if link == "Identity":
        return threshold, 0.0
    low, high = {"Tanh": (-1, 1), "Exp": (0, math.inf), "LogSoftmax": (-math.inf, 0)}.get(link, (0, 1))
    if not low < threshold < high:
        raise Unusable(
            f"The model ends in {link}, so its output lies between {low} and {high}, but scenario.threshold is "
            f"{threshold:g}. Give a threshold strictly between them."
        )
    if link == "Exp":
        level, slope = math.log(threshold), 1.0
    elif link == "Tanh":
        level, slope = math.atanh(threshold), 1 - threshold**2
    elif link == "LogSoftmax":
        slope = -math.expm1(threshold)
        level = threshold - math.log(slope)
    else:
        level, slope = math.log(threshold) - math.log1p(-threshold), threshold * (1 - threshold)
    if rounding > LARGEST_BLUR * slope:
        raise Unusable(
            f"scenario.threshold={threshold!r} is lost in the rounding of the model's {link}. "
            f"Remove the {link} from the model, and set the threshold to {level:.6g}."
        )
    return level, rounding / slope
