"""How inputs are declared: by these classes, by SciPy's distributions, by functions, or as data."""

import difflib
import inspect
import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Integral, Real
from typing import Any

import numpy as np

from .._errors import ConfigError, brief, echo, unknown
from .formula import CONSTANTS, Formula
from .laws.curves import Curves

EXAMPLE = "{distribution: norm, loc: 25, scale: 2.5}"
FORMS = ("distribution", "categories", "values", "mixture", "given", "value")
MOST_CHOICES, MOST_STEPS, DEEPEST = 200, 10_000, 8  # labels or components; steps of a series; levels of nesting

_NUMBER = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|\.?inf)", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Categorical:
    """One of several labels, such as `Categorical({"dry": 0.6, "wet": 0.4})`. The shares add up to 1.

    A margin gets the label's position in this mapping, from 0.
    """

    shares: Mapping[Any, Any]


@dataclass(frozen=True, eq=False)
class Series:
    """An independent draw from `distribution` for each of `steps` steps, such as a sensor's noise."""

    distribution: Any
    steps: int


@dataclass(frozen=True, eq=False)
class Mixture:
    """`parts` are (weight, distribution) pairs whose weights add up to 1. A number in place of one is a point mass."""

    parts: Sequence[tuple[Any, Any]]


@dataclass(frozen=True, eq=False)
class Truncated:
    """`distribution`, given that it lies from `low` to `high`."""

    distribution: Any
    low: Any = -math.inf
    high: Any = math.inf


@dataclass(frozen=True, eq=False)
class Cases:
    """A declaration for each value of the earlier input `given`."""

    given: str
    cases: Mapping[Any, Any]


@dataclass(frozen=True, eq=False)
class Family:
    """A SciPy family, some of whose parameters are formulas."""

    family: Any
    parameters: Mapping[str, Any]


def declaration_of(name: str, declared: Any, depth: int = 0) -> Any:
    """With every part that is given as data replaced by its object, and its form checked."""

    def inner(part: Any) -> Any:
        return declaration_of(name, part, depth + 1)

    def parameter(what: str, value: Any) -> Any:
        return _parameter(f"the {what} of input {echo(name)}", value)

    if depth > DEEPEST:
        raise ConfigError(f"Input {echo(name)} is nested more than {DEEPEST} deep. Simplify it.")
    match declared:
        case Mapping():
            return declaration_of(name, _from_data(name, dict(declared)), depth)
        case Categorical(shares):
            _require_labels(name, shares)
            return Categorical({_plain(label): parameter(f"share of {label}", each) for label, each in shares.items()})
        case Series(distribution, steps):
            if isinstance(steps, bool) or not (isinstance(steps, Integral) and 1 <= steps <= MOST_STEPS):
                raise ConfigError(f"Input {echo(name)} has {echo(steps)} steps. Give 1 to {MOST_STEPS:,}.")
            return Series(inner(distribution), int(steps))
        case Mixture(parts):
            is_listed = isinstance(parts, Sequence) and 0 < len(parts) <= MOST_CHOICES
            if not (is_listed and all(isinstance(each, list | tuple) and len(each) == 2 for each in parts)):
                raise ConfigError(
                    f"The mixture of input {echo(name)} needs a list of 1 to {MOST_CHOICES} (weight, distribution) "
                    "pairs, such as [(0.3, 0.0), (0.7, stats.gamma(2))]."
                )
            return Mixture([(parameter("weight", weight), inner(part)) for weight, part in parts])
        case Truncated(distribution, low, high):
            ends = (-math.inf if low is None else low), (math.inf if high is None else high)
            return Truncated(inner(distribution), *(parameter("limit", each) for each in ends))
        case Cases(given, cases):
            if not (isinstance(given, str) and isinstance(cases, Mapping) and cases):
                raise ConfigError(
                    f"Input {echo(name)} needs an earlier input and its cases, such as "
                    "{given: road, cases: {dry: 0.9, wet: 0.6}}."
                )
            return replace(declared, cases={label: inner(each) for label, each in cases.items()})
        case str() | Real() | np.bool_() | np.ndarray():
            return parameter("value", float(declared) if isinstance(declared, bool | np.bool_) else declared)
    return declared


def parents_of(declared: Any, names: Mapping[str, Any]) -> set[str]:
    """The other inputs that it mentions. `names` are those of all the scenario's."""
    if isinstance(declared, Formula):
        return {name for name in declared.names if name in names or name not in CONSTANTS}
    if is_function(declared):
        return set(arguments_of(declared, names))
    own = {declared.given} if isinstance(declared, Cases) else set()
    return own.union(*(parents_of(part, names) for part in parts_of(declared)))


