"""A correlation matrix with named rows and columns is matched to the inputs by name."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import harness

NAMES, OTHER = ["a", "b", "c"], ["c", "a", "b"]
MATRIX = pd.DataFrame([[1, 0.8, 0], [0.8, 1, -0.3], [0, -0.3, 1]], index=NAMES, columns=NAMES)


def build(correlation):
    return harness.Scenario("named", dict.fromkeys(NAMES, stats.norm()), np.sum, correlation=correlation)


def correlation_of(scenario):
    columns = scenario.to_physical(np.eye(3))
    return columns.T @ columns


@pytest.mark.parametrize(
    "given",
    [
        MATRIX.loc[OTHER, OTHER],
        MATRIX.loc[OTHER],
        MATRIX.loc[OTHER, OTHER].reset_index(drop=True),
        MATRIX[OTHER].to_dict(),
        [MATRIX.loc[name, OTHER] for name in OTHER],
        pd.DataFrame(MATRIX.to_numpy()),
    ],
)
def test_the_draws_and_the_attribute_follow_the_inputs(given):
    scenario = build(given)
    np.testing.assert_allclose(correlation_of(scenario), MATRIX, atol=1e-9)
    np.testing.assert_array_equal(np.array(scenario.correlation), MATRIX)


def test_a_copy_with_its_inputs_in_another_order_matches_again():
    scenario = replace(build(MATRIX), inputs=dict.fromkeys(OTHER, stats.norm()))
    np.testing.assert_allclose(correlation_of(scenario), MATRIX.loc[OTHER, OTHER], atol=1e-9)


def test_other_names_are_refused():
    with pytest.raises(harness.ConfigError, match="correlation has the unknown 'd' and lacks 'c'"):
        build(MATRIX.rename(columns={"c": "d"}))
