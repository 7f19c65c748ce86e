"""A model whose structure could not be read, judged by its outputs alone."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .agreement import sample_inputs
from .failure import SMALLEST_MARGIN, Question, class_index, output_column, require_free_choice
from .known import Component
from .loaded import ModelError, Predict, Prediction, first_line, in_batches, listed

ROWS_ALONE = 12  # of the sample inputs, which are also run one at a time
ROUNDING = 1e-4  # of an output's size, by which a batch may differ from its rows


@dataclass(frozen=True)
class OpaqueModel:
    """`run` makes one call. Its `scores` and `outputs` are the model's numbers, and `chosen` its own labels.

    Args:
        library: What runs it, for messages.
        classes: The labels that it says it has.
        probabilities: Whether it says that its numbers are probabilities.
    """

    run: Predict
    library: str
    classes: tuple[Any, ...] | None = None
    probabilities: bool = False


@dataclass(frozen=True)
class Batched:
    """Predicts from physical values, (n, d), at most `rows` at a time."""

    run: Predict
    rows: int | None

    def __call__(self, values: np.ndarray) -> Prediction:
        return in_batches(self.run, values, self.rows)


@dataclass(frozen=True)
class OutputReaches:
    column: int
    threshold: float
    sign: int

    def margins(self, prediction: Prediction) -> np.ndarray:
        return self.sign * (self.threshold - prediction.outputs[:, self.column])


@dataclass(frozen=True)
class OtherClass:
    """`answer` is a label if the model gives its own, and otherwise a column."""

    answer: Any
    sign: int

    def margins(self, prediction: Prediction) -> np.ndarray:
        """The lead of the top score over the next, which needs no map from labels to columns."""
        scores = self.sign * prediction.scores
        chosen = scores.argmax(axis=1) if prediction.chosen is None else prediction.chosen
        if scores.shape[1] > 1:
            second, top = np.partition(scores, -2, axis=1)[:, -2:].T
            with np.errstate(invalid="ignore"):  # the evaluator reports a NaN
                lead = top - second
        else:
            lead = np.abs(scores[:, 0]) if scores.size else np.ones(len(scores))
        return np.where(chosen == self.answer, np.maximum(lead, SMALLEST_MARGIN), -lead)


def prediction_of(results: Sequence[Any], rows: int, classify: bool) -> Prediction:
    """Sorts what one call gave for `rows` inputs. One whole number or text for each is a label."""
    arrays = [np.asarray(each).reshape(rows, -1) for each in results]
    labels = [each[:, 0] for each in arrays if each.shape[1] == 1 and each.dtype.kind != "f"]
    numbers = [each.astype(float) for each in arrays if each.shape[1] > 1 or each.dtype.kind == "f"]
    if classify and len(labels or numbers) > 1:
        raise ModelError(
            f"The model has {len(labels or numbers)} separate outputs that could give its class. Keep the one to test."
        )
    outputs = np.hstack([np.empty((rows, 0)), *numbers])
    return Prediction(outputs, outputs, labels[0] if labels else None)


def checked(
    model: OpaqueModel, question: Question, components: Sequence[Component], rng: np.random.Generator
) -> tuple[Predict, OutputReaches | OtherClass]:
    """How to call the model and judge its outputs, after a trial on inputs from the centre outwards."""
    values = sample_inputs(components, rng)
    try:
        predict, seen = _tried(model.run, values)
    except ModelError:
        raise
    except Exception as error:  # each library has its own kinds
        raise ModelError(
            f"{model.library} cannot run the model on {values.shape[1]:,} values: {first_line(error)}. Check the "
            "model, and the size and shape of scenario.center."
        ) from error
    if np.isnan(seen.outputs[0]).any():
        raise ModelError("The model gives NaN at the centre. Check its weights and scenario.center.")
    if question.threshold is None:
        return predict, _other_class(model, question, seen)
    column = output_column(seen.outputs.shape[1], question.output, model.classes)
    if model.probabilities and not 0 <= question.threshold <= 1:
        raise ModelError(
            f"The model's outputs are probabilities, but scenario.threshold is {question.threshold:g}. "
            "Give a threshold between 0 and 1."
        )
    return predict, OutputReaches(column, question.threshold, question.sign)


def _tried(run: Predict, values: np.ndarray) -> tuple[Predict, Prediction]:
    """Batches are used only if they give what their rows give alone. The first of `values` is a centre."""
    picked = np.linspace(0, len(values) - 1, ROWS_ALONE, dtype=int)
    singly, batched = Batched(run, 1), Batched(run, None)
    alone = singly(values[picked])
    try:
        together = batched(values)
    except Exception:  # it was written for one input
        together = None
    if together is not None and _agree(alone, together, picked):
        return batched, together
    if not _agree(alone, singly(values[picked]), np.arange(ROWS_ALONE)):
        raise ModelError("The model gives different outputs for the same input. Turn off its own randomness.")
    if together is not None and alone.outputs.size and (alone.outputs == alone.outputs[0]).all():
        raise ModelError(
            "The model mixes the rows of a batch, and gives a constant for one row alone. Look for a softmax or a "
            "normalisation along axis=0."
        )
    return singly, singly(values)


def _agree(alone: Prediction, other: Prediction, rows: np.ndarray) -> bool:
    ours, theirs = alone.outputs, other.outputs[rows]
    sizes = np.abs(np.where(np.isfinite(ours), ours, 0)).max(axis=0)
    if ours.shape != theirs.shape or not np.isclose(ours, theirs, 0, ROUNDING * sizes, equal_nan=True).all():
        return False
    return alone.chosen is None or (other.chosen is not None and np.array_equal(alone.chosen, other.chosen[rows]))


def _other_class(model: OpaqueModel, question: Question, seen: Prediction) -> OtherClass:
    count = seen.scores.shape[1]
    if seen.chosen is None:
        if count < 2:
            raise ModelError(
                "The model gives one number, which could be a logit, a probability or a class. Set scenario.threshold "
                "in place of scenario.label: 0 for a logit or 0.5 for a probability, with scenario.lowest=true if "
                "the failure is below it."
            )
        classes = model.classes or tuple(range(count))
        if len(classes) != count:
            raise ModelError(f"The model has {len(classes)} labels for {count} scores. Give it one for each.")
        return OtherClass(class_index(question.label, classes), question.sign)
    require_free_choice(question, chooses=True)
    answers = tuple(dict.fromkeys(seen.chosen.tolist()))
    if model.classes and not set(answers) <= set(model.classes):
        raise ModelError(
            f"The model answers {listed(answers)}, but its classes are {listed(model.classes)}. Make it answer with "
            "its own labels."
        )
    if not model.classes and len(answers) == 1 and count > 1 and np.ptp(seen.scores.argmax(axis=1)) > 0:
        raise ModelError(
            f"One output of the model is always {listed(answers)} while its top score changes, so it may not be the "
            "class. Keep only the class, or only the scores."
        )
    classes = model.classes or answers
    which = "a class of the model" if model.classes else "an answer that the model gives near the centre"
    return OtherClass(classes[class_index(question.label, classes, which)], 1)
