"""The surrogates for many failure modes, the spline and the mixture of spikes, each against a known set."""

import numpy as np
import pytest
from scipy import stats

import harness
from harness.geometry.steps import Steps
from harness.learning.choice import Either, planes_of, surrogate_for
from harness.learning.part_planes import PartPlanes
from harness.learning.planes import Planes
from harness.learning.spline import sharpened
from harness.plugins._kinds import kinds_of
from harness.statistics.spikes import Spikes

DIMENSION = 20


def widened(count, rng):
    return rng.standard_normal((count, DIMENSION)) * rng.uniform(1, 2.4, (count, 1))


def windows(points):
    """A mode for each three steps in a row, at 4.5 deviations."""
    return 4.5 - (points[:, :-2] + points[:, 1:-1] + points[:, 2:]) / np.sqrt(3)


def test_heads_recover_every_mode_of_a_series_from_the_margin_alone_and_yield_to_a_mode_they_lack():
    rng = np.random.default_rng(0)
    points, surrogate = widened(700, rng), surrogate_for(np.zeros(DIMENSION, int), Steps(), rng)
    surrogate.learn(points, margins := windows(points).min(axis=1), 300)
    planes = surrogate.classifier
    assert isinstance(planes, Planes)
    design_points = 4.5 / np.sqrt(3) * sum(np.eye(DIMENSION - 2, DIMENSION, at) for at in range(3))
    assert (planes.score(1.12 * design_points) > 0).all() and (planes.score(0.88 * design_points) < 0).all()
    strays = 0.3 * rng.standard_normal((30, DIMENSION)) - 4 * np.eye(DIMENSION)[5]
    surrogate.learn(np.vstack([points, strays]), np.append(margins, np.full(30, -1.0)), 300)
    assert isinstance(surrogate.classifier, Either) and (surrogate.classifier.score(strays) > 0).mean() > 0.8


def test_planes_are_not_kept_for_a_margin_that_they_do_not_fit():
    rng = np.random.default_rng(0)
    points, surrogate = widened(400, rng), surrogate_for(np.zeros(DIMENSION, int), Steps(), rng)
    surrogate.learn(points, 5 - points[:, 0] + 0.3 * np.square(points[:, 1:]).sum(axis=1), 100)
    assert planes_of(surrogate.classifier) is None


def test_each_part_gives_its_own_design_point_though_some_are_unknown():
    points, surrogate = widened(200, np.random.default_rng(0)), PartPlanes()
    parts = windows(points) * np.geomspace(1e-3, 1e6, DIMENSION - 2)
    parts[::7, 0], parts[:, 1] = np.nan, np.inf
    surrogate.learn(points, np.nanmin(parts, axis=1), 0, parts)
    assert surrogate.classifier.distances == pytest.approx(np.full(DIMENSION - 3, 4.5), rel=1e-3)


def test_the_spline_mends_a_boundary_that_a_plane_only_approaches():
    rng, plane = np.random.default_rng(0), Planes(np.array([[1.0, 0]]), np.array([-3.0]), np.array([np.inf]))
    points, fresh = rng.standard_normal((2, 1500, 2)) + np.array([3, 0])

    def margin(points):
        return 3 - points[:, 0] + 0.2 * np.sin(2 * points[:, 1])

    model = sharpened(plane, points, margin(points), rng)
    before, after = (((each.score(fresh) > 0) != (margin(fresh) <= 0)).sum() for each in (plane, model))
    assert before > 40 and after <= 2


def test_spikes_find_each_extreme_coordinate_and_the_shift_that_all_share():
    rng = np.random.default_rng(0)
    points = rng.standard_normal((300, DIMENSION)) - 2 * np.eye(DIMENSION)[0] + 4 * np.eye(DIMENSION)[[7, 12] * 150]
    spikes = Spikes.blank(np.arange(DIMENSION)).refitted(points, np.ones(300))
    assert spikes.shares[[7, 12]] == pytest.approx(0.5, abs=0.03)
    assert spikes.centres[7] == pytest.approx(4 * np.eye(DIMENSION)[7] - 2 * np.eye(DIMENSION)[0], abs=0.35)


def test_steps_of_a_series_and_inputs_of_one_law_are_alike():
    cars = {f"{name}_{car}": law for car in range(4) for name, law in (("a", stats.norm(1, 2)), ("b", stats.expon()))}
    inputs = {"mass": 3, "gust": harness.Series(stats.norm(), 4), **cars, "grip": stats.gamma(2)}
    kinds = kinds_of(harness.Scenario("test", inputs, np.sum)).tolist()
    assert [kinds.index(each) for each in kinds] == [0] * 4 + [4, 5] * 4 + [12]


def test_two_opposite_modes_on_every_input_get_a_plane_each():
    points, surrogate = widened(300, np.random.default_rng(0)), PartPlanes()
    along = points.sum(axis=1) / np.sqrt(DIMENSION)
    surrogate.learn(points, np.minimum(4.5 - along, 5 + along), 0)
    assert sorted(surrogate.classifier.distances) == pytest.approx([4.5, 5], rel=0.02)
