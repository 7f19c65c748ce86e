"""`white_box` on small models: the solvers against brute force, and the figures against exact or naive ones."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from scipy import stats
from sklearn.ensemble import GradientBoostingRegressor, RandomForestClassifier, RandomForestRegressor
from sklearn.tree import DecisionTreeRegressor
from torch import nn

import harness
from harness.scenarios.model import model
from tests.helpers import Q, assert_close

from .brute_force import dominating_distances

SOLVERS = ["native", "scip", "gurobi"]
each_solver = pytest.mark.parametrize("solver", SOLVERS)


def run(scenario, solver="native", budget=5000, **options):
    return harness.run(
        scenario, estimator={"name": "white_box", **options}, solver=solver, budget=budget, confidence=0.9999
    )


def distances(result):
    return [point["distance"] for point in result.diagnostics["dominating_points"]]


def assert_right(result, truth, precision=0.1):
    assert_close(result, truth, precision)
    assert result.lower.value <= truth <= result.upper.value < 2 * truth
    assert result.lower.grade == result.upper.grade == "certified"


def by_hand(*layers):
    """A network from (weights (out, in), biases) pairs."""
    modules = []
    for weights, biases in layers:
        modules += [nn.Linear(len(weights[0]), len(weights)), nn.ReLU()]
        modules[-2].weight.data, modules[-2].bias.data = torch.tensor(weights).float(), torch.tensor(biases).float()
    return nn.Sequential(*modules[:-1])


def noise_options(seed, size):
    """In turn: independent inputs, a full covariance, and a box."""
    rng = np.random.default_rng(seed)
    mixing = np.eye(size) + 0.3 * rng.standard_normal((size, size))
    return [
        {"sigma": 1.0},
        {"covariance": mixing @ mixing.T},
        {"sigma": rng.uniform(0.7, 1.3, size), "bounds": [-2.1, 1.9]},
    ][seed % 3]


def rare(trained, shape, seed, rank=-20):
    """The scenario whose threshold few of 2,000 draws pass."""
    options = {"model": trained, "center": np.zeros(shape), **noise_options(seed, int(np.prod(shape)))}
    scenario = model(threshold=0.0, **options)
    values = scenario.to_physical(np.random.default_rng(seed).standard_normal((2000, scenario.dimension)))
    outputs = np.unique(-scenario.margin(values[scenario.model.in_box(values)]))
    return model(threshold=float(outputs[max(rank, 1 - len(outputs)) - 1 :][:2].mean()), **options)


def dense(seed):
    return rare(nn.Sequential(nn.Linear(3, 5), nn.ReLU(), nn.Linear(5, 4), nn.ReLU(), nn.Linear(4, 1)), 3, seed)


def convolutional(seed):
    pool = nn.MaxPool2d((2, 1)) if seed % 2 else nn.AvgPool2d((2, 1))
    layers = nn.Conv2d(1, 1, 2), nn.BatchNorm2d(1), nn.ReLU(), pool, nn.Flatten(), nn.Linear(2, 3), nn.ReLU()
    network = nn.Sequential(*layers, nn.Linear(3, 1))
    for each in network.parameters():
        nn.init.normal_(each, 0.2)
    return rare(network, (1, 3, 3), seed)


def classifier(seed):
    network = nn.Sequential(nn.Linear(3, 7), nn.ReLU(), nn.Linear(7, 4))
    network[-1].bias.data = torch.tensor([0, 0.8, 0, 0])
    return model(model=network, center=np.zeros(3), label=1, **noise_options(seed, 3))


def training_data(seed):
    rng = np.random.default_rng(seed)
    x = rng.uniform(-3, 3, (400, 3))
    return x, np.linalg.norm(x + rng.normal(0, 0.3, 3), axis=1) + rng.normal(0, 0.3, 400)


def regression_forest(seed):
    kind = GradientBoostingRegressor if seed % 2 else RandomForestRegressor
    return rare(kind(n_estimators=3, max_depth=4, random_state=seed).fit(*training_data(seed)), 3, seed, rank=-3)


def voting_forest(seed):
    """Its leaves are pure and its trees even in number, so ties are common. They go to the first class."""
    x, y = training_data(seed)
    forest = RandomForestClassifier(2, random_state=seed).fit(x[:80], (y[:80] > 3) ^ bool(seed % 2))
    label = forest.predict(np.zeros((1, 3)))[0]
    return model(model=forest, center=np.zeros(3), label=label, **noise_options(seed, 3))


@pytest.mark.parametrize("build", [dense, convolutional, classifier, regression_forest, voting_forest])
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.sampled(2)
def test_the_solvers_agree_with_brute_force(build, seed):
    with torch.random.fork_rng():
        torch.manual_seed(seed)
        scenario = build(seed)
    truth = dominating_distances(scenario, 5, 7.0)
    assert truth
    for solver in SOLVERS:
        result = run(scenario, solver, 400, max_points=5, radius=7.0, stop_ratio=None)
        assert distances(result) == pytest.approx(truth, abs=0.01), solver
        assert result.diagnostics["search"]["complete"] == (len(truth) < 5)
        assert result.assumptions["model"].verdict == "unrefuted"
        points = np.array([list(point["inputs"].values()) for point in result.diagnostics["dominating_points"]])
        assert (scenario.margin(points) <= 0).all()


@each_solver
@pytest.mark.parametrize("scale", [10_000, 1e-9])
def test_the_size_of_the_weights_hides_no_failure(solver, scale):
    result = run(model(model=by_hand(([[scale]], [0]), ([[1]], [0])), center=[0], sigma=1, threshold=3 * scale), solver)
    assert distances(result) == pytest.approx([3], abs=1e-3)
    assert_right(result, Q(3))


@each_solver
def test_a_model_that_never_fails_names_the_radius(solver):
    result = run(model(model=by_hand(([[1]], [0]), ([[-1]], [-1])), center=[0], sigma=1, threshold=0), solver, radius=9)
    assert (result.status, result.estimate, distances(result)) == ("no_failure_found", None, [])
    assert "radius of 9 " in result.warnings[0] and result.diagnostics["search"]["complete"]
    assert 0 < result.upper.value < Q(9)


@each_solver
def test_a_time_limit_before_the_first_point_certifies_nothing(solver):
    for result in (
        run("random_walk", {"name": solver, "time_limit": 1e-9}),
        run("random_walk", solver, time_limit=1e-9),
    ):
        assert (result.status, result.lower, result.upper) == ("not_converged", None, None)
        assert result.diagnostics["search"]["status"] == "cut_short" and distances(result) == []
        assert "time_limit" in result.warnings[-1] and "no failure" not in " ".join(result.warnings)
        assert result.estimate.value == pytest.approx(1.157e-6, rel=0.3)  # from the local search


@each_solver
def test_a_stump_compares_in_float32_and_its_point_really_fails(solver):
    stump = DecisionTreeRegressor().fit([[2], [4]], [0, 1])
    result = run(model(model=stump, center=[0], sigma=1, threshold=0.5), solver)
    [point] = result.diagnostics["dominating_points"]
    assert stump.predict([[point["inputs"]["x0"]]]) == 1 and point["distance"] == pytest.approx(3, abs=1e-5)
    assert_right(result, Q(3))


def test_a_failing_centre_is_counted_naively():
    result = run(model(model=by_hand(([[1]], [1])), center=[0], sigma=1, threshold=0))
    assert distances(result) == [0] and result.upper.method == "clopper_pearson"
    assert_right(result, Q(-1))


@pytest.mark.parametrize(
    ("options", "count", "status"),
    [
        ({"stop_ratio": None, "radius": 20}, 10, "complete"),
        ({"max_points": 3}, 3, "max_points"),
        ({"stop_ratio": 1.22}, 6, "stop_ratio"),
    ],
)
def test_each_way_to_stop_keeps_the_bounds_valid(options, count, status):
    result = run("random_walk", budget=50_000, **options)
    assert distances(result) == pytest.approx(15 / np.sqrt(np.arange(10, 10 - count, -1)), abs=1e-3)
    assert result.diagnostics["search"]["status"] == status and result.diagnostics["search_seconds"] > 0
    assert_close(result, 1.157e-6, 0.05)
    assert result.lower.value < 1.157e-6 < result.upper.value
    (low, high), (wide_low, wide_high) = (result.diagnostics["intervals"][name] for name in ("normal", "bernstein"))
    assert wide_low < low < high < wide_high


def test_a_partial_list_still_bounds_what_it_leaves_out():
    both_sides = by_hand(([[1], [-1]], [0, 0]), ([[1, 1]], [0]))
    assert_right(run(model(model=both_sides, center=[0], sigma=1, threshold=5), max_points=1, budget=20_000), 2 * Q(5))


def test_a_mixture_of_correlated_gaussians():
    total = by_hand(([[1, 1], [-1, -1]], [0, 0]), ([[1, 1]], [0]))
    means, shares = np.array([[0, 0], [1, 1], [-3, -2]]), np.array([0.9, 0.1 - 1e-5, 1e-5])
    covariances = np.array([[[1, 0.5], [0.5, 1]], [[1, -0.3], [-0.3, 1]], np.eye(2)])
    result = run(model(model=total, center=means, covariance=covariances, weights=shares, threshold=8), budget=20_000)
    sums = stats.norm(means.sum(axis=1), np.sqrt(covariances.sum(axis=(1, 2))))
    assert_right(result, shares @ (sums.sf(8) + sums.cdf(-8)), 0.03)


def test_only_failures_inside_the_box_count_and_the_run_says_so():
    result = run(
        model(model=by_hand(([[1, 0]], [0])), center=[0, 0], sigma=1, threshold=4, bounds=[[[-9, 0]], [[5, 9]]])
    )
    assert_right(result, (Q(4) - Q(5)) / 2)
    assert "50% of inputs" in result.warnings[-1]


def test_a_margin_that_the_structure_does_not_describe_loses_the_upper_bound():
    scenario = model(model=by_hand(([[1]], [0])), center=[0], sigma=1, threshold=4)
    result = run(replace(scenario, margin=lambda x: 3 - x[:, 0]))
    assert result.assumptions["model"].verdict == "refuted" and result.upper is None


@each_solver
def test_threads_do_not_change_the_points(solver):
    with torch.random.fork_rng():
        torch.manual_seed(0)
        scenario = dense(0)
    one, two = (distances(run(scenario, {"name": solver, "threads": threads}, 400, max_points=3)) for threads in (1, 2))
    assert one == pytest.approx(two, abs=1e-3)


@pytest.mark.parametrize(
    ("scenario", "options", "message"),
    [
        ("idm", {}, "scenario=model"),
        ("random_walk", {"stop_ratio": 1}, "stop_ratio"),
        ("random_walk", {"radius": 0}, "radius"),
    ],
)
def test_what_cannot_be_searched_is_refused(scenario, options, message):
    with pytest.raises(harness.ConfigError, match=message):
        run(scenario, **options)


@pytest.mark.parametrize("seed", range(4))
def test_a_wide_network_of_two_inputs_agrees_with_a_fine_grid(seed):
    """So many units are undecided that the search halves the inputs' ranges."""
    with torch.random.fork_rng():
        torch.manual_seed(seed)
        network = nn.Sequential(nn.Linear(2, 60), nn.ReLU(), nn.Linear(60, 60), nn.ReLU(), nn.Linear(60, 1))
    scenario = rare(network, 2, seed)
    result = run(scenario, radius=5, max_points=3, stop_ratio=None)
    grid = np.stack(np.meshgrid(*[np.linspace(-5, 5, 701)] * 2), axis=-1).reshape(-1, 2)
    failing = grid[scenario.margin(scenario.to_physical(grid)) <= 0]
    assert result.diagnostics["search"]["status"] != "cut_short"
    assert distances(result)[0] == pytest.approx(np.linalg.norm(failing, axis=1).min() - 0.015, abs=0.02)
    assert result.estimate.value == pytest.approx(stats.norm.pdf(failing).prod(axis=1).sum() / 70**2, rel=0.15)


