import itertools
from contextlib import closing

import numpy as np
import pytest
from scipy import stats

import harness
from harness._kit.probe import Probe
from harness._kit.scenario_checks import suite_for

TIME = np.linspace(0, 1, 5)
CRITERIA = {"no_crash": "always(gap > 0)", "no_burst": "pressure < 1e9"}  # the second is never the least
JUDGED, ALONE, SEVERITY = "can judge each criterion", "treats each row alone", "can compute its severity"


def simulate(inputs):
    """For one call, or for a batch."""
    speed, start = np.asarray(inputs["speed"]), np.asarray(inputs["start"])
    return {"time": TIME, "gap": start[..., None] - speed[..., None] * TIME, "pressure": 1e6 * speed}


def with_pressure(change):
    return lambda inputs: simulate(inputs) | {"pressure": change(simulate(inputs)["pressure"])}


def remarks(**changes):
    """The mark and the message of each check that is not ok."""
    inputs = {"speed": stats.norm(25, 2.5), "start": stats.lognorm(0.2, scale=60)}
    options = {"simulate": simulate, "criteria": CRITERIA, "severity": "pressure / 1e9", "units": {"gap": "m"}}
    probe = Probe(harness.Scenario("mine", inputs, **options | changes))
    with closing(probe.simulator):
        lines = list(suite_for(probe).tried_on(probe))
    assert not any("x[:" in line.message for line in lines)
    return {line.check: (line.mark, line.message) for line in lines if line.mark != "ok"}


@pytest.mark.parametrize("vectorized", [False, True])
def test_a_sound_simulation_passes_without_remark(vectorized):
    assert not remarks(vectorized=vectorized, monotone={"speed": +1, "start": -1})


@pytest.mark.parametrize(
    ("changes", "check", "hints"),
    [
        ({"simulate": lambda x: x[0]}, "returns outputs by name", ["inputs['speed']"]),
        ({"simulate": lambda inputs: None}, "returns outputs by name", ["`return` missing"]),
        (
            {"simulate": lambda inputs: simulate(inputs) if inputs["speed"] > 0 else {}, "vectorized": True},
            "returns outputs by name",
            ["Drop vectorized=True"],
        ),
        (
            {"criteria": {"broken": "speed < 0", "misspelt": "always(gpa > 0)", "long": "always[0, 9](gap > 0)"}},
            JUDGED,
            ["Did you mean 'gap'", "ends before the window [0, 9]"],
        ),
        ({"criteria": {"own": lambda outputs: outputs["gpa"]}}, JUDGED, ["'own'", "KeyError"]),
        (
            {"simulate": with_pressure(lambda pressure: pressure * np.random.default_rng().uniform(1, 9))},
            "is repeatable",
            ["margin for 'no_burst'", "parameter `seed` "],
        ),
        ({"simulate": with_pressure(np.sort), "vectorized": True}, ALONE, ["for 'no_burst' depends on the order"]),
        ({"simulate": with_pressure(lambda each: each * len(each)), "vectorized": True}, ALONE, ["on the size"]),
        ({"monotone": {"speed": -1, "start": -1}}, "leaves monotone unrefuted", ["wrong for speed"]),
    ],
)
def test_a_mistake_is_named_in_the_terms_of_simulate(changes, check, hints):
    mark, message = remarks(**changes)[check]
    assert mark == "FAILED" and all(hint in message for hint in hints), message


def test_a_large_criterion_does_not_hide_the_noise_in_a_small_one():
    calls = itertools.count()
    found = remarks(simulate=lambda inputs: simulate(inputs) | {"gap": 30 + next(calls) + TIME})
    assert "margin for 'no_crash'," in found["is repeatable"][1]


@pytest.mark.parametrize(
    ("changes", "check", "hint"),
    [
        ({"severity": "presure"}, SEVERITY, "Did you mean 'pressure'"),
        ({"severity": "presure", "criteria": "pressure < 1e9"}, SEVERITY, "Did you mean 'pressure'"),  # never broken
        ({"severity": lambda pressure: -pressure}, SEVERITY, "0 or more"),
        ({"criteria": CRITERIA | {"slow": "speed < 5"}}, "meets its criteria at likely inputs", "criterion 'slow'"),
        ({"units": {"gpa": "m", "speed": "m/s"}}, "has units for known names", "Did you mean 'gap'"),
        ({"criteria": CRITERIA | {"flag": lambda speed: speed < 40}}, "shows how near failure is", "for 'flag' was"),
    ],
)
def test_what_is_doubtful_is_a_note(changes, check, hint):
    found = remarks(**changes)
    assert list(found) == [check] and found[check][0] == "note" and hint in found[check][1]


def test_a_severity_may_be_undefined_for_calls_that_pass():
    assert not remarks(severity="sqrt(-min(gap))")
