"""What a plugin may offer beyond the basics: several bounds, a search, a transform, a version and a resource."""

import os
import threading
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import harness
from harness._config.settings import DEFAULT_METHODS
from harness._registry import Choice, Registry
from harness._run.orchestrator import execute
from harness.hookspecs import Bound, Checkpoint, DesignPoint, Findings
from tests.helpers import Q, assert_close, half_space, normal_scenario


def reporting(findings, out=None, **settings):
    class Outsider:
        def estimate(self, run):
            return findings

    registry = Registry()
    registry.factories["estimator"]["outsider"] = Outsider
    methods = {kind: Choice(name) for kind, name in (DEFAULT_METHODS | {"estimator": "outsider"}).items()}
    return execute(registry, half_space(3), methods, settings, out)


def upper(value, grade="certified", **more):
    return Bound(value, grade, (), "mine", side="upper", **more)


def test_the_tightest_certified_bound_leads_and_an_empirical_one_can_decide(tmp_path):
    findings = Findings(
        bounds=[upper(0.3, share=0.5), upper(0.01, "empirical"), upper(0.2, share=0.5)],
        convergence=[Checkpoint(0.1, 0.05, 0.2, draws=10)],
        design_points=[DesignPoint(3, {"x0": 2, "x1": 2})],
    )
    result = reporting(findings, tmp_path, require=0.1, evidence="empirical")
    assert (result.upper.value, result.decision.bound.value, result.confidence) == (0.2, 0.01, 0.95)
    loaded = harness.load(tmp_path)
    assert (loaded.convergence, loaded.design_points) == (findings.convergence, findings.design_points)
    assert result.diagnostics["empirical_upper"] == 0.01 and result.diagnostics["convergence"]["draws"] == [10]


def test_the_best_of_bounds_that_do_not_share_the_risk_costs_confidence():
    result = reporting(Findings(bounds=[upper(0.3), upper(0.2)], upper=upper(0.4)))
    assert result.confidence == pytest.approx(0.85) and "85% is left" in result.warnings[0]
    with pytest.raises(harness.RunError, match="needs side="):
        reporting(Findings(bounds=[Bound(0.1, "certified", (), "mine")]))


def test_no_diagnostic_decides_a_verdict(tmp_path):
    findings = Findings(upper=upper(0.5), diagnostics={"empirical_upper": 1e-9})
    assert reporting(findings, tmp_path, require=1e-3, evidence="empirical").verdict == "undecided"
    assert harness.load(tmp_path).tightest("upper", "empirical") is None


class Following(harness.Transform):
    """The gap grows with the speed."""

    def to_physical(self, points):
        speed = 20 * np.exp(0.1 * points[:, 0])
        return np.column_stack([speed, 2 * speed * np.exp(0.2 * points[:, 1])])


def following(**declared):
    return harness.Scenario("following", ["speed", "gap"], lambda x: x[:, 1] - 16, transform=Following(), **declared)


def test_a_scenario_draws_its_inputs_with_its_own_transform(tmp_path):
    result = harness.run(following(monotone={"speed": 1, "gap": -1}), budget=1000, out=tmp_path)
    assert_close(result, Q(np.log(40 / 16) / np.hypot(0.1, 0.2)), 0.05)
    assert (
        result.upper.grade == "empirical" and "withheld" in result.warnings[0] and (tmp_path / "report.html").exists()
    )
    assert "to steer" in harness.run(following(), budget=1000, reuse=tmp_path).notes[-1]


def test_a_subclass_that_maps_its_own_inputs_still_runs():
    class Doubled(harness.Scenario):
        def to_physical(self, points):
            return 2 * points

    result = harness.run(Doubled("doubled", {"x": stats.norm()}, lambda x: 2 - x[:, 0]), estimator="naive_mc")
    assert_close(result, Q(1), 0.05)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"transform": np.exp}, "subclass of harness.Transform"),
        ({"transform": harness.Transform()}, "gave no array"),
        ({"inputs": ["a", "b", "c"]}, "a column for each input"),
        ({"inputs": ["a", "a"]}, "distinct names"),
        ({"version": 3}, "must be text"),
        ({"resource": open}, "needs a parameter `resource`"),
    ],
)
def test_a_mistake_in_these_is_named(changes, message):
    with pytest.raises(harness.ConfigError, match=message):
        replace(following(), **changes)


def test_a_version_is_stated_and_another_resumes_no_run(tmp_path):
    assert harness.run(half_space(2, version="<a>"), estimator="naive_mc", out=tmp_path).scenario_version == "<a>"
    assert "Version &lt;a&gt;" in (tmp_path / "report.html").read_text(encoding="utf-8")
    with pytest.raises(harness.ConfigError, match="version"):
        harness.run(half_space(2, version="b"), out=tmp_path, resume=True)


@pytest.mark.parametrize(("executor", "workers"), [("serial", 1), ("processes", 2), ("dask", 2)])
def test_each_worker_opens_and_closes_the_resource_once(executor, workers, tmp_path):
    @contextmanager
    def connect():
        log = tmp_path / f"{os.getpid()}-{threading.get_ident()}"
        with log.open("a") as file:
            file.write("opened ")
            yield 2.0
            file.write("closed")

    scenario = normal_scenario(lambda x, resource: resource - x[:, 0], resource=connect, batch_size=10)
    assert_close(
        harness.run(scenario, estimator="naive_mc", budget=2000, executor=executor, workers=workers), Q(2), 0.2
    )
    assert [log.read_text() for log in tmp_path.iterdir()] == ["opened closed"] * workers


def test_a_resource_that_does_not_open_stops_the_run_at_once():
    with pytest.raises(harness.RunError, match=r"resource could not be opened.*no-such-licence"):
        harness.run(normal_scenario(lambda x, resource: x[:, 0], resource=lambda: open("no-such-licence")))  # noqa: SIM115, PTH123
