"""`weights.json`: a run's weighted failures, and its inputs' declarations, so that reweighting needs no plugin."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import ConfigError
from .._evaluation.records import packed, unpacked
from .._results.findings import FailureSample
from .._scenario.comparison import declared_inputs
from .._scenario.declarations import as_data
from .._scenario.dependence import is_partial
from .._scenario.inputs_file import FORMAT as INPUTS_FORMAT
from .._scenario.inputs_file import inputs_in
from .._scenario.scenario import Scenario
from .folder import WEIGHTS, read_stored

FORMAT = 1


def encoded_weights(sample: FailureSample, scenario: Scenario) -> bytes:
    content = {"format": FORMAT, "inputs": _as_inputs_file(scenario), "whole": sample.whole}
    return (json.dumps(content | {"points": packed(sample.points), "weights": packed(sample.weights)}) + "\n").encode()


def read_weights(folder: Path, name: str) -> tuple[FailureSample | None, Scenario | None]:
    """The sample if there is one, and a scenario with the run's inputs if they could be stored."""
    if not (folder / WEIGHTS).exists():
        return None, None
    content = read_stored(folder / WEIGHTS, FORMAT)
    try:
        sample = FailureSample(unpacked(content["points"]), unpacked(content["weights"]), content["whole"])
        if (stored := content["inputs"]) is None:
            return sample, None
        monotone, file = stored.pop("monotone"), inputs_in(stored)
    except (KeyError, TypeError, ValueError) as error:
        raise ConfigError(f"{folder / WEIGHTS} is damaged. Restore it from a copy.") from error
    others = {"correlation": file.correlation, "where": file.where, "monotone": monotone}
    return sample, Scenario(name, file.inputs, np.zeros, **others)


def _as_inputs_file(scenario: Scenario) -> dict[str, Any] | None:
    """With `monotone`, on which the choice of coordinates depends. None if a part is code."""
    try:
        inputs = {name: as_data(each) for name, each in declared_inputs(scenario).inputs.items()}
    except (ConfigError, ValueError):
        return None
    correlation = scenario.correlation
    if correlation is not None and not is_partial(correlation):
        correlation = np.array(correlation, dtype=float)
    correlation = json.loads(json.dumps(correlation, default=lambda each: np.asarray(each).tolist()))
    parts = {"inputs": inputs, "where": scenario.where, "correlation": correlation, "monotone": scenario.monotone}
    return None if callable(scenario.where) else {"format": INPUTS_FORMAT} | parts
