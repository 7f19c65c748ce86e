from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import stats

from harness.geometry.boxes import Boxes
from harness.geometry.cover import cover_outside
from harness.geometry.hull import cover_counts, extreme_points, inside
from tests.helpers import Q

hulls = arrays(float, st.tuples(st.integers(1, 7), st.just(3)), elements=st.integers(-6, 6).map(lambda n: n / 2))
QUERIES = np.random.default_rng(0).uniform(-4, 4, (2000, 3))


def hull_mass(points):
    """By inclusion and exclusion."""
    subsets = (subset for size in range(1, len(points) + 1) for subset in combinations(points, size))
    return sum(-((-1) ** len(subset)) * stats.norm.cdf(np.min(subset, axis=0)).prod() for subset in subsets)


@given(hulls)
def test_membership_matches_the_definition(points):
    counts = (QUERIES[:, None] <= points).all(axis=2).sum(axis=1)
    extreme = extreme_points(points)
    assert (cover_counts(points, QUERIES) == counts).all()
    assert (inside(extreme, QUERIES) == (counts > 0)).all()
    assert (cover_counts(extreme, extreme) == 1).all()


@given(hulls)
def test_a_finished_cover_has_the_exact_mass(points):
    assert cover_outside(points, 1000).boxes.masses().sum() == pytest.approx(1 - hull_mass(points))


@given(hulls, st.integers(0, 4), st.integers(1, 3))
def test_an_unfinished_cover_is_disjoint_and_leaves_nothing_out(points, splits, pivots):
    cover = cover_outside(points, splits, pivots)
    holders = ((QUERIES[:, None] > cover.boxes.lower) & (QUERIES[:, None] <= cover.boxes.upper)).all(axis=2).sum(axis=1)
    assert len(cover.pivots) <= pivots and holders.max() <= 1
    assert (holders[~inside(cover.pivots, QUERIES)] == 1).all()


def test_a_cover_stays_exact_far_in_the_tail():
    mass = cover_outside(np.array([[12.0, 13.0], [11.0, 11.0]]), 10).boxes.masses().sum()
    assert mass == pytest.approx(Q(12) + Q(13), rel=1e-9, abs=0)


@pytest.mark.parametrize(("lower", "upper"), [(-np.inf, -15), (-1, 2), (20, np.inf), (-np.inf, np.inf)])
def test_draws_from_a_box_follow_the_truncated_normal(lower, upper):
    draws = Boxes(np.array([[lower]], float), np.array([[upper]], float)).draw(5000, np.random.default_rng(0))
    assert stats.kstest(draws[:, 0], stats.truncnorm(lower, upper).cdf).pvalue > 1e-4
