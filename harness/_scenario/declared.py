"""The usual transform: each input's law in turn, given those before it, and a copula over their normal scores."""

from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import ndtr

from .._config.yaml_limits import MAX_INPUTS
from .._errors import ConfigError, echo
from ..geometry.steps import Steps
from .dependence import copula_of
from .laws.curves import Curves
from .laws.law import DEEPEST, Law, quiet
from .layout import Layout
from .transform import Transform
from .variable import Variable

MOST_VALUES = 2_000_000  # numbers in one block of rows
LIKELY_DRAWS = 16  # beside one row for each label
MOST_LIKELY = 500


class DeclaredInputs(Transform):
    """`inputs` are declarations by name, and `signs` the directions of those that have one.

    `likely` are some likely points, (m, d): the median first, then a few draws, then one for each label.
    """

    def __init__(self, inputs: Mapping[str, Any], correlation: Any, signs: Mapping[str, int] | None) -> None:
        self.inputs, self.correlation = inputs, correlation
        self.copula = copula_of(correlation, list(inputs), signs)
        self.variables: dict[str, Variable] = {}
        self.places: dict[str, slice] = {}  # each input's coordinates
        linked = self.copula.names if self.copula else []
        with quiet():
            self._declare({*linked, *(signs or ())})
        if unfit := [name for name in linked if self.variables[name].size != 1 or self.variables[name].labels]:
            raise ConfigError(
                f"correlation links {echo(unfit[0])} to another input, but it is a constant, a category or a series. "
                "Give it 0 there. To make an input depend on it, use a formula or cases."
            )
        self._linked = [self.places[name].start for name in linked]
        self.has_conditions = any(each.parents for each in self.variables.values())
        self.independent = not (self.copula or self.has_conditions)

    def _declare(self, ordered: set[str]) -> None:
        """Each input is tried on likely values of those before it, which shows what a function returns."""
        rng, shared = np.random.default_rng(0), dict[tuple[int, bool], Variable]()
        likely: dict[str, np.ndarray] = {}
        blocks: list[np.ndarray] = []
        rows, taken, width = 1 + LIKELY_DRAWS, 0, 0
        for name, declared in self.inputs.items():
            key = id(declared), name in ordered
            variable = shared.get(key) or Variable(name, declared, key[1], self.variables, likely, rows, self.inputs)
            self.variables[name] = shared[key] = variable
            self.places[name] = slice(taken, taken := taken + variable.size)
            if max(taken, width := width + variable.width) > MAX_INPUTS:
                raise ConfigError(f"The inputs and their steps are too many. Keep to the limit of {MAX_INPUTS:,}.")
            points = np.zeros((rows, variable.size))
            points[1 : 1 + LIKELY_DRAWS] = rng.standard_normal((LIKELY_DRAWS, variable.size))
            extra = variable.choices[: max(MOST_LIKELY - rows, 0)]
            if len(extra):  # copies of the median row, one for each
                again = np.append(np.arange(rows), np.zeros(len(extra), dtype=int))
                likely, blocks = {key: each[again] for key, each in likely.items()}, [each[again] for each in blocks]
                rows, points = len(again), points[again]
            law = variable.law(likely, rows)
            if len(extra):
                values = np.append(np.zeros(rows - len(extra)), extra)
                points[-len(extra) :] = np.nan_to_num(law.to_standard(values).T[-len(extra) :], posinf=0, neginf=0)
            blocks.append(points)
            likely[name] = variable.read(variable.values(law, points))
        self.likely = np.hstack([*blocks, np.zeros((rows, int(not taken)))])  # a run needs a coordinate, if idle
        listed = self.variables.items()
        self.layout = Layout(
            tuple(self.inputs),
            self.likely.shape[1],
            {name: tuple(each.labels) for name, each in listed if each.labels},
            {name: each.steps for name, each in listed if each.steps},
            tuple(name for name, each in listed if each.is_whole),
        )

    @cached_property
    def factor(self) -> np.ndarray | None:  # type: ignore[override]
        if self.copula is None or self.copula.factor is None:
            return None
        factor = np.eye(self.layout.dimension)
        factor[np.ix_(self._linked, self._linked)] = self.copula.factor
        return factor

    @property
    def is_plain(self) -> bool:
        """Whether the inputs are continuous SciPy distributions, with at most a Gaussian copula."""
        is_scipys = all(each.is_continuous and Curves.of(each.declared) for each in self.variables.values())
        return is_scipys and self.is_gaussian

    def to_physical(self, points: np.ndarray) -> np.ndarray:
        """NaN for an input whose law is undefined at the values before it."""
        return self._in_blocks(self._to_physical, points)

    def to_standard(self, values: np.ndarray) -> np.ndarray:
        return self._in_blocks(self._to_standard, values)

    def scores(self, points: np.ndarray) -> np.ndarray:
        if self.copula is None:
            return points
        scores = points.copy()
        with quiet():
            scores[:, self._linked] = self.copula.scores(points[:, self._linked])
        return scores

    def laws(self, values: np.ndarray) -> Iterator[tuple[str, Variable, Law, np.ndarray]]:
        """Each input in turn, with its law at these rows and its values, steps first. It may be filled in meanwhile."""
        context: dict[str, np.ndarray] = {}
        for name, variable in self.variables.items():
            columns = values[:, self.layout.places[name]]
            yield name, variable, variable.law(context, len(values)), columns.T if variable.steps else columns[:, 0]
            if self.has_conditions:
                context[name] = variable.read(columns)

    def with_fixed_inputs(self, values: np.ndarray) -> np.ndarray:
        """The rows, with each number that has no coordinate set to what it is here."""
        values = values.copy()
        with quiet():
            for name, variable, law, _ in self.laws(values) if len(values) else ():
                if not (variable.size or variable.labels):
                    values[:, self.layout.places[name]] = variable.values(law, np.empty((len(values), 0)))
        return values

    def log_density(self, values: np.ndarray, fractions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Of the rows, (n,), and which values are point masses, (n, columns). `fractions` are as that method gives."""
        logs, atoms, scores = np.zeros(len(values)), np.zeros(values.shape, dtype=bool), {}
        with quiet():
            for name, _, law, own in self.laws(values):
                place, log = self.layout.places[name], law.log_density(own)
                if not law.is_continuous or (self.copula and name in self.copula.names):
                    masses = law.masses(own)
                    log, atoms[:, place] = (
                        np.where(masses.at > 0, np.log(masses.at), log),
                        np.atleast_2d(masses.at > 0).T,
                    )
                    scores[name] = masses.scores(fractions[:, place.start]).clip(-DEEPEST, DEEPEST)
                logs += np.atleast_2d(log).sum(axis=0)
            if self.copula:
                logs += self.copula.log_density(np.column_stack([scores[name] for name in self.copula.names]))
        return np.where(np.isnan(logs), -np.inf, logs), atoms

    def fractions(self, points: np.ndarray, values: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """How far through its point mass each value's normal score lies, (n, columns), which a copula depends on."""
        fractions, scores = rng.random(values.shape), self.scores(points)
        with quiet():
            for name, _, law, own in self.laws(values) if self.copula else ():
                if name in self.copula.names and not law.is_continuous:  # type: ignore[union-attr]
                    (below, at, above), score = law.masses(own), scores[:, self.places[name].start]
                    through = np.where(score < 0, (ndtr(score) - below) / at, 1 - (ndtr(-score) - above) / at)
                    fractions[:, self.layout.places[name].start] = np.where(at > 0, through, 0.5).clip(0, 1)
        return fractions

    def is_exact(self, points: np.ndarray) -> np.ndarray:
        ends, scores = np.full((2, self.layout.dimension), np.inf), self.scores(points)
        for name, depths in self._depths.items():
            ends[:, self.places[name]] = depths[:, None]
        return ((scores >= -ends[0]) & (scores <= ends[1])).all(axis=1)

    def inexact_tails(self) -> list[tuple[str, str, float]]:
        return [
            (name, side, float(depth))
            for name, depths in self._depths.items()
            for side, depth in zip(("lower", "upper"), depths, strict=True)
            for _ in range(self.variables[name].width if depth < DEEPEST else 0)
        ]

    @property
    def is_gaussian(self) -> bool:
        return not self.has_conditions and (self.copula is None or self.copula.factor is not None)

    def owners(self, dimension: int) -> np.ndarray:
        return np.resize(
            np.repeat(np.arange(len(self.variables)), [each.size for each in self.variables.values()]), dimension
        )

    def steps(self) -> Steps:
        return Steps(
            [
                step
                for name, variable in self.variables.items()
                if self.places[name].start not in self._linked and not variable.is_continuous
                for at in range(variable.width)
                for step in variable.likely_law.steps(
                    range(self.layout.dimension)[self.places[name]][at :: variable.width]
                )
            ]
        )

    def flat_coordinates(self) -> list[int]:
        flat = [self.places[name].start for name, each in self.variables.items() if each.is_flat and not each.steps]
        return [at for at in flat if at not in self._linked]

    @cached_property
    def _depths(self) -> dict[str, np.ndarray]:
        """A law that varies is tried at the likely points."""
        values = self.to_physical(self.likely if self.has_conditions else self.likely[:1])
        with quiet():
            return {name: law.exact_depths(len(values)) for name, _, law, _ in self.laws(values)}

    def _in_blocks(self, function: Callable[[np.ndarray], np.ndarray], rows: np.ndarray) -> np.ndarray:
        size = max(MOST_VALUES // rows.shape[1], 1)
        with quiet():
            parts = [function(rows[start : start + size]) for start in range(0, max(len(rows), 1), size)]
        return parts[0] if len(parts) == 1 else np.vstack(parts)

    def _to_physical(self, points: np.ndarray) -> np.ndarray:
        scores, values = self.scores(points), np.empty((len(points), len(self.layout.columns)))
        for name, variable, law, _ in self.laws(values) if len(values) else ():
            values[:, self.layout.places[name]] = variable.values(law, scores[:, self.places[name]])
        return values

    def _to_standard(self, values: np.ndarray) -> np.ndarray:
        points = np.zeros((len(values), self.layout.dimension))
        for name, variable, law, own in self.laws(values) if len(values) else ():
            points[:, self.places[name]] = law.to_standard(own).reshape(variable.size, len(values)).T
        points[~np.isfinite(points)] = np.nan
        if self.copula:
            points[:, self._linked] = self.copula.points(points[:, self._linked])
        return points
