"""The transform of declared inputs, against direct sampling with SciPy's generators and against quadrature."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats

import harness
from harness import Categorical, Mixture, Series, Truncated
from tests.helpers import Q

pytestmark = pytest.mark.usefixtures("blank_reports")


ROADS = {"dry": 0.5, "ice": 0.1, "wet": 0.4}
DRAWS = 3000


def scenario_of(inputs, **others):
    return harness.Scenario("laws", inputs, lambda x: x[:, 0], **others)


def nested(leaves, conditional):
    def more(inner):
        forms = [
            st.builds(
                lambda a, b, w: {"mixture": [{"weight": w, "value": a}, {"weight": 1 - w, "value": b}]},
                inner,
                inner,
                st.sampled_from([0.05, 0.3]),
            ),
            st.builds(lambda a, low: {"value": a, "within": [low, 4.5]}, inner, st.sampled_from([0.5, 1])),
        ]
        cases = st.builds(
            lambda *each: {"given": "road", "cases": dict(zip(ROADS, each, strict=True))}, inner, inner, inner
        )
        return st.one_of(*forms, *[cases] * conditional)

    return st.recursive(st.sampled_from(leaves), more, max_leaves=4)


CONTINUOUS = [
    {"distribution": "norm", "loc": 2, "scale": 1},
    {"distribution": "gamma", "a": 2},
    {"distribution": "lognorm", "s": 0.5, "scale": 2},
    {"distribution": "logistic", "loc": 3},
]
LEAVES = [
    *CONTINUOUS,
    2.0,
    {"distribution": "poisson", "mu": 2},
    {"values": {1: 0.49, 2: 0.02, 3: 0.49}},
    {"distribution": "weibull_min", "c": 2, "scale": "1 + base"},
    {"distribution": "binom", "n": 4, "p": "0.2 + base / 2"},
    "1 + 2 * base",
]


def sampled(declared, road, base, rng):
    """Truncation is by rejection."""
    if not isinstance(declared, dict):
        return np.zeros(len(road)) + eval(str(declared), {"base": base})
    if "within" in declared:
        values = np.full(len(road), np.nan)
        while (out := ~((values >= declared["within"][0]) & (values <= declared["within"][1]))).any():
            values[out] = sampled(declared["value"], road[out], base[out], rng)
        return values
    if "mixture" in declared:
        first, second = (sampled(part["value"], road, base, rng) for part in declared["mixture"])
        return np.where(rng.random(len(road)) < declared["mixture"][0]["weight"], first, second)
    if "cases" in declared:
        cases = declared["cases"]
        return np.select([road == each for each in cases], [sampled(each, road, base, rng) for each in cases.values()])
    if "values" in declared:
        return rng.choice(list(declared["values"]), len(road), p=list(declared["values"].values())).astype(float)
    parameters = {key: eval(str(each), {"base": base}) for key, each in declared.items() if key != "distribution"}
    return getattr(stats, declared["distribution"]).rvs(**parameters, size=len(road), random_state=rng).astype(float)


@settings(max_examples=60, deadline=None, derandomize=True)
@given(nested(LEAVES, conditional=True), st.booleans(), st.booleans())
def test_random_nested_declarations_agree_with_direct_sampling(declared, is_ordered, is_series):
    last = Series(declared, 2) if is_series else declared
    inputs = {"road": Categorical(ROADS), "base": stats.uniform(), "last": last}
    scenario = scenario_of(inputs, monotone={"base": 1, "last": 1} if is_ordered else None)
    rng = np.random.default_rng(0)
    values = scenario.to_physical(rng.standard_normal((DRAWS, scenario.dimension)))
    road, base = rng.choice(list(ROADS), DRAWS, p=list(ROADS.values())), rng.random(DRAWS)
    direct, ours = sampled(declared, road, base, rng), scenario.layout.by_name(values)
    for label in ROADS:
        for half in (False, True):
            rows, others = (
                (ours["road"] == label) & ((ours["base"] > 0.5) == half),
                (road == label) & ((base > 0.5) == half),
            )
            assert stats.ks_2samp(values[rows, -1].round(9), direct[others].round(9), method="asymp").pvalue > 1e-6
    assert scenario.to_physical(scenario.transform.to_standard(values[:200])) == pytest.approx(values[:200], rel=1e-7)


def density(declared, x):
    if "within" in declared:
        low, high = declared["within"]
        return ((low <= x) & (x <= high)) * density(declared["value"], x) / mass(declared["value"], low, high)
    if "mixture" in declared:
        return sum(part["weight"] * density(part["value"], x) for part in declared["mixture"])
    return getattr(stats, declared["distribution"]).pdf(x, **{k: v for k, v in declared.items() if k != "distribution"})


MASSES = {}


def mass(declared, low, high):
    """By Gauss-Legendre quadrature between the kinks, on pieces that shrink toward both ends."""
    if (key := (repr(declared), low, high)) not in MASSES:
        near = np.geomspace(1e-12, 1, 60) * (high - low) / 2
        edges = np.unique(np.clip([*(low + near), *(high - near), low, high, 0, 0.5, 1, 4.5], low, high))
        nodes, weights = np.polynomial.legendre.leggauss(20)
        half = np.diff(edges)[:, None] / 2
        MASSES[key] = float((density(declared, edges[:-1, None] + half * (1 + nodes)) * weights * half).sum())
    return MASSES[key]


@settings(max_examples=40, deadline=None, derandomize=True)
@given(nested(CONTINUOUS, conditional=False), st.sampled_from([-5.5, -3.0, 4.0, 5.5]))
def test_their_tails_agree_with_quadrature(declared, depth):
    scenario = scenario_of({"x": declared}, monotone={"x": 1})
    value = scenario.to_physical(np.array([[depth]]))[0, 0]
    tail = mass(declared, value, 2000.0) if depth > 0 else mass(declared, -200.0, value)
    assert tail == pytest.approx(Q(abs(depth)), rel=1e-4)
    log, _ = scenario.transform.log_density(np.array([[value]]), np.full((1, 1), 0.5))
    assert np.exp(log[0]) == pytest.approx(density(declared, value), rel=1e-6)


@pytest.mark.parametrize("depth", [-20.0, -8.0, 8.0, 20.0])
@pytest.mark.parametrize("family", ["lognorm", "gamma", "weibull_min"])
def test_a_conditional_tail_is_exact_far_out(family, depth):
    law = getattr(stats, family)
    scenario = scenario_of({"a": stats.uniform(1, 2), "b": lambda a: law(a, scale=3 * a)})
    a, b = scenario.to_physical(np.array([[0.7, depth]]))[0]
    ends = (np.log(b), np.log(b) + 12) if depth > 0 else (np.log(b) - 40, np.log(b))
    tail = integrate.quad(
        lambda t: law.pdf(np.exp(t), a, scale=3 * a) * np.exp(t),
        *ends,
        epsabs=0,
        limit=500,
        points=np.linspace(*ends, 200)[1:-1],
    )[0]
    assert tail == pytest.approx(Q(abs(depth)), rel=1e-4)
    assert scenario.transform.inexact_tails() == []


@pytest.mark.parametrize(
    "law",
    [stats.poisson(3), stats.geom(1e-7), stats.binom(50, 0.1), stats.randint(0, 10**9), stats.poisson(2, loc=0.5)],
    ids=lambda law: law.dist.name,
)
def test_a_discrete_law_has_scipys_tails(law):
    depths = np.array([-5.0, -1.0, 0.3, 3.0, 5.5, 9.0])
    values = scenario_of({"n": law}).to_physical(depths[:, None])[:, 0]
    assert (law.sf(values) <= Q(depths) * (1 + 1e-9)).all() and (law.sf(values - 1) >= Q(depths) * (1 - 1e-9)).all()


@pytest.mark.parametrize(
    "law", [stats.binom(4, 0.5, loc=0.1), stats.binom(4, 0.5, 0.1), lambda a: stats.binom(4, 0.5, a)]
)
def test_a_fractional_loc_loses_no_value(law):
    scenario = scenario_of({"a": 0.1, "n": law})
    points, masses = scenario.combinations()
    order = (values := scenario.to_physical(points)[:, 1]).argsort()
    assert values[order] == pytest.approx(0.1 + np.arange(5)) and 16 * masses[order] == pytest.approx([1, 4, 6, 4, 1])


def test_a_law_that_is_cut_off_on_its_endless_side_is_finite():
    assert len(scenario_of({"n": Truncated(stats.poisson(2), high=5)}).combinations()[1]) == 6


def test_a_heavy_discrete_tail_that_cannot_be_listed_is_allowed_for():
    class Heavy(stats.rv_discrete):
        def _pmf(self, count):
            return 6 / (np.pi * count) ** 2

    ((name, side, depth),) = scenario_of({"n": Heavy(a=1)}).transform.inexact_tails()
    assert (name, side) == ("n", "upper") and Q(depth) == pytest.approx(6 / np.pi**2 / 200_000, rel=0.01)


@pytest.mark.parametrize("count", [2, 3, 7, 40])
def test_every_label_has_its_share_and_a_fair_chance_when_widened(count):
    rng = np.random.default_rng(count)
    shares = np.append(1e-5, (1 - 1e-5) * rng.dirichlet(np.full(count - 1, 3.0)))[rng.permutation(count)]
    scenario = scenario_of({"kind": Categorical({f"k{at}": share for at, share in enumerate(shares)})})
    points, masses = scenario.combinations()
    steps = scenario.transform.steps()
    assert steps.boxes(steps.cells(points)).masses() == pytest.approx(
        shares[scenario.to_physical(points)[:, 0].astype(int)]
    )
    assert masses == pytest.approx(np.sort(shares)[::-1])
    widened = scenario.to_physical(3 * rng.standard_normal((20_000, scenario.dimension)))[:, 0].astype(int)
    assert np.bincount(widened, minlength=count).min() > 20_000 * 0.05 / count


def test_a_mixture_copula_with_its_own_marginals_is_that_mixture():
    weights, means = [0.7, 0.3], np.array([[0.0, 1.0], [4.0, -2.0]])
    covariances = np.array([[[1, 0.8], [0.8, 1]], [[2, -0.5], [-0.5, 0.5]]])
    parts = list(zip(weights, means, covariances, strict=True))
    inputs = {
        name: Mixture([(w, stats.norm(m[at], c[at, at] ** 0.5)) for w, m, c in parts]) for at, name in enumerate("ab")
    }
    joint = {"inputs": ["a", "b"], "mixture": [{"weight": w, "mean": m, "covariance": c} for w, m, c in parts]}
    scenario, rng = scenario_of(inputs, correlation=joint), np.random.default_rng(0)
    values = scenario.to_physical(points := rng.standard_normal((DRAWS, 2)))
    for normal in ([1, 0], [1, -1], [1, 2]):
        laws = [(w, stats.norm(m @ normal, (normal @ c @ normal) ** 0.5)) for w, m, c in parts]
        assert stats.kstest(values @ normal, lambda x: sum(w * law.cdf(x) for w, law in laws)).pvalue > 1e-5  # noqa: B023
    expected = sum(w * stats.multivariate_normal(m, c).pdf(values) for w, m, c in parts)
    assert np.exp(scenario.transform.log_density(values, np.full(values.shape, 0.5))[0]) == pytest.approx(
        expected, rel=1e-6
    )
    assert scenario.transform.to_standard(values) == pytest.approx(points, abs=1e-6)


@pytest.mark.parametrize("constant", [2.0, 2, stats.norm(2, 0), "2", {"distribution": "norm", "loc": 2, "scale": 0}])
def test_a_constant_has_a_column_and_no_coordinate(constant):
    scenario = scenario_of({"c": constant, "a": stats.norm()})
    assert scenario.dimension == 1 and scenario.to_physical(np.array([[3.0]])).tolist() == [[2.0, 3.0]]


def test_noise_that_only_one_road_has():
    noise = lambda road: Series(stats.norm(1, np.where(road == "wet", 2.0, 0.0)), 3)  # noqa: E731
    scenario = scenario_of({"road": Categorical(ROADS), "noise": noise})
    named = scenario.layout.by_name(
        scenario.to_physical(np.random.default_rng(0).standard_normal((DRAWS, scenario.dimension)))
    )
    assert (named["noise"][named["road"] != "wet"] == 1).all()
    assert np.cov(named["noise"][named["road"] == "wet"].T) == pytest.approx(4 * np.eye(3), abs=0.7)


def test_the_file_says_the_same_as_python(tmp_path):
    (path := tmp_path / "inputs.yaml").write_text(
        """format: 2
