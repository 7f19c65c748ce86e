"""A model's inputs, and a margin that calls the real model."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import stats

from harness import Scenario, Transform
from harness.models.failure import Judge
from harness.models.known import Mixture
from harness.models.loaded import Predict

COMPONENT = "component"


@dataclass(frozen=True, eq=False)
class WithoutStructure(Scenario):
    """A model that is known only by its outputs. `unread` says why, for an estimator that needs more."""

    unread: str = field(default="", kw_only=True, repr=False)


@dataclass(frozen=True)
class Margin:
    """Margins, (n,), of physical values, (n, inputs). A further column, a mixture's component, is ignored."""

    predict: Predict
    failure: Judge
    inputs: int
    box: tuple[np.ndarray, np.ndarray] | None

    def __call__(self, values: np.ndarray) -> np.ndarray:
        values = np.asarray(values, dtype=float)[:, : self.inputs]
        if len(values) == 0:
            return np.empty(0)
        margins = self.failure.margins(self.predict(values))
        if self.box is None:
            return margins
        beyond = np.maximum(self.box[0] - values, values - self.box[1]).max(axis=1)
        return np.where(beyond > 0, np.maximum(np.nan_to_num(margins, posinf=0), beyond), margins)


class Marginals(Mapping[str, Any]):
    """Each input's own distribution, made when asked for: SciPy takes seconds to make thousands."""

    def __init__(self, noise: Mixture) -> None:
        self._components = noise.components
        self._deviations = [component.deviations() for component in noise.components]
        names = [f"x{index}" for index in range(len(noise.components[0].mean))] + [COMPONENT] * (
            len(noise.components) > 1
        )
        self._columns = {name: column for column, name in enumerate(names)}
        self._made: dict[str, Any] = {}

    def __iter__(self) -> Iterator[str]:
        return iter(self._columns)

    def __len__(self) -> int:
        return len(self._columns)

    def __contains__(self, name: object) -> bool:
        return name in self._columns

    def __getitem__(self, name: str) -> Any:
        if name not in self._made:
            self._made[name] = self._distribution(name)
        return self._made[name]

    def _distribution(self, name: str) -> Any:
        column, shares = self._columns[name], [component.share for component in self._components]
        if name == COMPONENT:
            return stats.rv_discrete(values=(range(len(shares)), shares))
        pairs = zip(self._components, self._deviations, strict=True)
        moments = [(component.mean[column], deviations[column]) for component, deviations in pairs]
        if len(moments) == 1:
            return stats.norm(*moments[0])
        return stats.Mixture([stats.Normal(mu=mean, sigma=sigma) for mean, sigma in moments], weights=shares)


class Noise(Transform):
    """The model's Gaussian noise, which for a mixture is no copula of the marginals."""

    def __init__(self, noise: Mixture) -> None:
        self._noise = noise
        self.independent = len(noise.components) == 1 and noise.components[0].factor.ndim == 1

    def to_physical(self, points: np.ndarray) -> np.ndarray:
        return self._noise.to_physical(points)

    def to_standard(self, values: np.ndarray) -> np.ndarray:
        if len(self._noise.components) > 1:  # a component stands for a whole range of the last coordinate
            return super().to_standard(values)
        (component,) = self._noise.components
        shifts = values - component.mean
        return shifts / component.factor if self.independent else np.linalg.solve(component.factor, shifts.T).T

    def keeps_order(self, signs: np.ndarray) -> bool:
        return self.independent
