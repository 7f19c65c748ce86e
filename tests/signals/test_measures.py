"""The driving measures, against closed forms, brute force and fine simulations."""

import re
from dataclasses import replace
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy import inf, nan, pi, sqrt
from numpy.testing import assert_allclose, assert_array_equal
from pytest import approx
from scipy.spatial import ConvexHull

from harness.signals import (
    OrientedBox,
    clearance,
    impact_speed,
    post_encroachment_time,
    required_deceleration,
    rss_distance,
    time_headway,
    time_to_collision,
)

CAR = OrientedBox(0, 0, 0, 4, 2)  # |x| <= 2, |y| <= 1
RSS = {"response_time": 1, "max_acceleration": 2, "min_braking": 4, "max_braking": 8}
TIME = np.arange(11.0)

rngs = st.integers(0, 2**32).map(np.random.default_rng)
places, angles, sizes, offsets = st.floats(-5, 5), st.floats(-7, 7), st.floats(0.1, 6), st.floats(-2, 2)
boxes = st.builds(OrientedBox, places, places, angles, sizes, sizes, offsets, offsets)
speeds = st.floats(0, 40)


def corners(box):
    """As complex numbers."""
    local = np.array([1, 1, -1, -1]) * box.length / 2 + 1j * np.array([1, -1, 1, -1]) * box.width / 2
    return complex(box.x, box.y) + (local + complex(box.offset_x, box.offset_y)) * np.exp(1j * box.heading)


def travel(velocity, time):
    return np.concatenate([[0], np.cumsum((velocity[1:] + velocity[:-1]) / 2 * np.diff(time))])


def passing(enters, leaves):
    """The distance to a zone of a road user at 10 m/s."""
    return 10 * np.maximum(enters - TIME, TIME - leaves)


@pytest.mark.parametrize(
    ("other", "expected"),
    [
        (OrientedBox(10, 0, 0, 4, 2), 6),  # 10 - 2 - 2
        (OrientedBox(7, 6, 0, 4, 2), 5),  # corner (2, 1) to corner (5, 5); the best separating axis gives only 4
        (OrientedBox(10, 0, pi / 2, 4, 2), 7),  # side on: 10 - 2 - 1
        (OrientedBox(5, 0, pi / 4, 2, 2), 3 - sqrt(2)),  # a corner at 5 - √2 faces the side at 2
        (OrientedBox(4, 3, pi / 4, 2, 2), 2 * sqrt(2) - 1),  # a side faces the corner (2, 1), 2√2 from its centre
        (OrientedBox(4, 0, 0, 4, 2), 0),  # touching
        (OrientedBox(3.5, 0.2, 0, 4, 2), -0.5),  # 0.5 deep along x, and 1.8 along y
        (OrientedBox(0, 0, pi / 2, 10, 1), -2.5),  # a cross, with no corner inside: move 2 + 0.5 along x
        (OrientedBox(0, 0, 0, 1, 1), -1.5),  # contained: move 1 + 0.5 along y
        (OrientedBox(5, 5, 0, 0, 0), 5),  # a point, (3, 4) from the corner
        (OrientedBox(10, 0, pi, 4, 2, offset_x=1.5), 4.5),  # oncoming, so the centre is at 8.5
        (OrientedBox(10, 0, pi / 2, 4, 2, offset_y=1), 6),  # its left is -x, so the centre is at 9
    ],
)
def test_clearance_in_closed_form(other, expected):
    assert clearance(CAR, other) == approx(expected)
    assert clearance(other, CAR) == approx(expected)


@given(boxes, boxes)
def test_clearance_is_the_signed_distance_to_the_minkowski_difference(a, b):
    points = (corners(a)[:, None] - corners(b)).ravel()
    hull = ConvexHull(np.column_stack([points.real, points.imag]))
    start, edge = points[hull.simplices[:, 0]], np.diff(points[hull.simplices]).ravel()
    distance = abs(start + np.clip((-start / edge).real, 0, 1) * edge).min()
    assert clearance(a, b) == approx(-distance if (hull.equations[:, 2] < 0).all() else distance, abs=1e-9)


