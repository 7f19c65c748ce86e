"""Sends code to the run's own workers, so that no two of them repeat each other's random draws."""

import io
import marshal
import pickle
import random
import sys
import threading
from types import CodeType
from typing import Any

import cloudpickle
import numpy as np

from .._errors import ConfigError, RunError, describe


class Parcel:
    """Holds lambdas and closures too. Each thread opens a copy of its own."""

    def __init__(self, content: object) -> None:
        file = io.BytesIO()
        try:
            _Pickler(file).dump(content)
        except Exception as error:
            raise ConfigError(
                f"The margin cannot be sent to workers: {error}. Create locks, connections and open files in "
                "the scenario's `resource`, or use executor=serial."
            ) from error
        self._bytes = file.getvalue()
        self._paths = list(sys.path)
        self._copies: dict[int, Any] = {}

    def copies(self) -> list[Any]:
        return list(self._copies.values())

    def opened(self) -> Any:
        if (thread := threading.get_ident()) not in self._copies:
            sys.path.extend(path for path in self._paths if path not in sys.path)
            known = set(sys.modules)
            try:
                self._copies[thread] = pickle.loads(self._bytes)
            except Exception as error:
                raise RunError(
                    f"A worker could not load the scenario: {describe(error)}. Give every worker the same packages "
                    "and files as the run."
                ) from error
            _reseed([module for name, module in list(sys.modules.items()) if name not in known])
        return self._copies[thread]


class _Pickler(cloudpickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        """A generator arrives with fresh entropy in place of its state."""
        if isinstance(value, np.random.BitGenerator) or type(value) in (random.Random, np.random.RandomState):
            return type(value), ()
        if isinstance(value, CodeType):  # cloudpickle drops the file's name, which a fault's error gives
            return marshal.loads, (marshal.dumps(value),)
        return super().reducer_override(value)


def _reseed(modules: list[Any]) -> None:
    """Undo any seeding that these modules did when they were imported."""
    np.random.seed()  # noqa: NPY002
    random.seed()
    if torch := sys.modules.get("torch"):
        torch.seed()
    for module in modules:
        for value in list(getattr(module, "__dict__", {}).values()):
            if type(value) is np.random.Generator:
                value.bit_generator.state = type(value.bit_generator)().state
            elif type(value) in (random.Random, np.random.RandomState):
                value.seed()
