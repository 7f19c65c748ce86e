"""`simulate` in each of its forms, and what is never read as safe."""

from collections import namedtuple
from contextlib import nullcontext
from dataclasses import replace

import cloudpickle
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import harness
from harness import ConfigError, Scenario
from harness._evaluation.seeds import takes_seeds

from ..helpers import evaluator_for, normal_scenario

TIME = np.linspace(0, 2, 5)
INPUTS = {"start": stats.norm(10, 1), "speed": stats.norm(3, 1)}
ROWS = np.array(
    [[10.0, 3.0], [10.0, 6.0], [9.0, 1.0], [7.0, 2.0], [4.0, 2.0]]
)  # as many as times, to hide a wrong axis
LEAST_GAPS = ROWS[:, 0] - 2 * ROWS[:, 1]


def one(inputs):
    return {"time": TIME, "gap": inputs["start"] - inputs["speed"] * TIME}


def many(inputs):
    return {"time": TIME, "gap": inputs["start"][:, None] - inputs["speed"][:, None] * TIME}


BUFFER = {"time": TIME, "gap": np.empty(5)}


def into_one_buffer(inputs):
    BUFFER["gap"][:] = one(inputs)["gap"]
    return BUFFER


FORMS = {
    "mapping": (one, False),
    "lists": (lambda inputs: {name: each.tolist() for name, each in one(inputs).items()}, False),
    "frame": (lambda inputs: pd.DataFrame(one(inputs)), False),
    "indexed frame": (lambda inputs: pd.DataFrame({"gap": one(inputs)["gap"]}, pd.to_timedelta(TIME, "s")), False),
    "named tuple": (lambda inputs: namedtuple("Log", "time gap")(**one(inputs)), False),
    "keywords": (lambda start, speed: one({"start": start, "speed": speed}), False),
    "one buffer": (into_one_buffer, False),
    "batch": (many, True),
    "batch of lists": (lambda inputs: {"time": TIME, "gap": many(inputs)["gap"].tolist()}, True),
}
CRITERIA = {
    "formula": "always[0, 2](gap > 0)",
    "reduced": "min(gap) > 0",
    "function": lambda outputs: outputs["gap"].min(),
    "function by name": lambda gap: gap,
}


def scenario_of(simulate, criterion="always(gap > 0)", **options):
    return Scenario("test", INPUTS, simulate=simulate, criteria={"clear": criterion}, **options)


@pytest.mark.parametrize("criterion", CRITERIA)
@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_least_gap(form, criterion):
    scenario = scenario_of(FORMS[form][0], CRITERIA[criterion], vectorized=FORMS[form][1])
    for count in (1, 3, 5):
        assert scenario.margin(ROWS[:count]) == pytest.approx(LEAST_GAPS[:count])
    assert cloudpickle.loads(cloudpickle.dumps(scenario.margin))(ROWS) == pytest.approx(LEAST_GAPS)


def test_a_function_may_be_written_for_the_batch_or_say_true_for_a_pass():
    for_batch = scenario_of(many, lambda outputs: outputs["gap"].min(axis=1), vectorized=True)
    assert for_batch.margin(ROWS) == pytest.approx(LEAST_GAPS)
    flagged = scenario_of(lambda inputs: {"hit": one(inputs)["gap"] <= 0}, lambda outputs: ~outputs["hit"].any())
    assert ((flagged.margin(ROWS) > 0) == (LEAST_GAPS > 0)).all()


def test_a_function_for_one_call_is_not_misread_when_calls_are_as_many_as_times():
    assert scenario_of(many, lambda out: out["gap"][-1], vectorized=True).margin(ROWS) == pytest.approx(LEAST_GAPS)


def test_inputs_arrive_as_labels_and_arrays_and_a_formula_may_read_them():
    got = []
    inputs = {
        "road": harness.Categorical({"dry": 0.9, "ice": 0.1}),
        "noise": harness.Series(stats.norm(), 2),
        "mass": 7,
    }

    def simulate(inputs, seed, resource):
        got.append((inputs, seed, resource))
        return {"mass": 1.0}

    criteria = {"own": "mass < 2", "given": "road == 'ice' implies max(noise) < 3"}
    scenario = Scenario("test", inputs, simulate=simulate, criteria=criteria, resource=lambda: nullcontext("open"))
    assert takes_seeds(scenario.margin) and not takes_seeds(scenario_of(one).margin)
    margins = scenario.margin(np.array([[0, 1, 5, 7], [1, 1, 5, 7.0]]), seeds=np.array([4, 5]), resource="open")
    assert margins.tolist() == [1, -2]
    assert (got[1][0]["road"], got[1][0]["noise"].shape, *got[1][1:]) == ("ice", (2,), 5, "open")


