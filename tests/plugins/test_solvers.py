import math

import numpy as np
import pytest

import harness
from harness.geometry.calibration import least_outside_hull
from harness.hookspecs import Program
from harness.learning.network import Network
from harness.models.graph import ReluGraph
from harness.plugins.estimators._steps.learned_set import CUT_DEPTH, LearnedSet
from harness.plugins.solvers.gurobi import Gurobi
from tests.helpers import SOLVERS

each_solver = pytest.mark.parametrize("solver", SOLVERS)
GRID = np.stack(np.meshgrid(*[np.linspace(-5, 5, 501)] * 2), axis=-1).reshape(-1, 2)


def dominating_points(layers, threshold, solver, most_points):
    return LearnedSet(Network(layers), threshold).dominating_points(solver, most_points)


def one_layer(weights, biases, heights):
    return [
        (np.array(weights, float), np.array(biases, float)),
        (np.array(heights, float)[:, None], np.zeros(1)),
    ]


@each_solver
def test_a_small_program_and_an_infeasible_one(solver):
    program = Program()
    x, switch = program.variable(-9, 9), program.variable(binary=True)
    program.squared, program.linear = [x], {switch: 5.0}
    program.constrain({x: 1, switch: 2}, least=3)
    solution = solver().solve(program)
    assert solution.status == "optimal" and solution.bound == pytest.approx(6, abs=1e-4)
    assert solution.point == pytest.approx([1, 1], abs=1e-4)
    program.constrain({x: 1}, most=0)
    assert (solver().solve(program).status, solver().solve(program).bound) == ("infeasible", math.inf)


@each_solver
@pytest.mark.parametrize("seed", range(4))
def test_calibration_matches_a_grid_search(solver, seed):
    rng = np.random.default_rng(seed)
    network, hull = Network.random([2, 6, 4, 1], rng), rng.uniform(-2, 6, (12, 2)) * [[1, 0.7]]
    outside = ~(GRID[:, None] < hull).all(axis=2).any(axis=1)
    least = network(GRID[outside]).min()
    solution = least_outside_hull(ReluGraph.dense(network.layers), hull, 5.0, solver())
    assert solution.status == "optimal"
    assert least - 0.03 <= solution.bound <= least + 1e-6


@each_solver
def test_two_ways_to_fail_have_two_dominating_points(solver):
    layers = one_layer([[1, 0], [0, -1], [0, 0]], [-2, -2.5], [1, 1])
    search = dominating_points(layers, 1.0, solver(), 1)
    assert search.status == "max_points" and search.reach == pytest.approx(3, abs=1e-3)
    search = dominating_points(one_layer([[1, -1]], [-2, -2.5], [1, 1]), 1.0, solver(), 10)
    assert search.status == "complete"
    np.testing.assert_allclose(search.points, [[3], [-3.5]], atol=1e-3)


@each_solver
@pytest.mark.parametrize("limits", [{}, {"max_nodes": 1}, {"time_limit": 1e-9}])
@pytest.mark.parametrize("seed", range(3))
def test_the_search_accounts_for_the_whole_set_however_it_ends(solver, limits, seed):
    network = Network.random([2, 10, 1], np.random.default_rng(seed))
    outputs = network(GRID)[:, 0]
    threshold = outputs[np.linalg.norm(GRID, axis=1) < 3].max()
    search = dominating_points(network.layers, threshold, solver(**limits), 10)
    members, distances = GRID[outputs >= threshold], np.linalg.norm(search.points, axis=1)
    beyond_a_cut = (members @ search.points.T >= distances * (distances - CUT_DEPTH)).any(axis=1)
    assert (beyond_a_cut | (np.linalg.norm(members, axis=1) >= search.reach)).all()
    if "time_limit" in limits:
        assert (search.status, search.reach) == ("cut_short", 0)
    if not limits:
        assert distances[0] == pytest.approx(np.linalg.norm(members, axis=1).min(), abs=0.03)


@each_solver
def test_large_weights_hide_no_failure(solver):
    search = dominating_points(one_layer([[10_000]], [0], [1]), 30_000, solver(), 5)
    np.testing.assert_allclose(search.points, [[3]], atol=1e-3)


def test_gurobis_size_limit_is_named():
    program = Program()
    program.squared = [program.variable(1, 2) for _ in range(300)]
    try:
        assert Gurobi().solve(program).bound == pytest.approx(300)  # with a full licence
    except harness.RunError as error:
        assert "solver=native" in str(error)