def parts_of(declared: Any) -> list[Any]:
    """The declarations and parameters directly within it."""
    match declared:
        case Categorical(parts) | Cases(_, parts) | Family(_, parts):
            return list(parts.values())
        case Mixture(pairs):
            return [each for pair in pairs for each in pair]
        case Series(part, _):
            return [part]
        case Truncated(part, low, high):
            return [part, low, high]
    return []


def functions_in(declared: Any) -> list[Any]:
    return [declared] if is_function(declared) else [each for part in parts_of(declared) for each in functions_in(part)]


def is_function(declared: Any) -> bool:
    return inspect.isroutine(declared) or (
        callable(declared) and not (isinstance(declared, Formula | type) or hasattr(declared, "cdf"))
    )


def arguments_of(function: Callable[..., Any], names: Mapping[str, Any]) -> list[str]:
    """The parameters to fill: those that name an input, and any other with no default."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return []
    named = [each for each in parameters if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)]
    return [each.name for each in named if each.name in names or each.default is each.empty]


def as_data(declared: Any) -> Any:
    """As an inputs file would say it. Raises `ValueError` for what a file cannot say, such as a function."""

    def whole(part: Any) -> dict[str, Any]:
        return data if isinstance(data := as_data(part), dict) else {"value": data}

    match declared:
        case Formula():
            return declared.text
        case Real():
            return float(declared) if math.isfinite(declared) else str(declared)
        case Categorical(shares) if all(isinstance(label, str) for label in shares):
            return {"categories": {label: as_data(share) for label, share in shares.items()}}
        case Series(part, steps):
            return whole(part) | {"steps": steps}
        case Mixture(parts):
            return {"mixture": [{"weight": as_data(weight)} | whole(part) for weight, part in parts]}
        case Truncated(part, low, high):
            inner = {"value": whole(part)} if "within" in whole(part) else whole(part)
            return inner | {"within": [as_data(low), as_data(high)]}
        case Cases(given, cases):
            return {"given": given, "cases": {str(label): as_data(each) for label, each in cases.items()}}
        case Family(family, parameters):
            return {"distribution": family.name} | {key: as_data(each) for key, each in parameters.items()}
    if (curves := Curves.of(declared)) and curves.family:
        return as_data(Family(curves.classic, parameters_of(curves)))
    raise ValueError(declared)


def parameters_of(curves: Curves) -> dict[str, Any]:
    """Those that a classic distribution was given, in SciPy's order."""
    order, frozen = parameter_names(curves.classic), curves.distribution
    given = dict(zip(order, getattr(frozen, "args", ()), strict=False)) | getattr(frozen, "kwds", {})
    return {key: given[key] for key in order if key in given}


def parameter_names(family: Any) -> list[str]:
    """In SciPy's order: the shapes, then `loc`, and `scale` for a continuous one."""
    return [*re.findall(r"\w+", family.shapes or ""), "loc", *["scale"] * hasattr(family, "pdf")]


def family_of(name: str, family: object, discrete: bool = False) -> Any:
    """The `scipy.stats` family that the input `name` asks for."""
    from scipy import stats

    if not isinstance(family, str):
        raise ConfigError(f"Input {echo(name)} does not name its distribution. Declare it like {EXAMPLE}.")
    kinds = (stats.rv_continuous, stats.rv_discrete)[: 1 + discrete]
    if not isinstance(found := getattr(stats, key := family.strip().lower(), None), kinds):
        families = [key for key, each in vars(stats).items() if isinstance(each, kinds)]
        nearest = difflib.get_close_matches(brief(key), families, n=1)
        remedy = f"Did you mean {nearest[0]!r}?" if nearest else "Name one such as norm, lognorm or uniform."
        raise ConfigError(
            f"Input {echo(name)} has {echo(family)}, which is no {'continuous ' * (not discrete)}scipy.stats "
            f"distribution. {remedy}"
        )
    return found


def number(what: str, value: Any) -> float:
    """Text counts too, since YAML 1.1 takes 1e-3 for text."""
    if isinstance(value, str) and _NUMBER.fullmatch(text := value.strip().replace("\u2212", "-")):
        return float(text.lower().replace(".inf", "inf"))
    if isinstance(value, Real) and not isinstance(value, bool) and not math.isnan(value):
        return float(value)
    raise ConfigError(f"{what[0].upper()}{what[1:]} is {echo(value)}. Give a plain number, such as 2.5 or 1e-3.")


