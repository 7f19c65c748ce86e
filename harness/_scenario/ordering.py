"""Where the proofs from `monotone` and `convex` carry over to standard coordinates. docs/guarantees.md has them."""

from collections.abc import Mapping

import numpy as np

from .._errors import ConfigError, echo
from ..geometry.boxes import Boxes
from ..geometry.order import Order
from .declared import DeclaredInputs
from .laws.composite import Switch
from .laws.discrete import Choice, Listed
from .laws.law import Law, quiet

MOST_STRATA = 500  # each needs tens of calls for its own hull


def settled(inputs: DeclaredInputs) -> list[str]:
    """The inputs that are the same throughout a combination of categories, and so need no direction."""
    names: list[str] = []
    for name, variable in inputs.variables.items():
        if variable.labels or (not variable.size and variable.parents <= set(names)):
            names.append(name)
    return names


def why_not_monotone(inputs: DeclaredInputs, signs: Mapping[str, int]) -> str | None:
    """What keeps the declared order from holding in standard coordinates."""
    fixed, copula = set(settled(inputs)), inputs.copula
    for name, variable in inputs.variables.items():
        if moving := sorted(variable.parents - fixed):
            return (
                f"{echo(name)} depends on {echo(moving[0])}, so one coordinate moves both, perhaps against a declared "
                "direction. If its own random part can be the input, as a time gap can for a distance, declare that"
            )
    if len(fixed) == len(inputs.variables):
        return "no input has a direction. estimator=exhaustive gives the exact probability"
    if _strata(inputs) is None:
        return f"the categories have more than {MOST_STRATA} combinations, and each needs a hull of its own"
    if copula is None:
        return None
    if copula.factor is None:
        return "their dependence is a mixture, which keeps no order. `harness fit --dependence gaussian` may keep it"
    own = np.array([signs[name] for name in copula.names])
    if (copula.factor * np.outer(own, own) >= 0).all():
        return None
    matrix = copula.factor @ copula.factor.T
    oriented = matrix * np.outer(own, own)
    first, second = np.unravel_index(oriented.argmin(), oriented.shape)
    cause = "no independent coordinates were found that keep the declared directions"
    if oriented[first, second] < -1e-9:
        cause = (
            f"{copula.names[first]!r} tends to be safer when {copula.names[second]!r} is more dangerous (correlation "
            f"{matrix[first, second]:.3g}), so no independent coordinates keep the declared directions"
        )
        if oriented[first, second] > -0.1:  # the most that `harness fit` ever takes for noise
            cause += ". If so small a correlation is only noise, set it to 0"
    return f"these inputs are correlated: {cause}. convex=True, if it is true, certifies a bound under any correlation"


def why_not_convex(inputs: DeclaredInputs) -> str | None:
    for name, variable in inputs.variables.items():
        if variable.size and not variable.is_continuous:
            return f"{echo(name)} jumps between values or components, so the safe set has steps in standard coordinates"
    return None


def order_of(inputs: DeclaredInputs, signs: Mapping[str, int]) -> Order:
    """For inputs to which `why_not_monotone` has no objection."""
    oriented, cuts = np.zeros(inputs.layout.dimension), dict[int, np.ndarray]()
    for name, variable in inputs.variables.items():
        place, law = inputs.places[name], variable.likely_law
        oriented[place] = 0 if variable.labels else signs.get(name, 0)
        if isinstance(law, Listed) and not (inputs.copula and name in inputs.copula.names):
            cuts |= dict.fromkeys(range(place.start, place.stop), law.cuts)
    if oriented.all():
        return Order(oriented, cuts=cuts)
    rows, boxes = _strata(inputs)  # type: ignore[misc]
    columns = [inputs.layout.places[name].start for name in inputs.layout.labels]
    known = {row.tobytes(): at for at, row in enumerate(rows[:, columns])}

    def stratum_of(points: np.ndarray) -> np.ndarray:
        """No category depends on a number, so few points need the transform: those of each pattern of splits."""
        patterns = np.column_stack([np.searchsorted(each, points[:, at]) for at, each in levels.items()])
        _, first, index = np.unique(patterns.view(f"V{8 * len(levels)}"), return_index=True, return_inverse=True)
        found = [known[row.tobytes()] for row in inputs.to_physical(points[first])[:, columns]]
        return np.array(found, dtype=int)[index.ravel()]

    chosen = np.flatnonzero(oriented == 0)
    levels = {at: np.unique([boxes.lower[:, at], boxes.upper[:, at]]) for at in chosen}
    return Order(oriented, Boxes(boxes.lower[:, chosen], boxes.upper[:, chosen]), stratum_of, cuts)


def _strata(inputs: DeclaredInputs) -> tuple[np.ndarray, Boxes] | None:
    """A row of values for each combination of categories that has a probability, and its box. None if too many."""
    lower, upper = np.full((2, 1, inputs.layout.dimension), np.inf) * [[[-1]], [[1]]]
    points = np.zeros((1, inputs.layout.dimension))
    for name, labels in inputs.layout.labels.items():
        points, lower, upper = (np.repeat(each, len(labels), axis=0) for each in (points, lower, upper))
        wanted, place = np.resize(np.arange(len(labels), dtype=float), len(points)), inputs.places[name]
        with quiet():
            law = next(law for each, _, law, _ in inputs.laws(inputs.to_physical(points)) if each == name)
            if np.isnan(shares := law.masses(wanted).at).any():
                raise ConfigError(f"The shares of input {echo(name)} do not add up to 1 for some labels before it.")
            possible = shares > 0
            lower[:, place], upper[:, place] = _cell(law, wanted).transpose(0, 2, 1)
            points[:, place] = law.to_standard(wanted).T
        points, lower, upper = points[possible], lower[possible], upper[possible]
        if len(points) > MOST_STRATA:
            return None
    return inputs.to_physical(points), Boxes(lower, upper)


def _cell(law: Law, values: np.ndarray) -> np.ndarray:
    """The two corners, (2, coordinates, n), of the box in which a category's law gives each value."""
    if isinstance(law, Choice):
        return np.array(law.cell(values))
    assert isinstance(law, Switch)
    corners = np.full((2, law.coordinates, len(values)), np.inf) * [[[-1]], [[1]]]
    for index, case in enumerate(law.laws):
        corners[:, : case.coordinates, law.chosen == index] = _cell(case, values)[..., law.chosen == index]
    return corners