@given(boxes, boxes, angles, st.complex_numbers(max_magnitude=1e6))
def test_clearance_is_unchanged_by_a_rigid_motion(a, b, turn, shift):
    def moved(box):
        place = complex(box.x, box.y) * np.exp(1j * turn) + shift
        return replace(box, x=place.real, y=place.imag, heading=box.heading + turn)

    assert clearance(moved(a), moved(b)) == approx(clearance(a, b), abs=1e-8)


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ((30, 10), 3),
        ((24, 10, 2), 2),  # 10 t + t² = 24
        ((24, 10, -2), 4),  # 10 t - t² = 24 at 4 and at 6
        ((25, 10, -2), 5),  # just touches
        ((26, 10, -2), inf),  # closes by only 25 m
        ((24, -2, 2), 6),  # opens at first: -2 t + t² = 24
        ((9, 0, 2), 3),
        ((30, 10, 1e-18), 3),  # the textbook root cancels to 0
        ((1, -10, 1e-18), 2e19),
        ((30, 0), inf),
        ((30, -1), inf),
        ((1, -10, -2), inf),  # both roots are in the past
        ((0, -1), 0),
        ((-1, -1, -1), 0),
        ((inf, 10, 1), inf),
    ],
)
def test_time_to_collision_in_closed_form(arguments, expected):
    assert time_to_collision(*arguments) == approx(expected)


@given(rngs)
def test_time_to_collision_is_the_first_positive_root(rng):
    gap, speed, acceleration = rng.uniform([0.1, -20, -5], [50, 20, 5])
    roots = np.roots([acceleration / 2, speed, -gap])
    expected = min((root.real for root in roots if root.imag == 0 and root.real > 0), default=inf)
    assert time_to_collision(gap, speed, acceleration) == approx(expected)


def test_time_headway_in_closed_form():
    assert_array_equal(time_headway([30, 30, 30, inf, 0, -1], [20, 0, -1, 20, 0, -1]), [1.5, inf, inf, inf, 0, 0])


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ((40, 20), 5),  # 20² / (2 · 40)
        ((25, 30, 20), 2),  # 10² / (2 · 25)
        ((25, 30, 20, 2), 4),  # the speeds match at 5 s, before the lead stands at 10 s: 2 + 2
        ((25, 30, 20, 4), 6),  # both at 5 s: 4 + 2 = 30² / (2 (25 + 50))
        ((25, 30, 20, 8), 9),  # the lead stands first, 25 m on: 30² / (2 (25 + 25))
        ((25, 10, 20, 8), 1),  # a slower follower must stop too: 10² / (2 (25 + 25))
        ((25, 10, 20), 0),
        ((25, 10, 20, -0.0), 0),
        ((25, 0, 0), 0),
        ((25, -3, 0), 0),
        ((30, 10, -10, 10), 2),  # an oncoming lead takes 5 m: 10² / (2 · 25)
        ((4, 0, -10, 10), inf),
        ((30, 10, -1), inf),  # it never stops coming
        ((40, 20, -1e-12), 5),  # rounding is not a lead that comes
        ((0, 0, 20), inf),
        ((-1, 10, 20, 2), inf),
        ((inf, 30, -20), 0),
    ],
)
def test_required_deceleration_in_closed_form(arguments, expected):
    assert required_deceleration(*arguments) == approx(expected)


@given(st.floats(1, 60), st.floats(1, 40), speeds, st.floats(0.5, 9))
def test_the_required_deceleration_just_avoids_a_simulated_crash(gap, speed, lead_speed, lead_braking):
    braking = required_deceleration(gap, speed, lead_speed, lead_braking)
    # Nothing closes once the follower stands. The grid is finest early, where the lead may stop.
    time = np.linspace(0, 1, 5001) ** 2 * speed / braking
    closing = np.maximum(speed - braking * time, 0) - np.maximum(lead_speed - lead_braking * time, 0)
    assert travel(closing, time).max() == approx(gap, abs=0.01)


@pytest.mark.parametrize(
    ("speed", "lead_speed", "expected"),
    [
        (20, 20, 56.5),  # 20 + 1 + 22² / 8 - 20² / 16
        (20, 0, 81.5),
        (0, 0, 1.5),  # 1 + 2² / 8
        (-5, 0, 1.5),
        (0, -4, 2.5),  # the lead rolls back 4² / 16
        (0, 30, 0),
    ],
)
def test_rss_distance_in_closed_form(speed, lead_speed, expected):
    assert rss_distance(speed, lead_speed, **RSS) == approx(expected)


@given(speeds, speeds, st.floats(0, 2), st.floats(0, 4), st.floats(2, 6), st.floats(0, 4))
def test_rss_distance_is_the_gap_lost_in_the_simulated_worst_case(speed, lead_speed, delay, gain, braking, more):
    time = np.linspace(0, 30, 10001)
    follower = np.maximum(speed + gain * np.minimum(time, delay) - braking * np.maximum(time - delay, 0), 0)
    lead = np.maximum(lead_speed - (braking + more) * time, 0)
    distance = rss_distance(
        speed, lead_speed, response_time=delay, max_acceleration=gain, min_braking=braking, max_braking=braking + more
    )
    assert distance == approx(travel(follower - lead, time).max(), abs=1e-3)