def _parameter(what: str, value: Any) -> Any:
    """A number, a formula, or the array that a function of earlier inputs made."""
    if isinstance(value, Formula) or (isinstance(value, np.ndarray) and value.dtype.kind in "biuf"):
        return value
    if isinstance(value, str) and not _NUMBER.fullmatch(value.strip().replace("\u2212", "-")):
        return Formula(value, what)
    return number(what, value)


def _from_data(name: str, data: dict[Any, Any]) -> Any:
    if "steps" in data:
        steps = number(f"the number of steps of input {echo(name)}", data.pop("steps"))
        return Series(data, int(steps) if steps.is_integer() else steps)  # type: ignore[arg-type]
    if "within" in data:
        if not (isinstance(ends := data.pop("within"), list | tuple) and len(ends) == 2):
            raise ConfigError(f"`within` of input {echo(name)} needs two ends, such as [0, 60] or [0, .inf].")
        return Truncated(data, *ends)
    form = next((key for key in FORMS if key in data), None)
    if form is None and (
        close := [key for key in data if difflib.get_close_matches(brief(str(key)), FORMS, cutoff=0.7)]
    ):
        raise unknown(f"key of input {echo(name)}:", close[0], FORMS)
    if form in (None, "distribution"):
        return _distribution(name, family_of(name, data.pop("distribution", None), discrete=True), data)
    allowed = [form, *["cases"] * (form == "given"), "within", "steps"]
    if strangers := [key for key in data if key not in allowed]:
        raise unknown(f"key of input {echo(name)}:", strangers[0], allowed)
    content = data[form]
    if form == "categories" and isinstance(content, Mapping) and any(isinstance(label, bool) for label in content):
        raise ConfigError(
            f"The labels of input {echo(name)} were read as true or false, as YAML reads yes, no, on and off. Put "
            "them in quotes. For a flag, use {distribution: bernoulli, p: 0.1}."
        )
    if form == "values":
        if not (isinstance(content, Mapping) and content):
            raise ConfigError(f"`values` of input {echo(name)} needs shares by value, such as {{2: 0.6, 3: 0.4}}.")
        return Mixture([(share, number(f"a value of input {echo(name)}", each)) for each, share in content.items()])
    if form == "mixture":
        if not (isinstance(content, list) and all(isinstance(each, Mapping) and "weight" in each for each in content)):
            raise ConfigError(
                f"`mixture` of input {echo(name)} needs a list of parts with weights, such as "
                "[{weight: 0.3, value: 0}, {weight: 0.7, distribution: expon}]."
            )
        return Mixture([(each["weight"], {k: v for k, v in each.items() if k != "weight"}) for each in content])
    return {"categories": Categorical(content), "given": Cases(content, data.get("cases", {}))}.get(form, content)


def _distribution(name: str, family: Any, parameters: dict[Any, Any]) -> Any:
    known = parameter_names(family)
    for key in parameters:
        if key not in known:
            hint = " Write numbers with a decimal point and no comma." if str(key)[:1].isdigit() else ""
            if str(key).endswith(")"):
                hint = " Put quotes around a formula that has a comma."
            raise ConfigError(
                f"Input {echo(name)} has the parameter {echo(key)}, but {family.name} takes {', '.join(known)}.{hint}"
            )
    if missing := [shape for shape in known[: family.numargs] if shape not in parameters]:
        remedy = f"Add it: {family.name} takes {', '.join(known)}."
        raise ConfigError(f"Input {echo(name)} lacks {', '.join(missing)}. {remedy}")
    given = {key: _parameter(f"the {key} of input {echo(name)}", value) for key, value in parameters.items()}
    return Family(family, given) if any(isinstance(each, Formula) for each in given.values()) else family(**given)


def _plain(label: Any) -> Any:
    return label.item() if isinstance(label, np.generic) else label


def _require_labels(name: str, shares: Any) -> None:
    if not (isinstance(shares, Mapping) and 0 < len(shares) <= MOST_CHOICES):
        raise ConfigError(
            f"Input {echo(name)} needs shares for 1 to {MOST_CHOICES} labels, such as {{'dry': 0.6, 'wet': 0.4}}."
        )
    labels = [_plain(label) for label in shares]
    is_text = all(isinstance(label, str) and label.strip() for label in labels)
    if not (is_text or all(isinstance(label, Real) and math.isfinite(label) for label in labels)):
        raise ConfigError(f"The labels of input {echo(name)} are {echo(labels)}. Give all as text, in quotes.")
