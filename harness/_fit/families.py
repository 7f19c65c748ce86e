"""The candidate distributions, each fitted by maximum likelihood and ranked by Schwarz's criterion (BIC).

No candidate's support ends where the data does, since that would give every failure beyond it probability 0.
"""

import math
import warnings
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import stats
from scipy.optimize import least_squares

from .._errors import ConfigError
from .._scenario.declarations import family_of, parameter_names
from .cells import Cells

QUARTILES = np.array([0.25, 0.5, 0.75])
MOST_STEPS = 40
MOST_VALUES = 2000  # given to SciPy's own fitting, for a family that is not a candidate
DIGITS = 6


@dataclass(frozen=True)
class Candidate:
    """`shapes` gives each one's least, first and greatest value. With a `sign`, the support ends at 0."""

    shapes: dict[str, tuple[float, float, float]] = field(default_factory=dict)
    sign: int = 0


# SciPy follows the tails of each to 30 deviations or more, which rules out fisk and skewnorm.
CANDIDATES = {
    "norm": Candidate(),
    "logistic": Candidate(),
    "laplace": Candidate(),
    "gumbel_r": Candidate(),
    "gumbel_l": Candidate(),
    "t": Candidate({"df": (1, 8, 200)}),
    "johnsonsu": Candidate({"a": (-8, 0.1, 8), "b": (0.4, 2, 30)}),
    "expon": Candidate(sign=1),
    "lognorm": Candidate({"s": (1e-3, 0.5, 10)}, sign=1),
    "gamma": Candidate({"a": (0.05, 4, 1e4)}, sign=1),
    "weibull_min": Candidate({"c": (0.1, 2, 200)}, sign=1),
    "weibull_max": Candidate({"c": (0.1, 2, 200)}, sign=-1),
}


@dataclass(frozen=True)
class Fitted:
    """A `scipy.stats` family with its parameters. A lower `criterion` is better."""

    family: str
    parameters: dict[str, float]
    criterion: float

    def frozen(self) -> Any:
        return getattr(stats, self.family)(**self.parameters)


def ranked_fits(name: str, values: np.ndarray, cells: Cells, forced: str | None) -> list[Fitted]:
    """The `forced` family alone, or else every candidate that suits the signs of the values, best first."""
    families = [family_of(name, forced).name] if forced else list(CANDIDATES)
    with warnings.catch_warnings(), np.errstate(all="ignore"):  # a poor candidate overflows, and then loses
        warnings.simplefilter("ignore")
        fits = [fit for family in families if (fit := _fitted(family, values, cells, bool(forced)))]
    if not fits:
        raise ConfigError(
            f"{forced or 'Any family'} cannot be fitted to {name!r}, which runs from {cells.least:g} to "
            f"{cells.most:g}, so that it covers every value. Choose another with --family."
        )
    return sorted(fits, key=lambda fit: fit.criterion)


def _fitted(name: str, values: np.ndarray, cells: Cells, forced: bool) -> Fitted | None:
    family, candidate = getattr(stats, name), CANDIDATES.get(name)
    try:
        if candidate and min(candidate.sign * cells.least, candidate.sign * cells.most) >= 0:
            exact = _by_cells(family, candidate, cells)
        elif not forced:
            return None
        else:
            exact = _uniform(cells) if name == "uniform" else _by_scipy(family, values)
    except (ArithmeticError, ValueError, RuntimeError):
        return None
    # Rounding can push an end of the support that sits on the data past it.
    for parameters in (_rounded(exact), {key: float(value) for key, value in exact.items()}):
        start, end = family.support(**parameters)
        if np.isfinite(list(parameters.values())).all() and start <= cells.least and cells.most <= end:
            break
    else:
        return None
    deviance = float(np.square(cells.residuals(family, parameters)).sum())
    return Fitted(name, parameters, deviance + len(parameters) * math.log(cells.rows))


def _by_cells(family: Any, candidate: Candidate, cells: Cells) -> dict[str, float]:
    """The search moves the median and the spread, not loc and scale, so that a shape does not drag them along."""
    low, median, high = cells.quartiles
    ranges = np.array(list(candidate.shapes.values())).reshape(-1, 3)
    logged = ranges[:, 0] > 0

    def parameters_at(position: np.ndarray) -> dict[str, float]:
        free = position[: len(ranges)]
        shapes = dict(zip(candidate.shapes, np.where(logged, np.exp(free), free), strict=True))
        first, middle, third = family.ppf(QUARTILES, **shapes)
        if candidate.sign:
            return shapes | {"scale": median / middle * np.exp(position[-1])}
        scale = (high - low) / (third - first) * np.exp(position[-1])
        return shapes | {"loc": median + (high - low) * position[-2] - scale * middle, "scale": scale}

    placing = np.tile([-np.inf, 0, np.inf], (1 if candidate.sign else 2, 1))
    least, first, most = np.vstack([np.where(logged[:, None], np.log(ranges), ranges), placing]).T
    best = least_squares(
        lambda position: cells.residuals(family, parameters_at(position)),
        first,
        bounds=(least, most),
        ftol=1e-6,
        max_nfev=MOST_STEPS,
    )
    return parameters_at(best.x)


def _uniform(cells: Cells) -> dict[str, float]:
    """The unbiased ends, one mean gap beyond the data."""
    gap = (cells.most - cells.least) / (cells.rows - 1)
    return {"loc": cells.least - gap, "scale": cells.most - cells.least + 2 * gap}


def _by_scipy(family: Any, values: np.ndarray) -> dict[str, float]:
    if len(values) > MOST_VALUES:
        values = np.quantile(values, np.linspace(0, 1, MOST_VALUES))
    return dict(zip(parameter_names(family), family.fit(values), strict=True))


def _rounded(parameters: dict[str, float]) -> dict[str, float]:
    """To a few digits, and more where the location is far from 0 for its scale."""
    ratio = abs(parameters.get("loc", 0.0) / parameters["scale"]) if parameters["scale"] else 0.0
    extra = int(math.log10(ratio)) if 1 < ratio < math.inf else 0
    return {name: float(f"{value:.{DIGITS + extra}g}") for name, value in parameters.items()}
