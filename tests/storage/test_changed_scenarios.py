"""Resuming refuses a scenario that is not the one that the run began with."""

import json
import logging
import sys
import time
from collections import deque
from dataclasses import dataclass, field
from datetime import timedelta
from decimal import Decimal

import numpy as np
import pytest
from scipy import stats

import harness
from harness._storage.fingerprint import Fingerprint
from harness.scenarios import command
from tests.helpers import Counted, figures, half_space, normal_scenario
from tests.stopped_runs import PLUGIN, START, broken_run, held_at, launch, release

pytestmark = pytest.mark.usefixtures("blank_reports")


def test_an_edited_plugin_file_is_refused_unless_only_its_comments_changed(tmp_path):
    (tmp_path / "logged.py").write_text(PLUGIN)
    process = held_at(tmp_path, 100, *START)
    process.kill()
    process.communicate()
    release(tmp_path)
    (tmp_path / "logged.py").write_text(PLUGIN.replace("0.3", "0.31"))
    assert "has changed" in launch(tmp_path, "resume", "out").communicate()[1]
    (tmp_path / "logged.py").write_text("# Reviewed.\n" + PLUGIN)
    assert "Estimate" in launch(tmp_path, "resume", "out").communicate()[0]


def shifted(limit, outcome=lambda margin: margin):
    return normal_scenario(lambda x: outcome(limit - x[:, 0]))


@pytest.mark.parametrize(
    ("before", "after", "options"),
    [
        (shifted(2.0), shifted(2.001), {}),
        (shifted(2.0, np.sign), shifted(2.001, np.sign), {}),
        (shifted(2.0), normal_scenario(lambda x: 2.5 - x[:, 0]), {}),
        (half_space(2), half_space(2, signs=1), {}),
        (half_space(2), half_space(2, correlation=[[1, 0.1], [0.1, 1]]), {}),
        (half_space(2), harness.Scenario("test", {"x0": stats.norm(), "x1": stats.t(9)}, half_space(2).margin), {}),
        (half_space(2), half_space(2), {"seed": 1}),
        (half_space(2), half_space(2), {"estimator": "splitting"}),
    ],
)
def test_a_changed_scenario_or_setting_is_refused_and_nothing_is_lost(before, after, options, tmp_path):
    whole = broken_run(before, tmp_path, estimator="naive_mc")
    files = {file: file.read_bytes() for file in tmp_path.iterdir()}
    with pytest.raises(harness.ConfigError, match="Restore it"):
        harness.run(after, out=tmp_path, resume=True, **options)
    assert files == {file: file.read_bytes() for file in tmp_path.iterdir()}
    assert figures(harness.run(before, out=tmp_path, resume=True)) == figures(whole)


def test_a_margin_that_holds_another_count_is_the_same_scenario(tmp_path):
    margin = Counted(lambda x: 2 - x[:, 0])
    whole = broken_run(normal_scenario(margin), tmp_path, keep=1, estimator="naive_mc")
    margin.rows = 7
    with pytest.warns(UserWarning, match="holds other values"):
        assert figures(harness.run(normal_scenario(margin), out=tmp_path, resume=True)) == figures(whole)
    assert 7 < margin.rows <= 7 + 9


@pytest.mark.parametrize(
    "source",
    [
        "@dataclass(slots=True)\nclass Car:\n limit: float = field(default_factory=float)\ncar = Car(LIMIT)",
        "class Car:\n @property\n def limit(self): return LIMIT\ncar = Car()",
        "class Car:\n @staticmethod\n def get(): return LIMIT\n limit = property(lambda self: Car.get())\ncar = Car()",
        "class Car:\n limits = [LIMIT]\n limit = property(lambda self: self.limits[0])\ncar = Car()",
    ],
)
def test_a_change_is_seen_wherever_the_margin_keeps_it(source, tmp_path):
    def scenario(limit):
        names = {"__name__": __name__, "dataclass": dataclass, "field": field}
        exec(source.replace("LIMIT", str(limit)), names)
        car = names["car"]
        return normal_scenario(lambda x: car.limit - x[:, 0])

    harness.run(scenario(5.0), estimator="naive_mc", out=tmp_path)
    assert harness.run(scenario(5.0), out=tmp_path, resume=True).estimate.value == 0
    with pytest.raises(harness.ConfigError, match="has changed"):
        harness.run(scenario(1.0), out=tmp_path, resume=True)


