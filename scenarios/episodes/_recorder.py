"""An environment as a scenario's `simulate`."""

import inspect
import re
import reprlib
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from harness import ConfigError

from ._outputs import TIME, outputs_of
from ._player import Episode, Inputs, Player

SEVERITY, SEVERITY_ERROR = "episode_severity", "episode_severity_error"
WINDOW = re.compile(r"\b(?:always|eventually|until)\s*\[")
SUM = re.compile(r"\b(?:sum|mean)\s*\(((?:[^()]|\([^()]*\))*)\)")


@dataclass(eq=False)
class Recorder:
    """Functions of the episode become outputs at once, as the next episode changes the environment that they see."""

    player: Player
    outputs: Callable[[Episode], Mapping[str, Any]] | None
    dt: float | None
    margins: dict[str, Callable[[Episode], Any]] = field(default_factory=dict)  # by the output that each gives
    severity: Callable[[Episode], Any] | None = None
    needs_time: bool = False
    summed: tuple[str, ...] = ()

    @property
    def drew_noise(self) -> bool:
        return self.player.drew_noise

    def adopt(self, criteria: Any, severity: Any) -> dict[str, Any]:
        """Take over the functions of the episode. Returns the scenario's criteria and severity, all of the outputs."""
        if isinstance(criteria, str) or callable(criteria):
            criteria = [criteria]
        if isinstance(criteria, list | tuple):
            criteria = {
                each if isinstance(each, str) else f"criterion_{at}": each for at, each in enumerate(criteria, 1)
            }
        named = dict(criteria) if isinstance(criteria, Mapping) else {}
        formulas = " ".join(each for each in (*named.values(), severity) if isinstance(each, str))
        self.needs_time = bool(WINDOW.search(formulas))
        self.summed = tuple(sorted(set(re.findall(r"\w+", " ".join(SUM.findall(formulas))))))
        for at, (name, criterion) in enumerate(named.items(), 1):
            if _takes_episode(criterion):
                output = f"{name}_margin" if str(name).isascii() and str(name).isidentifier() else f"margin_{at}"
                self.margins[output], named[name] = criterion, f"{output} > 0"
        if _takes_episode(severity):
            self.severity, severity = severity, _recorded_severity
        return {"criteria": named or criteria, "severity": severity}

    def __call__(self, inputs: Inputs, seed: int) -> dict[str, Any]:
        episode = self.player.play_named(inputs, int(seed))
        outputs = outputs_of(episode, self.dt, self.summed)
        if self.outputs:
            if not hasattr(further := self.outputs(episode), "keys"):
                raise ConfigError(
                    f'outputs returned {reprlib.repr(further)}. Return a mapping, such as {{"gap": gaps}}.'
                )
            outputs |= dict(further)
        if self.needs_time and TIME not in outputs:
            raise ConfigError(
                "A formula has a window in seconds, but the environment has no `dt`, and its steps' `info` no `time`. "
                "Give from_gymnasium dt, the seconds that a step lasts, or dt=1 to count in steps."
            )
        outputs |= {name: _margin(function(episode)) for name, function in self.margins.items()}
        if self.severity:
            try:
                outputs[SEVERITY] = np.asarray(self.severity(episode), dtype=float).item()
            except Exception as error:  # it may be defined for failures only, and this is not yet known to be one
                outputs |= {SEVERITY: np.nan, SEVERITY_ERROR: error}
        return outputs


def _recorded_severity(outputs: Mapping[str, Any]) -> Any:
    if (error := outputs.get(SEVERITY_ERROR)) is not None:
        raise error
    return outputs[SEVERITY]


def _takes_episode(function: Any) -> bool:
    try:
        first = next(iter(inspect.signature(function).parameters.values()))
    except (TypeError, ValueError, StopIteration):
        return False
    annotation = first.annotation
    return first.name == "episode" or annotation is Episode or str(annotation).rpartition(".")[2] == "Episode"


def _margin(result: Any) -> float:
    """As for any criterion, True passes, and of several numbers the least counts."""
    values = np.asarray(list(result) if isinstance(result, Iterator) else result)
    if values.dtype.kind not in "biuf":
        raise ConfigError(
            f"A criterion returned {reprlib.repr(result)} for an episode. Return numbers, where <= 0 is a failure, or "
            "True for a pass."
        )
    values = np.where(values, 1.0, -1.0) if values.dtype == bool else values
    return float(values.min()) if values.size else np.nan
