"""The real ONNX model, run by ONNX Runtime."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .loaded import Prediction, in_batches

FATAL_ONLY = 4  # errors are raised as well as logged


@dataclass(frozen=True)
class OnnxPredictor:
    """Predicts from physical values, (n, d).

    Args:
        content: The serialised model.
        shape: Of the input, for one batch.
        batch: The rows in that shape.
        flexible: Whether the first axis takes any number of rows.
        names: The values that hold the scores, the outputs and, if there is one, the chosen class.
        columns: A matrix that turns the first of those into the scores.
        codes: What the chosen class is given as, if not its index.
    """

    content: bytes
    input_name: str
    dtype: type
    shape: tuple[int, ...]
    batch: int
    flexible: bool
    names: tuple[str, ...]
    columns: np.ndarray | None
    codes: tuple[Any, ...] | None

    def __call__(self, values: np.ndarray) -> Prediction:
        return in_batches(self.run, values, None if self.flexible else self.batch)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_session"}

    def run(self, values: np.ndarray) -> Prediction:
        """One call of the runtime."""
        count = len(values)
        rows = count if self.flexible else self.batch
        feed: np.ndarray = np.zeros((rows, values.shape[1]), dtype=self.dtype)
        with np.errstate(over="ignore"):
            feed[:count] = values
        distinct = list(dict.fromkeys(self.names))
        shape = (rows, *self.shape[1:]) if self.flexible else self.shape
        results = dict(zip(distinct, self._session.run(distinct, {self.input_name: feed.reshape(shape)}), strict=True))
        scores, outputs, *labels = (results[name].reshape(rows, -1)[:count] for name in self.names)
        chosen = labels[0][:, 0] if labels else None
        if chosen is not None and self.codes is not None:
            chosen = (chosen[:, None] == np.array(self.codes, dtype=chosen.dtype)).argmax(axis=1)
        scores = scores.astype(float) if self.columns is None else scores @ self.columns
        return Prediction(scores, outputs.astype(float), chosen)

    @cached_property
    def _session(self) -> Any:
        return open_session(self.content)


def open_session(content: bytes) -> Any:
    import onnxruntime

    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    options.log_severity_level = FATAL_ONLY
    return onnxruntime.InferenceSession(content, options, providers=["CPUExecutionProvider"])
