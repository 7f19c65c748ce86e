import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import harness
from harness._scenario.formula import Formula, Kind

KINDS = {
    "speed": Kind(),
    "gap (m)": Kind(),
    "missed": Kind("flag"),
    "noise": Kind(steps=3),
    "road": Kind("label", labels=("dry", "wet")),
}
VALUES = {
    "speed": np.array([10.0, 20.0]),
    "gap (m)": np.array([5.0, 80.0]),
    "missed": np.array([0.0, 1.0]),
    "noise": np.array([[1.0, -4.0, 2.0], [0.5, 0.0, 1.0]]),
    "road": np.array(["dry", "wet"]),
}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("2 * speed + 1", [21, 41]),
        ("-speed ^ 2", [-100, -400]),
        ("2 ** 3 ** 2 / 2 / 4", [64, 64]),
        ("2 ^ -1 + 1e-1 + .4", [1, 1]),
        ("min(speed, 15, `gap (m)`)", [5, 15]),
        ("max(abs(noise)) + noise[2] + mean(noise * speed)", [6 - 10 / 3, 12]),
        ("0.9 - 0.3 * (road == 'wet')", [0.9, 0.6]),
        ("5 < speed < 15", [1, 0]),
        ("not missed and speed > 0 or speed > 100", [1, 0]),
        ('road != "dry" implies speed > 30', [1, 0]),
        ("noise[-1] + noise[-3]", [3, 1.5]),
        ("sum(noise > 0) + cos(pi)", [1, 1]),
    ],
)
def test_values(text, expected):
    formula = Formula(text, "a test")
    formula.require("number", KINDS, [])
    assert np.broadcast_to(formula(VALUES), 2) == pytest.approx(expected)


numbers = st.recursive(
    st.sampled_from(["speed", "2.0", "0.5", "3.0"]),
    lambda inner: st.one_of(
        st.builds("{} {} {}".format, inner, st.sampled_from("+-*"), inner),
        st.builds("({}) / (1 + abs({}))".format, inner, inner),
        st.builds("-({})".format, inner),
        st.builds("max({}, {})".format, inner, inner),
    ),
    max_leaves=8,
)
conditions = st.recursive(
    st.builds("{} {} {}".format, numbers, st.sampled_from(["<", "<=", ">", ">=", "==", "!="]), numbers),
    lambda inner: st.one_of(
        st.builds("{} {} {}".format, inner, st.sampled_from(["and", "or"]), inner),
        st.builds("not {}".format, inner),
        st.builds("({})".format, inner),
    ),
    max_leaves=4,
)


@settings(max_examples=150, deadline=None, derandomize=True)
@given(st.one_of(numbers, conditions))
def test_precedence_is_pythons(text):
    expected = [float(eval(text, {"speed": speed})) for speed in VALUES["speed"]]
    assert np.broadcast_to(Formula(text, "a test")(VALUES), 2) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "place", "message"),
    [
        ("speed > 0 and sped < 5", 15, "Did you mean 'speed'"),
        ("gap > 0", 1, "needs `backticks`"),
        ("road == 'icy'", 9, "never 'icy'"),
        ("road == 'Wet'", 9, "Did you mean 'wet'"),
        ("road == wet", 9, "Put a label in quotes"),
        ("road > 1", 1, "label can only be compared"),
        ("sqr(speed) > 1", 1, "Did you mean 'sqrt'"),
        ("speed = 3", 7, "Compare with =="),
        ("speed > 1 && speed < 2", 11, "Write `and`"),
        ("speed > 1,5", 10, "decimal point"),
        ("(speed > 1", 11, "ends too soon"),
        ("speed and missed", 1, "a condition is needed"),
        ("noise > 0", 1, "each step"),
        ("noise[3] > 0", 1, "from 0 to 2"),
        ("noise[-4] > 0", 1, "from 0 to 2"),
        ("noise[1.5] > 0", 1, "whole number"),
        ("noise[k] > 0", 7, "whole number"),
        ("speed > 0 and always(noise > 0)", 15, "for criteria and severity"),
        ("missed until speed > 0", 1, "for criteria and severity"),
        ("always[-1, 2](missed)", 7, "looks ahead"),
        ("always[inf, inf](missed)", 7, "finite time"),
        ("missed until[2, 1] missed", 13, "ends before it starts"),
        ("eventually[0, speed](missed)", 11, "two numbers of seconds"),
        ("eventually[0, 2 s](missed)", 17, "two numbers of seconds"),
        ("eventually[8](missed)", 13, "two numbers of seconds"),
        ("always missed implies eventually speed > 0", 1, "Write always(...)"),
        ("not eventually (missed) or always missed until missed", 28, "covers the `until`"),
        ("later > 0", 1, "Move it further up"),
        ("__import__('os').system('true')", 17, "cannot come here"),
    ],
)
def test_a_mistake_is_shown_at_its_place(text, place, message):
    with pytest.raises(harness.ConfigError, match=f"at character {place}\\.") as caught:
        Formula(text, "a test").require("condition", KINDS, ["later"])
    _, shown, pointer, problem = str(caught.value).splitlines()
    assert message in problem and shown.strip() == text and pointer.index("^") == shown.index(text) + place - 1


@pytest.mark.parametrize(
    ("text", "message"),
    [("1+" * 10**6 + "1", "characters long"), ("-" * 1500 + "1", "deep"), ("abs(" * 300 + "1" + ")" * 300, "deep")],
    ids=["long", "signs", "calls"],
)
def test_limits(text, message):
    with pytest.raises(harness.ConfigError, match=message):
        harness.Scenario("x", {"a": stats.norm(), "b": text}, np.sum)


def test_a_long_flat_sum_is_not_deep():
    assert Formula("+".join(["1"] * 900), "a test")({}) == 900


@pytest.mark.parametrize(
    ("text", "bracketed"),
    [
        ("always gap > 0", "always(gap > 0)"),
        ("always eventually[0,2] not a", "always(eventually[0, 2](not a))"),
        ("always[0, inf] a and eventually b", "(always(a)) and (eventually(b))"),
        ("(always a) implies b", "always(a) implies b"),
        ("not a until[1, 2] b > 0 and c", "((not a) until[1, 2] (b > 0)) and c"),
        ("a until b until c", "a until (b until c)"),
        ("eventually(a) * 2", "(eventually(a)) * 2"),
        ("always_on until eventually_off", "(always_on) until (eventually_off)"),
    ],
)
def test_the_reach_of_temporal_operators(text, bracketed):
    assert Formula(text, "a test").tree == Formula(bracketed, "a test").tree
