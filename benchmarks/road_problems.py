"""Random problems with rare categories, conditions and constraints, whose probabilities come from quadrature."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import stats
from scipy.optimize import brentq
from scipy.special import ndtr

import harness

SCORES = np.linspace(-12, 12, 9601)  # of the input that is integrated over
WEIGHTS = stats.norm.pdf(SCORES) / stats.norm.pdf(SCORES).sum()


def _shares(rng: np.random.Generator) -> np.ndarray:
    """Of three to six labels in any order, one or two of them as rare as 1e-5."""
    rare = 10 ** rng.uniform(-5, -2, rng.integers(1, 3))
    return rng.permutation(np.append(rare, (1 - rare.sum()) * rng.dirichlet(np.full(rng.integers(2, 5), 2.0))))


def _levels(shares: np.ndarray, chance: Callable[[int, float], float], rng: np.random.Generator) -> np.ndarray:
    """For each label, the level at which it adds a random part of a rare total. `chance` rises with the level."""
    parts = 10 ** rng.uniform(-8, -4) * rng.dirichlet(np.ones(len(shares)))
    wanted = np.minimum(parts / shares, 0.3 * np.array([chance(label, 50.0) for label in range(len(shares))]))
    return np.array([brentq(lambda at: chance(label, at) - each, -50, 50) for label, each in enumerate(wanted)])  # noqa: B023


def conditional(seed: int) -> tuple[harness.Scenario, float]:
    """A gap that depends on the speed and the road fails below a level of the road's, or a higher one at a dropout."""
    rng = np.random.default_rng([seed, 13])
    shares, dropout = _shares(rng), 10 ** rng.uniform(-4, -2)
    labels = [f"road {at}" for at in range(len(shares))]
    speed = [stats.norm(20, 1.5), stats.lognorm(0.15, scale=20), stats.gamma(30, scale=0.7)][seed % 3]
    spread, power, factors = rng.uniform(0.15, 0.3), rng.uniform(1.3, 2.2), rng.uniform(1.5, 2.5, len(shares))
    fastest, widest, worse = speed.ppf(rng.uniform(0.9, 0.9999)), rng.uniform(45, 70), rng.uniform(0.1, 0.4)
    speeds = np.where(SCORES > 0, speed.isf(ndtr(-SCORES)), speed.ppf(ndtr(SCORES)))
    is_capped = bool(seed % 2)

    def below(label: int, gaps: Any) -> float:
        """The probability of a valid gap that is no larger."""
        scores = np.log(np.minimum(gaps, widest) / (factors[label] * speeds)) / spread
        return float(WEIGHTS @ (ndtr(scores) * ((speeds < fastest) | (not is_capped))))

    def chance(label: int, level: float) -> float:
        needed = np.exp(level) * speeds**power
        return (1 - dropout) * below(label, needed) + dropout * below(label, needed * np.exp(worse))

    levels = _levels(shares, chance, rng)

    def margin(x: np.ndarray) -> np.ndarray:
        needed = np.exp(levels[x[:, 1].astype(int)] + worse * x[:, 4]) * np.abs(x[:, 2]) ** power
        return (x[:, 3] - needed) * (2 + np.tanh(x[:, 5:].sum(axis=1)))

    inputs = {
        "mass": 1500.0,
        "road": harness.Categorical(dict(zip(labels, shares, strict=True))),
        "speed": speed,
        "gap": lambda road, speed: stats.lognorm(spread, scale=factors[np.searchsorted(labels, road)] * speed),
        "dropout": stats.bernoulli(dropout),
        "noise": harness.Series(stats.norm(), int(rng.integers(1, 5))),
    }
    where = f"speed > 0 and gap < {widest!r}" + f" and speed < {float(fastest)!r}" * is_capped
    failing = sum(share * chance(label, levels[label]) for label, share in enumerate(shares))
    valid = sum(share * below(label, widest) for label, share in enumerate(shares))
    return harness.Scenario("conditional", inputs, margin, where=where, deterministic=True), float(failing / valid)


def monotone(
    seed: int, roads: bool = True, dropouts: bool = True, limited: bool = True
) -> tuple[harness.Scenario, float]:
    """Three continuous inputs, and any of four road types, a dropout of 1e-4, and a `where` on one input."""
    rng = np.random.default_rng([seed, 14])
    shares = (
        np.append(rare := 10 ** rng.uniform(-5, -2), (1 - rare) * rng.dirichlet([3, 2, 1])) if roads else np.ones(1)
    )
    dropout, worse, normal = 1e-4 * dropouts, rng.uniform(1.5, 3), rng.uniform(0.4, 1, 3)
    normal, ends = normal / np.linalg.norm(normal), (rng.uniform(-1, 0), rng.uniform(3.5, 5)) if limited else (-13, 13)
    weights, rest = (
        WEIGHTS * (ends[0] < SCORES) * (ends[1] > SCORES),
        np.linalg.norm(normal[1:] / np.linalg.norm(normal)),
    )

    def chance(label: int, level: float) -> float:
        tails = [ndtr((level + shift + normal[0] * SCORES) / rest) for shift in (0, worse)]
        return float(weights @ ((1 - dropout) * tails[0] + dropout * tails[1]))

    levels = _levels(shares, chance, rng)

    def margin(x: np.ndarray) -> np.ndarray:
        scores = np.column_stack([x[:, 0], np.log(x[:, 1] / 40) / -0.2, (x[:, 2] - 1) / 0.1])
        return np.expm1(-(levels[x[:, 3].astype(int)] + worse * x[:, 4] + scores @ normal) / 4)

    inputs = {
        "load": stats.norm(),
        "gap": stats.lognorm(0.2, scale=40),
        "delay": stats.norm(1, 0.1),
        "road": harness.Categorical({f"road {at}": share for at, share in enumerate(shares)}),
        "dropout": stats.bernoulli(dropout) if dropouts else 0,
    }
    directions = {"load": 1, "gap": -1, "delay": 1, "dropout": 1}
    where = f"{ends[0]!r} < load < {ends[1]!r}" if limited else None
    scenario = harness.Scenario("roads", inputs, margin, where=where, monotone=directions, deterministic=True)
    return scenario, float(sum(share * chance(at, levels[at]) for at, share in enumerate(shares)) / weights.sum())
