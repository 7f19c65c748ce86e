"""One declared input, which gives its law for any values of the inputs before it."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._errors import ConfigError, HarnessError, describe, echo, unknown
from .declarations import (
    Cases,
    Categorical,
    Family,
    Mixture,
    Series,
    Truncated,
    arguments_of,
    declaration_of,
    is_function,
    number,
    parameters_of,
    parents_of,
    parts_of,
)
from .formula import Formula, Kind
from .laws.composite import Pooled, Restricted, Selected, Several, Switch
from .laws.curves import Curves, Varying
from .laws.discrete import Choice, Constant, Lattice, Listed
from .laws.law import Law
from .laws.marginal import Marginal
from .layout import read

Context = Mapping[str, np.ndarray]  # inputs by name: numbers or labels, (n,), and series, (n, steps)

SHARE_SLACK = 2e-3  # by which rounded shares may miss 1, as three of 0.333 do
VALLEY = 0.1  # a value this much rarer than one on each side gets a coordinate of its own
MOST_VALLEYS = 50
FEW_VALUES = 20


class Variable:
    """`earlier` are the inputs before it, and `likely` some `rows` of their values. `names` holds every input's name.

    With `is_ordered`, its law is one quantile function, as a direction or a correlation needs.
    """

    def __init__(
        self,
        name: str,
        declared: Any,
        is_ordered: bool,
        earlier: Mapping[str, "Variable"],
        likely: Context,
        rows: int,
        names: Mapping[str, Any],
    ) -> None:
        self.name, self.declared, self._is_ordered = name, declared, is_ordered
        self._earlier, self._names = earlier, names
        self.parents = parents_of(declared, names)
        self.labels: list[Any] = []
        self.steps: int | None = None
        self.outcomes: np.ndarray | None = None  # if they are finitely many: those that the likely rows can give
        self._fixed: dict[int, Law] = {}
        self._has_numbers = False
        if self.parents:
            self._check(declared)
        self.likely_law = law = self.law(likely, rows)
        self._shape = len(self.labels), self.steps, law.coordinates
        if self.labels and (self._has_numbers or self.steps):
            raise ConfigError(
                f"Input {echo(name)} has labels {'in a series' if self.steps else 'beside numbers'}. Give "
                f"{'a discrete distribution of numbers' if self.steps else 'labels in every case, or numbers in all'}."
            )
        self.width = self.steps or 1  # columns
        self.size = self.width * law.coordinates
        self.is_continuous, self.is_flat = law.is_continuous, law.is_flat
        outcomes = None if self.labels else law.outcomes()
        # The likely rows hold every label, but not every number that a law may depend on.
        is_listed = all(earlier[each].labels or earlier[each].outcomes is not None for each in self.parents)
        is_listed |= outcomes is not None and law.coordinates > 0 and bool((outcomes == outcomes[:, :1]).all())
        if outcomes is not None and is_listed:
            self.outcomes = np.unique(outcomes[~np.isnan(outcomes)])
        self.is_whole = isinstance(law, Listed | Lattice) or self.outcomes is not None

    @property
    def choices(self) -> np.ndarray:
        """Values on which a later input may well depend in a way of its own: the labels, or a few numbers."""
        if self.labels or not self.size or self.steps or self.outcomes is None or len(self.outcomes) > FEW_VALUES:
            return np.arange(len(self.labels), dtype=float)
        return self.outcomes

    def values(self, law: Law, scores: np.ndarray) -> np.ndarray:
        """Its columns, (n, width), for its coordinates, (n, size)."""
        return law.to_physical(scores.T.reshape(law.coordinates, self.width, len(scores))).T

    def read(self, columns: np.ndarray) -> np.ndarray:
        """As a later input gets it."""
        return read(columns, self.labels, bool(self.steps))

    @property
    def kind(self) -> Kind:
        if self.labels and isinstance(self.labels[0], str):
            return Kind("label", labels=tuple(self.labels))
        values = self.labels or self.outcomes
        return Kind("flag" if values is not None and np.isin(values, (0, 1)).all() else "number", self.steps)

    def law(self, context: Context, rows: int) -> Law:
        law = self._law(self.declared, context, rows)
        if (shape := (len(self.labels), self.steps, law.coordinates)) != getattr(self, "_shape", shape):
            raise ConfigError(
                f"The function for input {echo(self.name)} gives different kinds of distribution. Return one kind "
                "always, and let its parameters vary."
            )
        return law

    def _check(self, declared: Any) -> None:
        later = [name for name in self._names if name not in self._earlier]
        if isinstance(declared, Formula):
            declared.require("number", {name: each.kind for name, each in self._earlier.items()}, later)
        used = arguments_of(declared, self._names) if is_function(declared) else []
        for name in [*used, *[getattr(declared, "given", None)] * isinstance(declared, Cases)]:
            if name in later:
                raise ConfigError(f"Input {echo(self.name)} depends on {echo(name)}. Declare that one before it.")
            if name not in self._earlier:
                raise unknown(f"earlier input, on which {echo(self.name)} depends:", name, self._earlier)
        for part in parts_of(declared):
            self._check(part)

    def _law(self, declared: Any, context: Context, rows: int, varies: bool = False) -> Law:
        """With `varies`, a function made the declaration, so its parameters may be arrays that it does not check."""
        if not varies and id(declared) in self._fixed:
            return self._fixed[id(declared)]
        law = self._built(declared, context, rows, varies)
        if not (varies or parents_of(declared, self._names)):
            if is_function(declared):
                raise ConfigError(
                    f"The function for input {echo(self.name)} has no parameter that names an earlier input. "
                    "Add one, or give its distribution alone."
                )
            self._fixed[id(declared)] = law
        return law

    def _built(self, declared: Any, context: Context, rows: int, varies: bool) -> Law:
        def law(part: Any) -> Law:
            return self._law(part, context, rows, varies)

        def value(parameter: Any) -> np.ndarray:
            array = np.asarray(parameter(context) if isinstance(parameter, Formula) else parameter, dtype=float)
            self._require_rows(array.shape, rows, varies or isinstance(parameter, Formula))
            return np.broadcast_to(array, rows) if varies or array.ndim else array

        match declared:
            case Categorical(shares):
                self.labels += [label for label in shares if label not in self.labels]
                indices = [self.labels.index(label) for label in shares]
                return Choice(indices, self._shares([value(each) for each in shares.values()], "shares"))
            case Series(part, steps):
                if self.steps not in (None, steps) or isinstance(part, Series):
                    raise ConfigError(f"Input {echo(self.name)} has several numbers of steps. Give it one.")
                self.steps = steps
                return law(part)
            case Cases(given, cases):
                keys, chosen = self._keys(given, cases), np.full(rows, -1)
                for index, key in enumerate(keys):
                    chosen[context[given] == key] = index
                return Switch([law(each) for each in cases.values()], chosen)
            case Mixture(parts):
                weights = self._shares([value(weight) for weight, _ in parts], "weights")
                return self._mixed([law(part) for _, part in parts], weights)
            case Truncated(part, low, high):
                truncated, mass = self._truncated(law(part), value(low), value(high), rows)
                if not (truncated.varies or mass.all()):
                    raise ConfigError(
                        f"Input {echo(self.name)} has no probability within its limits. Check their order and units."
                    )
                return truncated
            case Family(family, parameters):
                arrays = {key: value(each) for key, each in parameters.items()}
                return self._of_scipy(family(**arrays), rows, any(each.ndim for each in arrays.values()))
            case Formula() | float() | np.ndarray():
                self._has_numbers = True
                if not (constant := Constant(value(declared))).varies and np.isnan(constant.value):
                    raise ConfigError(f"Input {echo(self.name)} has a constant that is not finite. Give a number.")
                return constant
        if is_function(declared) and not varies:
            return self._law(self._returned(declared, context), context, rows, True)
        return self._of_scipy(declared, rows, varies)

    def _returned(self, function: Any, context: Context) -> Any:
        try:
            returned = function(**{name: context[name].copy() for name in arguments_of(function, self._names)})
        except HarnessError:
            raise
        except Exception as error:
            raise ConfigError(
                f"The function for input {echo(self.name)} raised {describe(error)}. It gets earlier inputs as "
                "arrays, with labels for a category, so use np.where in place of `if`. Or declare cases, as in "
                "{'given': 'road', 'cases': {'dry': 0.9, 'wet': stats.norm(0.6, 0.05)}}."
            ) from error
        return declaration_of(self.name, np.asarray(returned) if isinstance(returned, list) else returned)

    def _of_scipy(self, distribution: Any, rows: int, varies: bool) -> Law:
        self._has_numbers = True
        if (curves := Curves.of(distribution)) is None:
            raise ConfigError(
                f"Input {echo(self.name)} is {echo(distribution)}, and not a scipy.stats distribution with its "
                "parameters set. Give one such as stats.norm(25, 2.5), a number, or harness.Categorical({...})."
            )
        start = curves.support()[0]
        self._require_rows(np.shape(start), rows, varies)
        if varies:
            return Lattice(curves, True) if curves.is_discrete else self._unless_degenerate(curves, rows)
        if (point := _without_spread(curves)) is not None and np.isfinite(point):
            return Constant(point)
        if not curves.is_discrete:
            return Marginal(self.name, curves)
        if np.isnan(start) or not np.isfinite(curves.ppf(0.5)):
            raise ConfigError(f"Input {echo(self.name)} has invalid parameters. Check that each is in its range.")
        return self._with_valleys_apart(listed) if (listed := Listed.of(curves)) else Lattice(curves, False)

    def _unless_degenerate(self, curves: Curves, rows: int) -> Law:
        """A scale of 0 in some rows, as in noise that only rain brings, is a constant there."""
        if (points := _without_spread(curves)) is None or np.isnan(points).all():
            return Varying(curves)
        points = np.broadcast_to(points, rows)
        return Switch([Varying(curves), Constant(points)], (~np.isnan(points)).astype(int))

    def _require_rows(self, shape: tuple[int, ...], rows: int, may_vary: bool) -> None:
        if shape not in ((), *[(1,), (rows,)] * may_vary):
            raise ConfigError(
                f"Input {echo(self.name)} has array parameters{' of the wrong shape' * may_vary}. Declare one input "
                "for each value, or a harness.Series."
            )

    def _shares(self, shares: Sequence[np.ndarray], what: str) -> np.ndarray:
        """(k,), or (k, rows) with NaN in a row whose shares are no probabilities."""
        stacked = np.array(np.broadcast_arrays(*shares))
        usable = (stacked >= 0).all(axis=0) & (np.abs(stacked.sum(axis=0) - 1) <= SHARE_SLACK)
        if stacked.ndim == 1 and not usable:
            raise ConfigError(
                f"The {what} of input {echo(self.name)} are {echo(stacked.tolist())}, which add up to "
                f"{stacked.sum():.6g}. Give probabilities that add up to 1."
            )
        return np.where(usable, stacked, np.nan)

    def _keys(self, given: str, cases: Mapping[Any, Any]) -> list[Any]:
        """The value of the parent for which each case holds."""
        parent, subject = self._earlier[given], f"Input {echo(self.name)} is given {echo(given)}"
        if parent.steps or not (parent.labels or parent.outcomes is not None or not parent.size):
            raise ConfigError(f"{subject}, which has no finite list of values. Use a formula in a parameter instead.")
        known = parent.labels or ([] if parent.outcomes is None else parent.outcomes.tolist())
        if parent.kind.of == "label":
            keys: list[Any] = [str(key) for key in cases]
        else:
            keys = [
                key if isinstance(key, bool) else number(f"a case of input {echo(self.name)}", key) for key in cases
            ]
        # A number that depends on others may have more values than the likely rows show.
        if (strangers := [key for key in keys if key not in known]) and (parent.labels or not parent.parents):
            raise unknown(f"case of input {echo(self.name)}:", strangers[0], map(str, known))
        if missing := [label for label in known if label not in keys]:
            raise ConfigError(f"{subject}, but has no case for {echo(missing[0])}. Add one.")
        return keys

    def _mixed(self, laws: list[Law], shares: np.ndarray) -> Law:
        if self.labels:
            raise ConfigError(f"Input {echo(self.name)} mixes categories. Give one share for each label instead.")
        if shares.ndim == 1:
            laws, shares = [law for law, share in zip(laws, shares, strict=True) if share], shares[shares > 0]
            if len(laws) == 1:
                return laws[0]
            if len(atoms := [law.value for law in laws if isinstance(law, Constant) and not law.varies]) == len(laws):
                values, index = np.unique(atoms, return_inverse=True)
                return self._with_valleys_apart(Listed(values, np.bincount(index, shares)))
        return (Pooled if self._is_ordered else Selected)(laws, shares)

    def _with_valleys_apart(self, law: Listed) -> Law:
        """A rare value between likely ones would be a thin band. Under a direction, it cannot fail alone."""
        shares = law.shares
        sides = np.minimum(np.maximum.accumulate(shares), np.maximum.accumulate(shares[::-1])[::-1])
        valleys = np.flatnonzero(shares < VALLEY * sides)
        if self._is_ordered or law.left_out.any() or not len(valleys):
            return law
        valleys = valleys[np.argsort(shares[valleys], kind="stable")[:MOST_VALLEYS]]
        rest = Listed(np.delete(law.values, valleys), np.delete(shares, valleys))
        apart = [Constant(value) for value in law.values[valleys]]
        return Selected([rest, *apart], np.append(1 - shares[valleys].sum(), shares[valleys]))

    def _truncated(self, law: Law, low: np.ndarray, high: np.ndarray, rows: int) -> tuple[Law, np.ndarray]:
        """And the probability that it keeps. The parts of a mixture are truncated, so that they stay apart."""
        if self.labels:
            raise ConfigError(f"Input {echo(self.name)} truncates categories. Leave out a label, or use `where`.")
        if not isinstance(law, Several):
            restricted = Restricted(law, low, high, rows)
            return restricted, restricted.mass if restricted.varies else restricted.mass[0]
        laws, masses = zip(*(self._truncated(part, low, high, rows) for part in law.laws), strict=True)
        kept = [np.where(share == 0, 0.0, share * mass) for share, mass in zip(law.shares, masses, strict=True)]
        shares = np.array(np.broadcast_arrays(*kept))
        if isinstance(law, Switch):
            return Switch(laws, law.chosen), shares.sum(axis=0)
        return (self._mixed(list(laws), shares) if shares.any() or law.varies else law), shares.sum(axis=0)


def _without_spread(curves: Curves) -> np.ndarray | None:
    """A continuous distribution's `loc` where its scale is 0, and NaN elsewhere."""
    if curves.classic is None or curves.is_discrete:
        return None
    given = parameters_of(curves)
    scale = np.asarray(given.get("scale", 1.0), dtype=float)
    # A scale of 0 is a constant only if it is meant as a spread. That of a log-normal is its median.
    return np.where(scale == 0, given.get("loc", 0.0), np.nan) if curves.classic.numargs == 0 else None
