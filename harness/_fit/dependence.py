"""How the numeric inputs depend on each other: the choice between the Gaussian copula and a mixture's."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._errors import ConfigError
from .corners import corner_doubts
from .doubts import Doubt
from .gaussian_copula import GaussianCopula
from .gaussian_mixture import GaussianMixture
from .marginals import ColumnFit
from .mixture_copula import MixtureCopula
from .resampling import Resamples
from .scores import normal_scores, within_cases
from .weights import effective_rows

MOST_VALUES = 10_000_000  # past this, rows are drawn at random
MOST_MIXED = 12  # inputs; a component's parameters grow with their square
ROWS_AN_INPUT = 10  # that a mixture needs to be tried
# The Gaussian copula can keep the monotone bounds, so a mixture must gain this much in held-out log-likelihood:
CLEAR_ERRORS, CLEAR_GAIN = 2.0, 0.01  # standard errors, and for each row
CLOSE_ERRORS = (-1.0, 4.0)  # the gains between which the model that was not chosen is a close rival


@dataclass(frozen=True)
class Dependence:
    """Among the inputs `names`, which are all the inputs if `complete`. `mixed` says that `mixture` was chosen."""

    names: list[str]
    complete: bool
    gaussian: GaussianCopula
    mixture: MixtureCopula | None
    mixed: bool

    @classmethod
    def of(cls, fits: list[ColumnFit], asked: str, rng: np.random.Generator) -> "Dependence | None":
        """`asked` is auto, gaussian or mixture. None if under two inputs are numbers that vary within a case."""
        linked = [fit for fit in fits if not fit.column.labels and any(map(np.ptp, _values_by_case(fit)))]
        if asked == "mixture" and not 2 <= len(linked) <= MOST_MIXED:
            raise ConfigError(
                f"--dependence mixture takes 2 to {MOST_MIXED} numeric inputs, and the table has {len(linked)}. "
                "Choose the inputs with --column, or leave the option out."
            )
        if len(linked) < 2:
            return None
        names, weights = [fit.column.name for fit in linked], linked[0].column.weights
        rows = rng.permutation(len(weights))[: MOST_VALUES // len(linked)]
        scores = np.column_stack([within_cases(fit, rows, normal_scores, np.full(len(rows), np.nan)) for fit in linked])
        gaussian = GaussianCopula.of(names, rows, scores, weights[rows])
        feasible = len(linked) <= min(MOST_MIXED, effective_rows(weights) / ROWS_AN_INPUT)
        mixture = (
            MixtureCopula.of(linked, gaussian, rng) if asked == "mixture" or (asked == "auto" and feasible) else None
        )
        clear = mixture is not None and mixture.gain > max(CLEAR_ERRORS * mixture.error, CLEAR_GAIN)
        return cls(names, len(linked) == len(fits), gaussian, mixture, clear or asked == "mixture")

    @property
    def chosen(self) -> GaussianMixture:
        if self.mixed and self.mixture:
            return self.mixture.mixture
        return GaussianMixture(np.ones(1), np.zeros((1, len(self.names))), self.gaussian.correlation[None])

    def doubts(self) -> list[Doubt]:
        return self.gaussian.doubts + corner_doubts(
            self.names, self.gaussian.scores, self.gaussian.weights, self.chosen
        )

    def declaration(self) -> Any:
        """What the inputs file has under `correlation`, or None for independence."""
        return self._declared(self.chosen if self.mixed else self.gaussian.correlation)

    def rivals(self) -> list[tuple[str, Any]]:
        """The name and the declaration of the other model, if it is close."""
        if self.mixture and self.mixed and self.mixture.gain < CLOSE_ERRORS[1] * self.mixture.error:
            return [("dependence as a Gaussian copula", self._declared(self.gaussian.correlation))]
        if self.mixture and not self.mixed and self.mixture.gain > CLOSE_ERRORS[0] * self.mixture.error:
            return [("dependence as a Gaussian mixture", self._declared(self.mixture.mixture))]
        return []

    def refits(self, resamples: Resamples) -> list[Any]:
        return list(
            map(self._declared, (self.mixture if self.mixed and self.mixture else self.gaussian).refits(resamples))
        )

    def _declared(self, model: Any) -> Any:
        if isinstance(model, GaussianMixture):
            return {"inputs": self.names, "mixture": model.declaration()}
        if np.array_equal(model, np.eye(len(model))):
            return None
        return model.tolist() if self.complete else {"inputs": self.names, "matrix": model.tolist()}


def _values_by_case(fit: ColumnFit) -> list[np.ndarray]:
    return [fit.column.values[case.rows] for case in fit.cases.values()]
