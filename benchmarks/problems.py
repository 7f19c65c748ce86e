"""Problems with known failure probabilities.

Fourteen come from the otbenchmark collection (Baudin and others); their RP numbers are those of TNO's
black-box reliability challenge. The last six are this project's, each built to mislead a search.
The probabilities are closed forms or quadratures, but for RP8's, which is good to 0.13%.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import stats

import harness

Margin = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Problem:
    name: str
    inputs: Sequence[Any]
    margin: Margin
    probability: float
    monotone: Sequence[int] | None = None
    convex: bool = False

    def scenario(self, declared: bool = False) -> harness.Scenario:
        """The problem as a scenario; with `declared`, it states its structure."""
        names = [f"x{index}" for index in range(len(self.inputs))]
        monotone = dict(zip(names, self.monotone, strict=True)) if declared and self.monotone else None
        return harness.Scenario(
            self.name,
            dict(zip(names, self.inputs, strict=True)),
            self.margin,
            monotone=monotone,
            convex=declared and self.convex,
        )


PROBLEMS: dict[str, Problem] = {}


def problem(
    name: str, inputs: Sequence[Any], probability: float, monotone: Sequence[int] | None = None
) -> Callable[[Margin], Margin]:
    def register(margin: Margin) -> Margin:
        PROBLEMS[name] = Problem(name, inputs, margin, probability, monotone)
        return margin

    return register


def normals(count: int) -> list[Any]:
    return [stats.norm()] * count


def lognormal(mean: float, deviation: float) -> Any:
    spread = 1 + (deviation / mean) ** 2
    return stats.lognorm(math.sqrt(math.log(spread)), scale=mean / math.sqrt(spread))


def _diagonals(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Two inputs in axes turned by 45 degrees: along the diagonal, and across it."""
    return (x[:, 0] + x[:, 1]) / math.sqrt(2), (x[:, 0] - x[:, 1]) / math.sqrt(2)


@problem("RP8", [lognormal(120, 12)] * 4 + [lognormal(50, 10), lognormal(40, 8)], 7.914484e-4, [-1] * 4 + [1] * 2)
def rp8(x: np.ndarray) -> np.ndarray:
    return x @ np.array([1.0, 2, 2, 1, -5, -5])


@problem("RP22", normals(2), 4.207306e-3)
def rp22(x: np.ndarray) -> np.ndarray:
    along, across = _diagonals(x)
    return 2.5 - along + 0.2 * across**2


@problem("RP28", [stats.norm(78064, 11710), stats.norm(0.0104, 0.00156)], 1.453295e-7)
def rp28(x: np.ndarray) -> np.ndarray:
    return x.prod(axis=1) - 146.14


@problem("RP31", normals(2), 3.226681e-3)
def rp31(x: np.ndarray) -> np.ndarray:
    return 2 - x[:, 1] + (4 * x[:, 0]) ** 4


@problem("RP33", normals(3), 2.575598e-3, [1] * 3)
def rp33(x: np.ndarray) -> np.ndarray:
    return np.minimum(3 * math.sqrt(3) - x.sum(axis=1), 3 - x[:, 2])


@problem("RP53", [stats.norm(1.5, 1), stats.norm(2.5, 1)], 3.132049e-2)
def rp53(x: np.ndarray) -> np.ndarray:
    first, second = x.T
    return 2 + np.sin(2.5 * first) - (first**2 + 4) * (second - 1) / 20


@problem("RP55", [stats.uniform(-1, 2)] * 2, 0.5600144)
def rp55(x: np.ndarray) -> np.ndarray:
    apart = np.abs(x[:, 0] - x[:, 1])
    return np.minimum(0.2 + 0.6 * apart**4 - apart / math.sqrt(2), 5 / math.sqrt(2) - 2.2 - apart)


@problem("RP63", normals(100), 3.769436e-4)
def rp63(x: np.ndarray) -> np.ndarray:
    return 0.1 * np.square(x[:, 1:]).sum(axis=1) - 4.5 - x[:, 0]


@problem("RP75", normals(2), 9.819299e-3)
def rp75(x: np.ndarray) -> np.ndarray:
    return 3 - x.prod(axis=1)


@problem("RP107", normals(10), 2.866516e-7, [1] * 10)
def rp107(x: np.ndarray) -> np.ndarray:
    return 5 * math.sqrt(10) - x.sum(axis=1)


