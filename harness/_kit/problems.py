"""Scenarios with known answers, on which samplers and estimators are tried. Every declaration in them is true."""

import numpy as np
from scipy import stats

from .._scenario.scenario import Scenario, SumOfTerms
from ..models.graph import ReluGraph
from ..models.known import Component, KnownModel

# Neither input is standard, so that a method that confuses the two kinds of coordinates is caught.
MEANS, DEVIATIONS = np.array([20.0, 32.5]), np.array([3.0, 4.0])
INPUTS = {"load": stats.norm(MEANS[0], DEVIATIONS[0]), "strength": stats.norm(MEANS[1], DEVIATIONS[1])}
MONOTONE = {"load": +1, "strength": -1}
# About 6e-3: rare enough to need weights, and common enough for naive Monte Carlo to see.
TRUTH = float(stats.norm.sf((MEANS[1] - MEANS[0]) / np.hypot(*DEVIATIONS)))


def overload() -> Scenario:
    """Fails with probability `TRUTH`. It declares all that a method can ask for."""
    excess = ReluGraph.dense([(np.array([[1.0], [-1.0]]), np.zeros(1))])
    return Scenario(
        "overload",
        INPUTS,
        lambda x: x[:, 1] - x[:, 0],
        monotone=MONOTONE,
        convex=True,
        sum_of_terms=SumOfTerms({"load": 1, "strength": -1}, above=0),
        model=KnownModel(excess, (Component(MEANS, DEVIATIONS),), tolerance=1e-12),
    )


def never_fails() -> Scenario:
    return Scenario("never_fails", INPUTS, lambda x: np.ones(len(x)), monotone=MONOTONE, convex=True)


def finite_overload() -> Scenario:
    """The same probability, for a method that takes only finite inputs."""
    inputs = {"overloaded": stats.bernoulli(TRUTH), "lane": stats.randint(0, 20)}
    return Scenario("finite_overload", inputs, lambda x: 0.5 - x[:, 0] + x[:, 1] / 100)