inputs:
  mass: 1500
  road: {categories: {dry: 0.6, wet: 0.398, ice: 0.002}}
  start_speed: {distribution: norm, loc: 20, scale: 2, within: [0, 60]}
  start_gap: {distribution: lognorm, s: 0.2, scale: 2 * start_speed}
  grip: {given: road, cases: {dry: 0.9, wet: {distribution: norm, loc: 0.6, scale: 0.05}, ice: 0.15}}
  radar_error: {distribution: norm, scale: 0.5, steps: 48}
where: start_gap < 50
"""
    )
    inputs = {
        "mass": 1500.0,
        "road": Categorical({"dry": 0.6, "wet": 0.398, "ice": 0.002}),
        "start_speed": Truncated(stats.norm(20, 2), 0, 60),
        "start_gap": lambda start_speed: stats.lognorm(0.2, scale=2 * start_speed),
        "grip": lambda road: stats.norm(
            np.select([road == "dry", road == "wet"], [0.9, 0.6], 0.15), 0.05 * (road == "wet")
        ),
        "radar_error": Series(stats.norm(0, 0.5), 48),
    }
    read, written = scenario_of(path), scenario_of(inputs, where=lambda start_gap: start_gap < 50)
    points = 2 * np.random.default_rng(0).standard_normal((500, read.dimension))
    assert read.to_physical(points).shape == (500, 53) and read.to_physical(points) == pytest.approx(
        written.to_physical(points)
    )
    assert 0 < read.is_valid(points).mean() < 1 and (read.is_valid(points) == written.is_valid(points)).all()


ROAD = {"road": Categorical(ROADS), "a": stats.norm()}


@pytest.mark.parametrize(
    ("last", "others", "message"),
    [
        (Categorical({"x": 60, "y": 40}), {}, "add up to 100"),
        (Categorical({"x": 1.5, "y": -0.5}), {}, "Give probabilities"),
        ({"given": "road", "cases": {"dry": 1, "wet": 2}}, {}, "no case for 'ice'"),
        ({"given": "road", "cases": {"dry": 1, "wet": 2, "icy": 3}}, {}, "Did you mean 'ice'"),
        ({"given": "a", "cases": {0: 1}}, {}, "no finite list"),
        ({"categories": {True: 0.1, False: 0.9}}, {}, "Put them in quotes"),
        ({"categores": {"x": 1}}, {}, "Did you mean 'categories'"),
        (Truncated(stats.expon(), -2, -1), {}, "no probability within"),
        (Truncated(stats.norm(), 2, 1), {}, "no probability within"),
        (Series(stats.norm(), 0), {}, "steps"),
        (Series(stats.norm(), 10_000), {}, "too many"),
        (Series(Categorical(ROADS), 3), {}, "labels in a series"),
        (stats.bernoulli(2), {}, "invalid parameters"),
        (lambda b: stats.norm(b), {}, "Unknown earlier input"),
        (lambda last: stats.norm(last), {}, "Declare that one before"),
        (lambda road: stats.norm(1 if road == "dry" else 2), {}, "np.where"),
        (lambda a: stats.norm(a - a.mean()), {}, "each row by itself"),
        (
            lambda road: stats.norm(0, np.where(road == "ice", -1, 1)),
            {},
            "invalid parameters, or no case, at road='ice'",
        ),
        (lambda road: stats.norm(0, np.where(road == "ice", -1, 1)), {"where": "last < 9"}, "road='ice'"),
        (1.0, {"where": "a > 9"}, "No draw"),
        (1.0, {"where": lambda a: a > 0 and a < 1}, "in place of `and`"),
        (1.0, {"where": lambda a: a - 1}, "True or False"),
        (stats.norm(), {"correlation": [[1, 0.5, 0], [0.5, 1, 0], [0, 0, 1]]}, "links 'road'"),
        (stats.bernoulli(0.1), {"monotone": {"a": 1}}, "leaves out last"),
    ],
)
def test_a_mistake_is_refused_with_its_remedy(last, others, message):
    with pytest.raises(harness.ConfigError, match=message):
        scenario_of(ROAD | {"last": last}, **others)