def test_thin_failures_are_screened_and_stay_unbiased():
    """Two narrow strips cross in a cell that fills under 1% of its half-space."""
    x = np.stack(np.meshgrid(*[[2.5, 3.5, 3.625, 4.625]] * 2), axis=-1).reshape(-1, 2)
    tree = DecisionTreeRegressor(random_state=0).fit(x, ((x == 3.5).all(axis=1)).astype(float))
    result = run(model(model=tree, center=[0, 3.3], sigma=[1, 20], threshold=0.5), budget=10_000)
    assert_right(result, (Q(3) - Q(3.5625)) * (Q(-0.3 / 20) - Q(0.2625 / 20)), precision=0.03)


def test_a_partial_list_that_leaves_room_for_more_is_warned_of():
    partial, whole = (run("random_walk", max_points=count, stop_ratio=None) for count in (1, 10))
    assert "list of dominating points is partial" in partial.warnings[0] and not whole.warnings


def test_a_complete_list_warns_of_what_may_lie_beyond_its_radius():
    size = 30
    network = by_hand((np.eye(size), [-3.9] + [-4.05] * (size - 1)), (np.ones((1, size)), [0]))
    result = run(model(model=network, center=np.zeros(size), sigma=1, threshold=0.01), radius=4)
    assert result.diagnostics["search"]["complete"] and result.upper.value > Q(3.91) + (size - 1) * Q(4.06)
    assert any("Raise estimator.radius" in warning for warning in result.warnings)


def test_a_far_box_does_not_loosen_the_upper_bound():
    scenario = model(model=by_hand((np.eye(1, 300), [0])), center=np.zeros(300), sigma=1, threshold=5, bounds=[-20, 20])
    assert_right(run(scenario), Q(5))


def test_a_very_rare_component_is_exact_or_refused():
    options = {"model": by_hand(([[1, 0]], [0])), "sigma": 1, "threshold": 11}
    with pytest.raises(harness.ConfigError, match="first or last"):
        model(center=[[0, 0], [13, 0], [0, 0]], weights=[0.5, 1e-16, 0.5], **options)
    assert_right(run(model(center=[[0, 0], [0, 0], [13, 0]], weights=[0.5, 0.5, 1e-16], **options)), 1e-16 * Q(-2))


def test_a_centre_within_rounding_of_failure_is_no_complete_search():
    result = run(model(model=by_hand(([[1]], [-5]), ([[1]], [0])), center=[0], sigma=1, threshold=1e-9))
    assert result.diagnostics["search"]["status"] == "within_rounding" and result.upper.value > Q(5)
    assert any("could not start" in warning for warning in result.warnings)