BROKEN = {
    "nan": {"time": [0, 1, 2], "gap": [5, np.nan, 5]},
    "none": {"time": [0, 1, 2], "gap": [5, None, 5]},
    "masked": {"time": [0, 1, 2], "gap": np.ma.array([5.0, 5, 5], mask=[0, 1, 0])},
    "missing": {"time": [0, 1, 2]},
    "empty": {"time": [], "gap": []},
    "backward": {"time": [0, 3, 2], "gap": [5, 5, 5]},
    "frame with a nan": pd.DataFrame({"time": [0, 1, 2], "gap": [5, np.nan, 5]}),
}


@pytest.mark.parametrize("criterion", ["always[0, 2](gap > 0)", lambda out: not (out["gap"] <= 0).any()])
@pytest.mark.parametrize("flaw", BROKEN)
def test_a_flawed_trace_is_never_safe(flaw, criterion):
    scenario = scenario_of(lambda inputs: BROKEN[flaw] if inputs["speed"] > 5 else one(inputs), criterion)
    assert np.isnan(scenario.margin(ROWS[:2])).tolist() == [False, True]
    assert np.isnan(scenario.margin(ROWS[1:2])).all()


def test_a_trace_may_end_early_only_at_a_failure():
    def until_crash(inputs):
        gap = many(inputs)["gap"]
        is_past = (np.cumsum(gap <= 0, axis=1) > 1) | ((inputs["speed"] == 1)[:, None] & (TIME > 1))
        return {"time": np.where(is_past, np.nan, TIME), "gap": np.where(is_past, np.nan, gap)}

    criteria = {"clear": "always[0, 2](gap > 0)", "ends_far": "eventually[2, 2](gap > 1)"}
    scenario = Scenario("test", INPUTS, simulate=until_crash, vectorized=True, criteria=criteria)
    judged = scenario.margin.judged(np.array([[10, 3], [4, 6], [9, 1.0]]))
    np.testing.assert_array_equal(judged.details.criteria, [[4, 3], [-2, np.nan], [np.nan, np.nan]])
    np.testing.assert_array_equal(judged.margins, [3, -2, np.nan])


def test_criteria_in_other_units_are_put_on_one_scale():
    def simulate(inputs):
        return {"gap": inputs["start"] - 5, "pressure": 1e6 * inputs["speed"], "hit": 0.0}

    criteria = {"gap": "gap > 0", "pressure": "pressure < 8e6", "tie": "hit <= 0"}
    evaluator = evaluator_for(Scenario("test", INPUTS, simulate=simulate, criteria=criteria), 10)
    evaluator.evaluate(np.zeros((1, 2)))
    samples = evaluator.evaluate(np.array([[-2.5, 0], [0, 4], [0, 6]]))
    assert samples.margins == pytest.approx([0.5, 0.2, -0.2])
    assert samples.of_criterion(0).margins == pytest.approx([0.5, 1, 1])


def test_parts_reach_the_estimator():
    formula = evaluator_for(scenario_of(one), 10).evaluate(np.zeros((2, 2)))
    assert set(formula.parts[0].tolist()) == {10, 8.5, 7, 5.5, 4}
    parts = np.array([[1, 2.0], [np.nan, -1], [np.nan, 1]])
    samples = evaluator_for(normal_scenario(lambda x: parts[x[:, 0].round().astype(int)]), 10).evaluate(
        np.array([[0.0, 0], [1, 0], [2, 0]])
    )
    assert (samples.margins[:2].tolist(), samples.faulty.tolist()) == ([1, -1], [False, False, True])
    np.testing.assert_array_equal(samples.parts[:2], parts[:2])


def test_replace_judges_by_the_new_criteria():
    assert replace(scenario_of(one), criteria="always(gap > 1)").margin(ROWS) == pytest.approx(LEAST_GAPS - 1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "needs a simulator"),
        ({"simulate": one, "margin": np.sum}, "not both"),
        ({"margin": np.sum, "criteria": {"a": "gap > 0"}}, "a margin has none"),
        ({"simulate": one, "criteria": {}}, "criteria must map"),
        ({"simulate": one, "criteria": {"a": 3}}, "formula as text"),
        ({"simulate": one, "criteria": {"a": "always(gap >)"}}, "criterion 'a' has a mistake"),
        ({"simulate": one, "criteria": dict.fromkeys(map(str, range(33)), "gap > 0")}, "too many"),
        ({"simulate": lambda start, pace: {}}, "one for each input"),
        ({"simulate": one, "severity": 0.5}, "formula of the outputs"),
        ({"simulate": one, "units": {"gap": 1}}, "units must map"),
    ],
)
def test_a_wrong_declaration_is_refused(options, message):
    with pytest.raises(ConfigError, match=message):
        Scenario("test", INPUTS, **options)