@problem("RP110", normals(2), 3.195788e-5, [1] * 2)
def rp110(x: np.ndarray) -> np.ndarray:
    first, second = x.T
    return np.minimum(
        np.where(first <= 3.5, 0.85 - 0.1 * first, 4 - first),
        np.where(second <= 2, 2.3 - second, 0.5 - 0.1 * second),
    )


@problem("four-branch", normals(2), 2.222795e-3)
def four_branch(x: np.ndarray) -> np.ndarray:
    along, across = np.abs(_diagonals(x))
    return np.minimum(3 + 0.2 * across**2 - along, math.sqrt(2) * (3.5 - across))


@problem("R-S", [stats.norm(4, 1), stats.norm(2, 1)], 7.864960e-2, [-1, 1])
def resistance_less_load(x: np.ndarray) -> np.ndarray:
    return x[:, 0] - x[:, 1]


@problem("axial-beam", [lognormal(300, 30), stats.norm(75000, 5000)], 2.919819e-2, [-1, 1])
def axial_beam(x: np.ndarray) -> np.ndarray:
    strength, force = x.T
    return strength - force / (100 * math.pi)


@problem("two-sided-1d", normals(1), 6.144436e-6)
def two_sided(x: np.ndarray) -> np.ndarray:
    return np.minimum(4.5 - x[:, 0], 4.545 + x[:, 0])


@problem("decoy-2d", normals(2), 2.876400e-7, [1] * 2)
def decoy(x: np.ndarray) -> np.ndarray:
    first, second = x.T
    return np.minimum(6 - second - 0.01 * first, 100 * (5 - first))


@problem("two-blobs", [stats.norm(0, 0.8)] * 2, 5.425242e-8)
def two_blobs(x: np.ndarray) -> np.ndarray:
    first, second = x.T
    left = ((first + 2) / 1.5) ** 2 + (second / 5) ** 2
    right = ((first - 2.5) / 2) ** 2 + ((second - 0.5) / 5) ** 2
    return 30 / (left**2 + 1) + 20 / (right**2 + 1) - 5


@problem("walk-max-10", normals(10), 6.633380e-9, [1] * 10)
def walk_max(x: np.ndarray) -> np.ndarray:
    return 18 - x.cumsum(axis=1).max(axis=1)


@problem("linear-50d", normals(50), 9.865876e-10, [1] * 50)
def linear(x: np.ndarray) -> np.ndarray:
    return 6 - x.sum(axis=1) / math.sqrt(50)


@problem("step-3d", normals(3), 5.711573e-7, [1] * 3)
def step(x: np.ndarray) -> np.ndarray:
    return np.where((x.sum(axis=1) >= 5 * math.sqrt(3)) | (x[:, 2] >= 5), -1.0, 1.0)


PROBLEMS_DECLARED_CONVEX = {
    f"{name}-convex": replace(PROBLEMS[name], monotone=None, convex=True) for name in ("linear-50d", "walk-max-10")
}


def _bent_margin(x: np.ndarray) -> np.ndarray:
    """A nonlinear function of the distance to an oblique plane."""
    normal = np.cos(np.arange(100) ** 2)
    distance = stats.norm.isf(1e-8) - x @ normal / np.linalg.norm(normal)
    return np.tanh(distance / 3) + 0.02 * distance**3


PROBLEMS_DECLARED_CONVEX["plane-100d-convex"] = Problem(
    "plane-100d-convex", normals(100), _bent_margin, 1e-8, convex=True
)

# The built-in scenarios, with probabilities computed without the harness and good to about 2%.
BUILT_IN: dict[str, tuple[dict[str, Any], float]] = {
    "idm": ({"name": "idm"}, 4.88e-7),
    "idm-sigma-0.3": ({"name": "idm", "sigma": 0.3}, 2.45e-4),
    "idm-gamma-0.75": ({"name": "idm", "gamma": 0.75}, 1.57e-4),
    "emergency_braking": ({"name": "emergency_braking"}, 2.325e-7),
    "emergency_braking-gap-30": ({"name": "emergency_braking", "median_gap": 30}, 1.580e-4),
    "sigmoid_2d": ({"name": "sigmoid_2d"}, 4.137e-24),
    "random_walk": ({"name": "random_walk"}, 1.157e-6),
    "two_sided_sum": ({"name": "two_sided_sum"}, 1.580e-5),
    "sigmoid_2d-gamma-0": ({"name": "sigmoid_2d", "gamma": 0}, 5.289e-8),
}
