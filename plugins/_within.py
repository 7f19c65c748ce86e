"""Tells a learned model what `where` rules out, which costs no calls."""

from harness import Scenario
from harness.learning.surrogate import Model, Within


def within(scenario: Scenario, model: Model) -> Model:
    return model if scenario.where is None else Within(model, scenario.is_valid)