@pytest.mark.parametrize(
    ("scenario", "message"),
    [
        (scenario_of(one, "always(gapp > 0)"), "could be judged.*'clear'.*gap"),
        (scenario_of(one, "gap > 0"), "always"),
        (scenario_of(one, "always[0, 8](gap > 0)"), "could be judged"),
        (scenario_of(one, lambda out: out["gapp"]), "KeyError"),
        (scenario_of(lambda inputs: None), "`return` missing"),
        (scenario_of(lambda inputs: inputs[:, 0]), "by name"),
        (scenario_of(lambda inputs: {"gap": many(inputs)["gap"].T}, vectorized=True), "a row for each call"),
        (Scenario("test", INPUTS, simulate=one), "no criteria"),
        (scenario_of(lambda x: {"speed": 9.0} if x["start"] > 10 else {}, "speed < 8"), "in some calls only"),
        (scenario_of(lambda inputs: {"speed": [1, [9, 9]]}, "speed < 8"), "no number, flag, label or signal"),
    ],
)
def test_a_mistake_ends_the_run_at_its_first_calls(scenario, message):
    with pytest.raises(ConfigError, match=message):
        harness.run(scenario, budget=1000)


def with_values(inputs):
    gap = many(inputs)["gap"]
    return many(inputs) | {"last": gap[:, -1], "near": gap[:, -1] < 1, "close": gap < 1}


FOR_ONE_CALL = {
    "reduced beside a number": lambda gap, speed: gap.max() - 3 * speed,
    "as a flag": lambda gap, speed: gap.max() > 3 * speed,
    "sliced": lambda gap, speed: gap[:2].min() - speed,
    "a signal less a number": lambda gap, speed: gap - speed,
    "several": lambda last, speed: [last, speed - 2],
    "numbers in a list": lambda last, speed, start: np.max([last, speed]) - start / 2,
    "flags": lambda near, close: ~near & (~close).all(),
    "arithmetic": lambda last, near: np.where(~near, np.sqrt(abs(last)), -1),
}


@pytest.mark.parametrize("count", [1, 2, 4, 5])
@pytest.mark.parametrize("name", FOR_ONE_CALL)
def test_a_function_for_one_call_never_mixes_the_calls_of_a_batch(name, count):
    def alone(inputs):
        outputs = with_values({name: np.array([each]) for name, each in inputs.items()})
        return {name: each if name == "time" else each[0] for name, each in outputs.items()}

    expected = scenario_of(alone, FOR_ONE_CALL[name]).margin(ROWS[-count:])
    assert scenario_of(with_values, FOR_ONE_CALL[name], vectorized=True).margin(ROWS[-count:]) == pytest.approx(
        expected
    )


@pytest.mark.parametrize(
    "severity",
    [
        lambda gap, speed: gap.max() * speed,
        lambda gap, speed: gap[:, 0].max() * speed,
        lambda gap, speed: np.column_stack([gap, gap]).max(axis=1) * speed,
    ],
)
def test_a_severity_depends_on_its_own_call_alone(severity):
    scenario = Scenario("test", INPUTS, simulate=many, vectorized=True, criteria="speed < 0", severity=severity)
    assert scenario.margin.judged(ROWS).details.severity == pytest.approx(ROWS[:, 0] * ROWS[:, 1])


def test_arithmetic_on_numbers_runs_once_for_a_batch():
    seen = []
    scenario_of(with_values, lambda last: seen.append(last) or 2 * last, vectorized=True).margin(ROWS)
    assert len(seen) == 1


def test_a_function_of_a_frame_can_read_inputs_and_the_index():
    scenario = scenario_of(FORMS["indexed frame"][0], lambda out: out["gap"][out["time"] < 0.6] - out["start"].max())
    assert scenario.margin(ROWS) == pytest.approx(-0.5 * ROWS[:, 1])


def test_failures_that_all_cost_nothing_leave_room_for_one_that_does():
    scenario = Scenario("test", INPUTS, simulate=many, vectorized=True, criteria="speed < 4", severity="start > 20")
    severity = harness.run(scenario, estimator="naive_mc", budget=200).severity
    assert severity.value == 0 < severity.interval[1]


@pytest.mark.parametrize("as_signal", [False, True])
@pytest.mark.parametrize(
    ("label", "quoted", "is_judged"),
    [("CRASH", "crash", False), ("crash  ", "crash", False), ("cruise", "crash", True), ("G", "g", True)],
)
def test_a_label_that_is_spelt_otherwise_than_in_the_formula_is_not_safe(label, quoted, is_judged, as_signal):
    outputs = {"mode": ["idle", label] if as_signal else label}
    scenario = scenario_of(lambda inputs: outputs, f"{'always' * as_signal}(mode != '{quoted}')")
    assert (scenario.margin(ROWS) > 0).tolist() == [is_judged] * len(ROWS)


@pytest.mark.parametrize("vectorized", [False, True])
def test_a_flag_can_be_compared_by_is(vectorized):
    scenario = scenario_of(lambda x: {"hit": x["speed"] > 5}, lambda hit: hit is not True, vectorized=vectorized)
    assert scenario.margin(ROWS).tolist() == [1, -1, 1, 1, 1]


def test_a_flag_of_a_matrix_depends_on_its_own_call_alone():
    def simulate(inputs):
        return {"stress": inputs["speed"][:, None, None] * np.ones((2, 2))}

    scenario = scenario_of(simulate, lambda stress, start: stress.min() < start / 1.9, vectorized=True)
    assert scenario.margin(ROWS).tolist() == [1, -1, 1, 1, 1]
