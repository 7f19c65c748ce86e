"""Small inputs that broke similar tools, crossed with every estimator that they apply to."""

import numpy as np
import pytest

import harness

from .helpers import normal_scenario

ESTIMATING = ["deep_prae", "deep_prae_mod", "naive_mc"]
BOUNDING = ["deep_prae_ub", "deep_prae_lb", "lazy_ub", "lazy_lb"]


def run(margin, estimator, dimension=2):
    scenario = normal_scenario(margin, dimension, signs=-1 if estimator in BOUNDING else None)
    return harness.run(scenario, estimator=estimator, budget=1000)


@pytest.mark.parametrize("estimator", ESTIMATING + BOUNDING)
@pytest.mark.parametrize("margin", [lambda x: x[:, 0] - 5000, lambda x: np.zeros(len(x))], ids=["far", "zero"])
def test_certain_failure(margin, estimator):
    result = run(margin, estimator)
    assert result.status == "complete"
    if estimator in ESTIMATING:
        assert result.estimate.value == pytest.approx(1, abs=0.01)
        assert 0.9 < result.estimate.interval[0] < result.estimate.interval[1] == 1
    assert result.upper is None or result.upper.value == 1
    assert result.lower is None or 0.5 < result.lower.value <= 1


@pytest.mark.parametrize("estimator", ESTIMATING + BOUNDING)
@pytest.mark.parametrize("margin", [lambda x: 1 + x[:, 0] ** 2, lambda x: np.ones(len(x))], ids=["bowl", "flat"])
def test_no_failure(margin, estimator):
    result = run(margin, estimator)
    assert result.status == "no_failure_found" and result.calls <= 1000
    assert result.estimate is None or result.estimate.value == 0 < result.estimate.std_error
    if estimator.endswith("_lb"):
        assert result.lower.value == 0
    else:
        assert result.upper.grade == "certified" and 0 < result.upper.value < 0.01
