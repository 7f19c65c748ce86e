"""Which combinations of inputs `where` allows, and at which of those a law is undefined."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from .._errors import ConfigError, HarnessError, describe, echo, unknown
from .declarations import arguments_of
from .declared import DeclaredInputs
from .formula import Formula, Kind
from .layout import Layout
from .transform import Transform

LEAST_VALID = 1e-4  # share of the draws; with fewer, finding valid ones would take longer than simulating them
FIRST_TRIED, MOST_TRIED, MOST_VALUES = 64, 400_000, 20_000_000


class Validity:
    def __init__(self, where: Any, transform: Transform, layout: Layout) -> None:
        self._transform, self._layout = transform, layout
        declared = transform if isinstance(transform, DeclaredInputs) else None
        self._may_be_undefined = declared is not None and declared.has_conditions
        self._where = None if where is None else _condition(where, layout, declared)
        self.is_restricted, self._declared = where is not None, declared
        if declared and (self.is_restricted or self._may_be_undefined):
            self._try_on(declared.likely)
        if self.is_restricted:
            self.likely(1)

    def allows(self, values: np.ndarray) -> np.ndarray:
        """Which rows of physical values, (n, columns), are valid. An undefined value is not what rules a row out."""
        if self._where is None or not len(values):
            return np.ones(len(values), dtype=bool)
        return self._where(np.where(np.isfinite(values), values, self._usual) if self._may_be_undefined else values)

    def is_defined(self, values: np.ndarray) -> np.ndarray:
        """A law may be undefined at some values of the inputs before it."""
        return np.isfinite(values).all(axis=1) if self._may_be_undefined else np.ones(len(values), dtype=bool)

    def is_valid(self, points: np.ndarray) -> np.ndarray:
        """For standard coordinates, (n, d)."""
        return self.allows(self._transform.to_physical(points)) if self.is_restricted else np.ones(len(points), bool)

    def require_defined(self, values: np.ndarray) -> None:
        if (lacking := self.allows(values) & ~self.is_defined(values)).any():
            raise ConfigError(self.why_undefined(values[lacking.argmax()]))

    def draws(self, count: int, rng: np.random.Generator, spread: np.ndarray | float) -> np.ndarray:
        dimension, spreads = self._layout.dimension, np.broadcast_to(spread, count)
        if not self.is_restricted or not count:
            return spreads[:, None] * rng.standard_normal((count, dimension))
        most = max(min(MOST_TRIED, MOST_VALUES // dimension), 4 * count)
        points, tried = np.empty((0, dimension)), 0
        while len(points) < count and tried < most:
            size = min(int(1.2 * (count - len(points)) * (tried + 1) / (len(points) + 1)) + FIRST_TRIED, most - tried)
            more = np.resize(spreads, size)[:, None] * rng.standard_normal((size, dimension))
            points, tried = np.vstack([points, more[self.is_valid(more)]]), tried + size
        return points[:count]

    def likely(self, count: int) -> np.ndarray:
        """Valid points, (count, d). The first is the median, or else the nearest to it of some draws."""
        points, median = self.draws(count, np.random.default_rng(0), 1.0), np.zeros((1, self._layout.dimension))
        if len(points) == 0:
            raise too_few_valid("No draw of the inputs was found to be valid.")
        if self.is_valid(median)[0]:
            return np.resize(np.vstack([median, points[1:]]), (count, points.shape[1]))
        return np.resize(points[np.argsort(np.square(points).sum(axis=1))], (count, points.shape[1]))

    def why_undefined(self, row: np.ndarray) -> str:
        named = self._layout.named(row)
        name = next(name for name, value in named.items() if not np.isfinite(row[self._layout.places[name]]).all())
        assert self._declared
        parents = self._declared.variables[name].parents
        at = ", ".join(f"{each}={echo(named[each])}" for each in named if each in parents)
        return (
            f"Input {echo(name)} has invalid parameters, or no case, at {at}. Mend its declaration, or rule such "
            "values out with `within` or `where`."
        )

    @cached_property
    def _usual(self) -> np.ndarray:
        assert self._declared
        rows = self._transform.to_physical(self._declared.likely)
        return np.nan_to_num(rows[np.isfinite(rows).argmax(axis=0), np.arange(rows.shape[1])])

    def _try_on(self, points: np.ndarray) -> None:
        self.require_defined(values := self._transform.to_physical(points))
        for rows in (slice(0, 1), slice(1, 3), slice(-1, None)):
            alone = self._transform.to_physical(points[rows])
            is_same = np.allclose(alone, values[rows], 1e-6, 1e-9, equal_nan=True)
            if not (is_same and np.array_equal(self.allows(alone), self.allows(values)[rows])):
                raise ConfigError(
                    f"{'`where`' if is_same else 'The function for an input'} gives another answer for a row alone "
                    "than among others. It must treat each row by itself, and draw no random number."
                )


def too_few_valid(found: str) -> ConfigError:
    return ConfigError(
        f"{found} Check `where` and its units. It must hold for at least {LEAST_VALID:.2%} of the draws, so put a "
        "narrow range in an input's own law, with `within`."
    )


def _condition(where: Any, layout: Layout, declared: DeclaredInputs | None) -> Callable[[np.ndarray], np.ndarray]:
    if isinstance(where, str):
        variables = declared.variables if declared else {}
        formula = Formula(where, "`where`")
        formula.require("condition", {name: variables[name].kind if variables else Kind() for name in layout.names}, [])
        return lambda values: np.broadcast_to(formula(layout.by_name(values)), len(values)).astype(bool)
    if not callable(where):
        raise ConfigError(f"where is {echo(where)}. Give a formula, such as 'gap > 0', or a function of the inputs.")
    arguments = arguments_of(where, dict.fromkeys(layout.names))
    strangers = [name for name in arguments if name not in layout.names]
    if strangers and len(arguments) > 1:
        raise unknown("input among the parameters of `where`:", strangers[0], layout.names)

    def holds(values: np.ndarray) -> np.ndarray:
        named: Mapping[str, np.ndarray] = layout.by_name(values)
        try:
            with np.errstate(all="ignore"):
                answer = np.asarray(where(named) if strangers else where(**{name: named[name] for name in arguments}))
        except HarnessError:
            raise
        except Exception as error:
            raise ConfigError(
                f"The function for `where` raised {describe(error)}. Its parameters name inputs, or its one parameter "
                "gets them all by name. They are arrays, so write (a > 0) & (b > 0) in place of `and`."
            ) from error
        if answer.dtype != bool or answer.shape != (len(values),):
            raise ConfigError("The function for `where` must return True or False for each row, as gap > 0 does.")
        return answer

    return holds