WAITS = np.maximum(30 - 10 * TIME, 2)
ENCROACHMENTS = [
    (passing(0.5, 3.25), passing(4.75, 8), 1.5),  # 4.75 - 3.25
    (passing(0.5, 3.25), passing(3.5, 8), 0.25),  # within one step
    (passing(0.5, 3.5), passing(3.25, 8), -0.25),  # no sample shows both inside
    (passing(1, 4), passing(4, 8), 0),
    (passing(0.5, 9.5), passing(3.5, 6.5), -3),  # all of the shorter visit
    (passing(-5, 2.5), passing(4, 8), 1.5),  # inside from the start
    (passing(0.5, 3.5), passing(8.5, 20), 5),  # the second need not leave
    (passing(0.5, 20), passing(8.5, 30), -1.5),  # shared until the end
    (np.minimum(passing(-2, 1.5), passing(7.5, 20)), passing(3.5, 6.5), 1),  # 7.5 - 6.5 is less than 3.5 - 1.5
    (passing(0.5, 3.5), WAITS, inf),
    (passing(0.5, 20), WAITS, inf),
    (passing(12, 15), WAITS, inf),
    (passing(0.5, 3.5), np.full(11, inf), inf),
    (passing(0.5, 3.5), np.where(TIME < 6, inf, -1), 2.5),  # appears in the zone
    (passing(5, 9.5), passing(10.25, 14), 0.5),  # cut short: at least 10 - 9.5
    (passing(5, 20), passing(10.25, 14), nan),
    (passing(11, 14), passing(12, 15), nan),
]


def test_post_encroachment_time_in_closed_form_singly_and_as_a_batch():
    a, b, expected = map(np.array, zip(*ENCROACHMENTS, strict=True))
    assert_allclose([post_encroachment_time(TIME, *pair) for pair in zip(a, b, strict=True)], expected)
    assert_allclose(post_encroachment_time(TIME, a, b), expected)
    assert_allclose(post_encroachment_time(TIME, b, a), expected)


@given(rngs)
def test_post_encroachment_time_agrees_with_all_pairs_of_visits_on_a_fine_grid(rng):
    time = np.cumsum(rng.uniform(0.2, 1, 12))
    fine = np.linspace(time[0], time[-1], 20001)
    a, b = rng.uniform(0.2, 1, (2, 12)) * rng.choice([-1, 1], (2, 12), p=[0.15, 0.85])
    a[rng.integers(12)] = b[rng.integers(12)] = -0.5

    def visits(distance):
        inside = np.flatnonzero(np.interp(fine, time, distance) <= 0)
        return [fine[run[[0, -1]]] for run in np.split(inside, np.flatnonzero(np.diff(inside) > 1) + 1)]

    expected = min(max(p[0], q[0]) - min(p[1], q[1]) for p, q in product(visits(a), visits(b)))
    assert post_encroachment_time(time, a, b) == approx(expected, abs=2 * (fine[1] - fine[0]))


@pytest.mark.parametrize(
    ("gap", "speed", "expected"),
    [
        (32 - 20 * TIME + 2 * TIME**2, 20 - 4 * TIME, 12),  # √(20² - 2 · 4 · 32), on a sample
        (37.5 - 20 * TIME + 2 * TIME**2, 20 - 4 * TIME, 10),  # √(20² - 2 · 4 · 37.5), between samples
        (51 - 20 * TIME + 2 * TIME**2, 20 - 4 * TIME, 0),  # stops 1 m short
        ([1, -1, 1, -1], [3, 3, 9, 9], 3),  # the first contact
        ([-1, -2], [4, 9], 4),  # in contact from the start
        ([1, -1], -3, 3),
        ([inf, -1], [0, 5], 5),
        ([1, -1, nan], [3, 3, nan], 3),
        ([nan, 1, -1], 3, nan),  # it might hide an earlier contact
        (-1, 3, 3),
        (1, 3, 0),
    ],
)
def test_impact_speed_in_closed_form(gap, speed, expected):
    assert impact_speed(gap, speed) == approx(expected, nan_ok=True)


def test_a_touch_at_rest_is_an_impact():
    assert impact_speed([1, 0], [2, 0]) > 0


@given(rngs)
def test_impact_speed_is_exact_under_constant_acceleration_on_uneven_steps(rng):
    time = np.concatenate([[0], np.cumsum(rng.uniform(0.5, 1, 30))])
    gap, speed, acceleration = rng.uniform([1, -3, 1], [40, 20, 5], (5, 3)).T[..., None]
    found = impact_speed(gap - speed * time - acceleration * time**2 / 2, speed + acceleration * time)
    assert_allclose(found, sqrt(speed**2 + 2 * acceleration * gap).ravel())


