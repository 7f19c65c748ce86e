"""Two criteria in metres and in pascals, at about 1e-6 and 1e-9, and expected severity, against closed forms."""

import argparse
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import integrate, stats

import harness

TIME = np.linspace(0, 4, 21)  # s
SHAPES = ("flat", "two-sided", "round")
SEVERITIES = {
    "logistic": "1 / (1 + exp(6.69 - 0.2 * impact_speed))",
    "threshold": "min(max(impact_speed - 12, 0) / 10, 1)",  # most crashes cost nothing
    "burst": "max(impact_speed / 10000, max(pressure) >= 2e7)",  # the rarer criterion is most of it
}


@dataclass(frozen=True)
class Problem:
    """The gap depends on the first half of the inputs, and the pressure on the second, so they are independent."""

    shape: str
    severity: str
    inputs: int = 6
    crash: float = 1e-6
    burst: float = 1e-9

    def scenario(self, **options: Any) -> harness.Scenario:
        return harness.Scenario(
            "brake_line",
            {f"x{at}": stats.norm() for at in range(self.inputs)},
            simulate=self.simulate,
            vectorized=True,
            criteria={"no_crash": "always(gap > 0)", "no_burst": "always(pressure < 2e7)"},
            severity=SEVERITIES[self.severity],
            units={"gap": "m", "pressure": "Pa", "impact_speed": "m/s"},
            **options,
        )

    def simulate(self, inputs: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        first, second = np.array_split(np.array(list(inputs.values())), 2)
        depth = first.sum(axis=0) / np.sqrt(len(first)) - stats.norm.isf(self.crash)
        load = second.sum(axis=0) / np.sqrt(len(second)) - stats.norm.isf(self.burst)
        if self.shape == "two-sided":
            load = np.abs(second.sum(axis=0)) / np.sqrt(len(second)) - stats.norm.isf(self.burst / 2)
        elif self.shape == "round":
            load = np.linalg.norm(second, axis=0) - stats.chi(len(second)).isf(self.burst)
        gap = 30 * (1 - np.exp(0.2 * depth))[:, None] + 2 * (TIME - 3) ** 2
        pressure = 2e7 * np.exp(0.15 * load)[:, None] / (1 + (TIME - 1) ** 2)
        return {"time": TIME, "gap": gap, "pressure": pressure, "impact_speed": _impact_speed(depth)}

    def truths(self) -> dict[str, float]:
        of_speed: dict[str, Callable[[float], float]] = {
            "logistic": lambda speed: 1 / (1 + np.exp(6.69 - 0.2 * speed)),
            "threshold": lambda speed: np.clip((speed - 12) / 10, 0, 1),
            "burst": lambda speed: speed / 10000,
        }
        severity, edge = of_speed[self.severity], stats.norm.isf(self.crash)
        of_crashes = integrate.quad(
            lambda depth: severity(_impact_speed(depth)) * stats.norm.pdf(edge + depth), 0, 6, epsabs=0, limit=200
        )[0]
        of_bursts = self.burst * (1 - self.crash) * (1.0 if self.severity == "burst" else severity(0.0))
        return {
            "any": self.crash + self.burst - self.crash * self.burst,
            "no_crash": self.crash,
            "no_burst": self.burst,
            "severity": of_crashes + of_bursts,
        }


def _impact_speed(depth: Any) -> Any:
    return 20 * np.sqrt(np.maximum(depth, 0))  # m/s


def figures(result: harness.Result) -> dict[str, Any]:
    return {"any": result.estimate, **result.criteria, "severity": result.severity}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--budget", type=int, default=4000)
    parser.add_argument("--inputs", type=int, default=6)
    arguments = parser.parse_args()
    print("Relative RMSE, and the intervals that hold the truth. A missing figure is an error of 1.")
    for shape, severity in zip(SHAPES, SEVERITIES, strict=True):
        problem = Problem(shape, severity, arguments.inputs)
        seeds = range(arguments.first_seed, arguments.first_seed + arguments.seeds)
        runs = [figures(harness.run(problem.scenario(), budget=arguments.budget, seed=seed)) for seed in seeds]
        cells = []
        for name, truth in problem.truths().items():
            errors = [each[name].value / truth - 1 if each[name] else 1 for each in runs]
            held = sum(bool(each[name]) and each[name].interval[0] <= truth <= each[name].interval[1] for each in runs)
            cells.append(f"{name} {np.sqrt(np.mean(np.square(errors))):.3f} {held}/{len(runs)}")
        print(f"{shape:10} {severity:10}", *cells, sep="   ", flush=True)


if __name__ == "__main__":
    main()
