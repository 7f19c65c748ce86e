"""How likely is this system to fail, when failure is too rare to wait for?

The public API is the names below and `harness.hookspecs`. Every other module is private.
"""

from ._api import run
from ._errors import ConfigError, HarnessError, RunError
from ._result import Result
from ._scenario import Scenario, SumOfTerms
from .hookspecs import hookimpl

__all__ = ["ConfigError", "HarnessError", "Result", "RunError", "Scenario", "SumOfTerms", "hookimpl", "run"]
