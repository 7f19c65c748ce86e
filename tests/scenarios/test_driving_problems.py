"""The driving benchmarks' probabilities, against naive sampling at settings where crashes are common."""

import numpy as np
import pytest

from benchmarks.driving_family import HELD_BACK, TUNING, junction_problem, radar_problem, unlike_cars
from benchmarks.driving_problems import REFERENCE, crossing_cars

DRAWS = 40_000
MILD = [
    junction_problem("alike", crossing_cars(5, headway=1.2, window=0.25, spacing=0.1)),
    junction_problem("unlike", unlike_cars(7, depth=1.5, seed=0), shuffle=True, flag=True),
    radar_problem("radar", noise=3.0, ttc=1.9, confirm=5, readings=30, series=True),
    radar_problem("few-readings", noise=2.0, ttc=2.3, confirm=3, readings=21),
]


@pytest.mark.parametrize("problem", MILD, ids=lambda problem: problem.name)
def test_an_exact_probability_agrees_with_naive_sampling(problem):
    scenario, truth = problem.scenario(), problem.probability
    scores = np.random.default_rng(0).standard_normal((DRAWS, scenario.dimension))
    crashed = scenario.margin(scenario.to_physical(scores)) <= 0
    assert 0.02 < truth < 0.8 and abs(crashed.mean() - truth) < 4 * np.sqrt(truth * (1 - truth) / DRAWS)
    assert np.array_equal(crashed, problem.system.crashes(scores))


def test_the_sets_share_no_problem_and_crashes_are_rare_in_all():
    problems = REFERENCE | TUNING | HELD_BACK
    assert len(problems) == len(REFERENCE) + len(TUNING) + len(HELD_BACK)
    assert all(1e-9 < each.probability < 1e-4 and each.relative_error < 0.05 for each in problems.values())