@pytest.mark.parametrize(
    "held",
    [
        timedelta,
        Decimal,
        range,
        lambda value: deque([value]),
        lambda value: bytearray([value]),
        lambda value: np.array(["car", value], object),
        lambda value: np.array([(1, value)], np.dtype("u1,f8", align=True)),
        lambda value: np.zeros(6).reshape(value, -1),
        lambda value: {2: min, 3: max}[value],
        lambda value: {2: np.minimum, 3: np.maximum}[value],
        lambda value: {2: (31, 1), 3: (3, 11)}[value],
        lambda value: {2: [[1], [2, 3]], 3: [[1, 2], [3]]}[value],
        lambda value: {"road": [(metre, 0) for metre in range(25_000)], "limit": {"speed": value}},
    ],
)
def test_any_kind_of_held_value_is_seen_and_a_generators_state_is_not(held):
    def fingerprint(value):
        kept = held(value), np.random.default_rng(), stats.norm(), logging.getLogger(str(time.monotonic_ns()))
        return Fingerprint.of(normal_scenario(lambda x: kept))

    assert fingerprint(2) == fingerprint(2) != fingerprint(3)


def test_correlations_that_agree_on_the_diagonal_differ():
    first, second = (Fingerprint.of(half_space(2, correlation=[[1, each], [each, 1]])) for each in (0.6, 0.8))
    assert first.declared != second.declared


@pytest.mark.parametrize(
    "source",
    [
        "import car.sim\nmargin = lambda x: car.sim.gap(x)",
        "def build():\n from car import sim\n return lambda x: sim.gap(x)\nmargin = build()",
        "def margin(x):\n from car.sim import gap\n return gap(x)",
        "def margin(x):\n from car import front\n return front.sim.gap(x)",
    ],
)
def test_an_edited_module_is_refused_however_it_is_imported(source, tmp_path, monkeypatch):
    (car := tmp_path / "car").mkdir()
    (car / "front.py").write_text("from . import sim")
    (car / "sim.py").write_text(original := "def gap(x): return 3 - x[:, 0]")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def resumed():
        try:
            exec(source, names := {})
            return harness.run(normal_scenario(names["margin"]), estimator="naive_mc", out=tmp_path / "o", resume=True)
        finally:
            for name in ("car", "car.sim", "car.front"):
                sys.modules.pop(name, None)

    whole = resumed()
    (car / "sim.py").write_text(original.replace("3", "2"))
    with pytest.raises(harness.ConfigError, match="code differs"):
        resumed()
    (car / "sim.py").write_text(f"# Reviewed.\n{original}")
    assert figures(resumed()) == figures(whole)


def test_a_parameter_of_another_way_of_failing_is_a_change(tmp_path):
    def scenario(limit):
        return normal_scenario(lambda x: np.minimum(3 - x[:, 0], 10 * (limit - x[:, 1])))

    harness.run(scenario(40), estimator="naive_mc", out=tmp_path)
    with pytest.raises(harness.ConfigError, match="has changed"):
        harness.run(scenario(3), out=tmp_path, resume=True)


def test_rewording_an_adapter_is_no_change(monkeypatch):
    scenario = command(["true"], {"x": stats.norm()})
    before, method = Fingerprint.of(scenario), type(scenario.margin)._one
    reworded = tuple(each.upper() if isinstance(each, str) else each for each in method.__code__.co_consts)
    monkeypatch.setattr(method, "__code__", method.__code__.replace(co_consts=reworded))
    assert Fingerprint.of(scenario) == before != Fingerprint.of(command(["false"], {"x": stats.norm()}))


def test_an_option_that_a_later_release_adds_is_no_change(tmp_path):
    whole = broken_run(half_space(2), tmp_path, estimator="naive_mc")
    manifest = json.loads((tmp_path / "run.json").read_text())
    manifest["choices"]["estimator"]["options"] = {}
    (tmp_path / "run.json").write_text(json.dumps(manifest))
    assert figures(harness.run(half_space(2), out=tmp_path, resume=True)) == figures(whole)


@pytest.mark.parametrize("own", ["transform", "subclass"])
def test_inputs_that_change_only_far_out_are_a_change(own, tmp_path):
    def scenario(cap):
        def to_physical(self, points):
            return np.minimum(points, cap)

        if own == "subclass":
            return type("Capped", (harness.Scenario,), {"to_physical": to_physical})(
                "test", {"x": stats.norm()}, margin
            )
        transform = type("Capped", (harness.Transform,), {"to_physical": to_physical})()
        return harness.Scenario("test", ["x"], margin, transform=transform)

    def margin(x):
        return 3.6 - x[:, 0]

    harness.run(scenario(3.5), budget=1000, out=tmp_path)
    with pytest.raises(harness.ConfigError, match="has changed"):
        harness.run(scenario(10), budget=1200, out=tmp_path, resume=True)
