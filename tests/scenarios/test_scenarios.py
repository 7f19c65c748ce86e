import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import integrate, optimize, stats

from benchmarks import idm_numpy
from benchmarks.problems import PROBLEMS
from harness.scenarios import emergency_braking, idm, random_walk, sigmoid_2d
from harness.scenarios.idm.env import ENV_ID
from tests.helpers import Q


@pytest.mark.filterwarnings("ignore:.*symmetric and normalized")
def test_the_environment_passes_gymnasiums_checks():
    check_env(gymnasium.make(ENV_ID).unwrapped)


def test_idm_margins_match_the_reference():
    standard = np.zeros((3, 15))
    standard[1], standard[2, :6] = -1, (3, 3, 0, -6, -8, -8)
    scenario = idm()
    np.testing.assert_allclose(scenario.margin(scenario.to_physical(standard)), [35.7232, 2, -33.5877], atol=1e-4)


@pytest.mark.parametrize("gamma", [0.75, 1.0, 2.0])
def test_the_environment_the_compiled_batch_and_numpy_agree(gamma):
    changes = np.random.default_rng(0).normal(0, 1.2 * gamma**2, (300, 15))
    compiled = idm(gamma=gamma).margin(changes)
    assert (compiled <= 0).any() and (compiled > 0).any()
    np.testing.assert_allclose(compiled, idm_numpy.least_gaps(changes, gamma), atol=1e-6)
    env = gymnasium.make(ENV_ID, gamma=gamma)
    for row, margin in zip(changes[:40], compiled, strict=False):
        env.reset()
        steps = [env.step(np.array([change])) for change in row]
        assert [step[3] for step in steps] == [False] * 14 + [True]
        assert steps[-1][4]["margin"] == pytest.approx(margin, abs=1e-9)


@given(arrays(float, 5, elements=st.floats(-6, 6)))
def test_braking_matches_the_integrated_motion(standard):
    scenario = emergency_braking()
    values = scenario.to_physical(standard[None])
    speed, lead, delay, own, gap = values[0]
    times = np.linspace(0, 40, 80_001)
    closing = np.clip(speed - own * (times - delay), 0, speed) - np.maximum(speed - lead * times, 0)
    assert scenario.margin(values)[0] == pytest.approx(
        gap - integrate.cumulative_trapezoid(closing, times).max(), abs=1e-3
    )


@pytest.mark.parametrize("factory", [emergency_braking, sigmoid_2d, random_walk])
def test_the_monotone_declarations_are_true(factory):
    scenario, rng = factory(), np.random.default_rng(0)
    points = 7 * rng.standard_normal((200_000, scenario.dimension))
    failing = points[scenario.margin(scenario.to_physical(points)) <= 0]
    pushes = rng.exponential(size=failing.shape) * (rng.random(failing.shape) < 0.5)
    assert len(failing) > 1000
    assert (scenario.margin(scenario.to_physical(failing + pushes * list(scenario.monotone.values()))) <= 0).all()


@pytest.mark.parametrize(("gamma", "truth"), [(0, 5.289e-8), (1.8, 4.137e-24)])
def test_sigmoid_probability_by_quadrature(gamma, truth):
    scenario = sigmoid_2d(gamma)

    def conditional(first):
        def margin(second):
            return scenario.margin(scenario.to_physical(np.array([[first, second]])))[0]

        return Q(optimize.brentq(margin, -30, 30)) if margin(30) < 0 else 0.0

    grid = np.linspace(-5, 16, 400)
    assert np.trapezoid([conditional(z) for z in grid] * stats.norm.pdf(grid), grid) == pytest.approx(
        truth, rel=0.01, abs=0
    )


@pytest.mark.parametrize("problem", PROBLEMS.values(), ids=PROBLEMS)
def test_each_benchmark_problem_has_its_stated_probability(problem):
    """By a plain importance sample made without the estimators."""
    scenario, rng = problem.scenario(), np.random.default_rng(0)
    dimension = scenario.dimension
    shift, spread = np.zeros(dimension), 3.0
    if dimension > 5 and problem.monotone:
        shift, spread = stats.norm.isf(problem.probability) / dimension**0.5 * np.array(problem.monotone), 1.0
    if dimension > 5 and problem.monotone is None:  # RP63 fails near the median, along its first input
        shift, spread = 2.0 * np.eye(dimension)[0], np.where(np.arange(dimension), 0.84, 1.0)
    noise = rng.standard_normal((min(400_000, 5_000_000 // dimension), dimension))
    points = shift + spread * noise
    weights = np.exp((np.square(noise).sum(axis=1) - np.square(points).sum(axis=1)) / 2) * np.prod(
        spread * np.ones(dimension)
    )
    terms = weights * (scenario.margin(scenario.to_physical(points)) <= 0)
    error = terms.std() / len(terms) ** 0.5
    assert abs(terms.mean() - problem.probability) < 4.5 * error < 0.5 * problem.probability