# Each measure with arguments that it calls safe, where a lost NaN would hide.
SAFE = {
    "clearance": (lambda *v: clearance(OrientedBox(*v[:7]), OrientedBox(*v[7:])), [0, 0, 0, 4, 2, 1, 0, 9] + [1] * 6),
    "time_to_collision": (time_to_collision, [10, -1, -1]),
    "time_headway": (time_headway, [10, 0]),
    "required_deceleration": (required_deceleration, [10, 0, 20, 0]),
    "rss_distance": (lambda *v: rss_distance(*v[:2], **dict(zip(RSS, v[2:], strict=True))), [0, 30, 1, 2, 4, 8]),
    "post_encroachment_time": (partial(post_encroachment_time, [0, 1, 2]), [5, 5]),
    "impact_speed": (impact_speed, [10, 0]),
}


@pytest.mark.parametrize("name", SAFE)
def test_a_nan_in_any_argument_spoils_its_own_row_only(name):
    measure, safe = SAFE[name]
    for position, value in enumerate(safe):
        batch = np.array([[value, nan, value], [value] * 3])
        spoilt, clean = np.isnan(measure(*safe[:position], batch, *safe[position + 1 :]))
        assert spoilt.any() and not clean.any()


@pytest.mark.parametrize("name", SAFE)
def test_series_and_numbers_are_taken_like_arrays(name):
    measure, safe = SAFE[name]
    series = [pd.Series([value] * 3, index=np.arange(3) + position) for position, value in enumerate(safe)]
    assert isinstance(measure(*safe), float)
    assert_array_equal(measure(*series), measure(*(each.to_numpy() for each in series)), strict=True)
    assert len(measure(np.empty((0, 3)), *safe[1:])) == 0


@pytest.mark.parametrize("name", SAFE)
def test_extreme_values_raise_no_warning(name):
    measure, safe = SAFE[name]
    extremes = [-inf, -1e300, -1, 0, 5e-324, 1e300, inf, nan]
    first, second = np.array(list(product(extremes, extremes))).T[..., None]
    assert np.isnan(measure(first, second, *safe[2:])[(first == -inf).ravel()]).all()


def test_other_unknown_values_come_out_as_nan():
    assert np.isnan(time_to_collision(10, -inf))
    assert np.isnan(clearance(CAR, replace(CAR, x=inf)))
    assert np.isnan(time_headway(np.ma.array([10.0], mask=True), 0)).all()
    assert np.isnan(time_headway([None], 0)).all()
    assert np.isnan(post_encroachment_time([0, nan, 2], 5, 5))
    assert np.isnan(post_encroachment_time(0, -1, 5))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: time_headway(np.ones((2, 3)), np.ones(2)), r"gap \(2, 3\), speed \(2,\).*column"),
        (lambda: time_headway("far", 1), "gap holds values of type.*Convert"),
        (lambda: time_headway([[1], [1, 2]], 1), "gap is not an array of numbers.*one length"),
        (lambda: clearance(CAR, (0, 0, 0, 4, 2)), "got OrientedBox and tuple.*Make each"),
        (lambda: clearance(CAR, replace(CAR, width=-2)), "width must not be negative.*full size"),
        (lambda: required_deceleration(10, 20, 20, -6), "lead_deceleration must not be negative.*signed"),
        (lambda: rss_distance(1, 1, **RSS | {"response_time": -1}), "response_time must not be negative"),
        (lambda: rss_distance(1, 1, **RSS | {"min_braking": 0}), "above 0.*magnitude"),
        (lambda: rss_distance(1, 1, **RSS | {"min_braking": 9}), "does not hold.*Swap"),
        (lambda: post_encroachment_time([0, 2, 1], 1, 1), "time must increase.*Sort"),
        (lambda: post_encroachment_time(TIME, TIME > 3, 1), "distance_a holds flags.*np.where"),
        (lambda: impact_speed([], []), "no samples.*at least one"),
    ],
)
def test_bad_arguments_are_refused_with_a_remedy(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_the_example_in_the_manual_simulates():
    page = (Path(__file__).parents[2] / "docs" / "signals.md").read_text(encoding="utf-8")
    names = {}
    exec(re.findall(r"```python\n(.*?)```", page, re.DOTALL)[0], names)
    # 10 m pass before braking, so 25 m are left: √(20² - 2 · 6 · 25) = 10.
    outputs = names["simulate"]({"start_speed": 20, "start_gap": 35, "delay": 0.5})
    assert outputs["impact_speed"] == approx(10)
    assert outputs["ttc"][0] == approx(35 / 20)
