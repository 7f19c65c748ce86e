"""A scenario's inputs with some of them changed, and the ratio of the two densities."""

from collections.abc import Collection, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from .._errors import ConfigError, echo, unknown
from .declarations import Categorical, declaration_of
from .declared import LIKELY_DRAWS, DeclaredInputs
from .formula import Formula
from .laws.law import bisected, quiet
from .scenario import Scenario

KEEP: Any = object()


class Rows:
    """Points of a scenario, at which another's density can be compared with its own."""

    def __init__(self, scenario: Scenario, points: np.ndarray) -> None:
        self._inputs, self.values = declared_inputs(scenario), scenario.to_physical(points)
        self._fractions = self._inputs.fractions(points, self.values, np.random.default_rng(0))

    @cached_property
    def _own(self) -> tuple[np.ndarray, np.ndarray]:
        return self._inputs.log_density(self.values, self._fractions)

    def log_ratios(self, other: Scenario) -> np.ndarray:
        """Of the other's density to their own, (n,), before either is conditioned. -inf where it draws no such row."""
        values = other.layout.converted(self.values, self._inputs.layout)
        logs, atoms = declared_inputs(other).log_density(values, self._fractions)
        possible = (atoms == self._own[1]).all(axis=1) & (logs > -np.inf) & np.isfinite(values).all(axis=1)
        possible[possible] = other._validity.allows(values[possible])
        with np.errstate(invalid="ignore"):  # at the very end of a support, both densities may be infinite
            ratios = np.where(possible, np.nan_to_num(logs - self._own[0], nan=0.0, posinf=0.0), -np.inf)
        return np.where(np.isfinite(self.values).all(axis=1), ratios, 0.0)  # an undefined row counts as it did


def mass_beyond(old: Scenario, new: Scenario, names: Collection[str], depth: float) -> float:
    """About the new probability that one of these inputs is over `depth` deviations out by its old law."""
    inputs, total = declared_inputs(old), 0.0
    values = old.to_physical(inputs.likely[: 1 + LIKELY_DRAWS])
    changed_laws = declared_inputs(new).laws(new.layout.converted(values, old.layout))
    with quiet():
        for (name, variable, was, _), (_, _, now, _) in zip(inputs.laws(values), changed_laws, strict=True):
            if name in names and not variable.labels:
                scores = np.tile([[-depth], [depth]], len(values))
                masses = now.masses(bisected(was, scores, np.full(scores.shape, np.nan)))
                total += variable.width * float(np.nan_to_num(masses.below[0] + masses.above[1]).mean())
    return total


def changed(scenario: Scenario, inputs: Mapping[str, Any], correlation: Any = KEEP, where: Any = KEEP) -> Scenario:
    """It has no margin."""
    if not isinstance(inputs, Mapping):
        raise ConfigError("Give the new distributions by name, such as {'speed': stats.norm(27, 2.5)}.")
    if strangers := [name for name in inputs if name not in scenario.inputs]:
        raise unknown("input", strangers[0], scenario.inputs)
    declared = dict(declared_inputs(scenario).inputs)
    for name, each in inputs.items():
        labels = scenario.layout.labels.get(name, ())
        if isinstance(label := each.text if isinstance(each, Formula) else each, str) and label in labels:
            if parents := sorted(declared_inputs(scenario).variables[name].parents):
                raise ConfigError(
                    f"{echo(name)} depends on {echo(parents[0])}, so fixing its label is not the same as being given "
                    "it. To be given it, give `harness reweight` a `where`. To fix it, give it the share 1."
                )
            each = Categorical({label: 1.0})
        each = declaration_of(name, each)
        # Other inputs may have a case for a label that is left out.
        is_padded = isinstance(each, Categorical) and set(each.shares) <= set(labels)
        declared[name] = Categorical(dict.fromkeys(labels, 0.0) | dict(each.shares)) if is_padded else each
    correlation = scenario.correlation if correlation is KEEP else correlation
    where = scenario.where if where is KEEP else where
    new = Scenario(scenario.name, declared, np.zeros, correlation=correlation, where=where)
    for name in inputs:
        if len({(each.layout.steps.get(name), name in each.layout.labels) for each in (new, scenario)}) > 1:
            raise ConfigError(f"Input {echo(name)} must keep its kind, and its number of steps. Make a new run.")
    return new


def declared_inputs(scenario: Scenario) -> DeclaredInputs:
    if not isinstance(scenario.transform, DeclaredInputs) or type(scenario).to_physical is not Scenario.to_physical:
        raise ConfigError("The scenario's own transform draws its inputs, so they have no density to reweight by.")
    return scenario.transform
