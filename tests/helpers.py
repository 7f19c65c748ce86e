import numpy as np
from scipy import stats

import harness
from harness._evaluation.caller import plain_caller
from harness._evaluation.evaluator import Evaluator
from harness.hookspecs import Run
from harness.plugins.executors.serial import Serial
from harness.plugins.solvers.gurobi import Gurobi
from harness.plugins.solvers.native import Native
from harness.plugins.solvers.scip import Scip

Q = stats.norm.sf
ON_TOP = 8  # check calls that each look at naive draws in batches adds to the budget
SAMPLERS = ["boundary", "cross_entropy", "splitting", "uniform"]
SOLVERS = [Native, Scip, Gurobi]


def normal_scenario(margin, dimension=2, signs=None, **declared):
    """Standard normal inputs. `signs` declares them monotone."""
    inputs = dict.fromkeys((f"x{index}" for index in range(dimension)), stats.norm())
    if signs is not None:
        declared["monotone"] = dict(zip(inputs, np.resize(signs, dimension).tolist(), strict=True))
    return harness.Scenario("test", inputs, margin, **declared)


def half_space(distance, dimension=2, **declared):
    """Fails with probability Q(distance)."""
    return normal_scenario(lambda x: distance - x.sum(axis=1) / np.sqrt(dimension), dimension, **declared)


def evaluator_for(scenario, budget):
    return Evaluator(scenario, budget, plain_caller(scenario, Serial()))


def run_on(scenario, budget, seed, confidence=0.95):
    return Run(scenario, evaluator_for(scenario, budget), None, None, np.random.default_rng(seed), confidence)


def assert_close(result, truth, precision):
    """Within 4.5 of its own standard errors, which a biased or overconfident method is not."""
    assert result.status == "complete", result.warnings
    assert 0 < result.estimate.std_error < precision * truth
    assert abs(result.estimate.value - truth) < 4.5 * result.estimate.std_error


class Counted:
    """A margin that counts the rows that it is given."""

    def __init__(self, margin):
        self.margin, self.rows = margin, 0

    def __call__(self, x):
        self.rows += len(x)
        return self.margin(x)


def figures(result):
    """All of a result, or of its JSON, that must not depend on where and how fast it ran."""
    content = result if isinstance(result, dict) else result.to_dict()
    return {key: value for key, value in content.items() if key not in ("options", "timings")}
