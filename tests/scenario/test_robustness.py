import operator
import pickle
from functools import cache
from math import inf, isnan, nan

import banquo
import banquo.operators
import cloudpickle
import numpy as np
import pytest
import tidystl
from hypothesis import given, settings
from hypothesis import strategies as st

import harness
from harness._scenario.formula import Formula
from harness._scenario.outputs import Outputs, Signal
from harness._scenario.robustness import TINY, Criterion, Quantity


def batch(*calls, labels=None):
    """A list is a signal. The padding is hostile, so that a leak shows."""
    values, signals = {}, {}
    for name in dict.fromkeys(name for call in calls for name in call):
        own = [call.get(name) for call in calls]
        if any(isinstance(each, list) for each in own):
            signal = Signal.stacked([column(each or []) for each in own])
            padding = np.arange(signal.samples.shape[1]) >= signal.lengths[:, None]
            signal.samples[padding] = np.resize([-1e9, nan, 1e9], padding.sum())
            signals[name] = signal
        else:
            values[name] = column(own)
    return Outputs(len(calls), values, signals, labels or {})


def column(items):
    return np.array(items, object if any(isinstance(each, str) for each in items) else float)


def criterion(text, most_parts=256):
    return Criterion(Formula(text, "a test"), most_parts)


# Random formulas, as nested tuples, and their meaning by brute force

RELATIONS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge, "==": operator.eq}
RELATIONS["!="] = operator.ne
TERMS = {
    "x": lambda call, at: call["x"][at],
    "y": lambda call, at: call["y"][at],
    "abs(x)": lambda call, at: abs(call["x"][at]),
    "y - k": lambda call, at: call["y"][at] - call["k"],
    "k": lambda call, at: call["k"],
}
TEMPORAL = ("always", "eventually", "until")
bounded = st.tuples(st.sampled_from([0, 0, 0.25, 1]), st.sampled_from([0, 0.5, 1, 2])).map(lambda w: (w[0], sum(w)))
any_window = st.one_of(bounded, st.sampled_from([(0, inf), (0, inf), (1, inf)]))
seeds = st.integers(0, 2**32)


def formulas(atoms, windows, temporal=TEMPORAL):
    def timed(inner):
        return st.one_of(st.tuples(st.just(each), windows, *[inner] * (1 + (each == "until"))) for each in temporal)

    def logical(inner):
        joins = st.sampled_from(["and", "or", "implies"])
        return st.tuples(joins, inner, inner) | st.tuples(st.just("not"), inner)

    outer = timed(st.recursive(atoms, lambda inner: timed(inner) | logical(inner), max_leaves=4))
    return outer | logical(outer)


comparisons = st.tuples(st.sampled_from(list(RELATIONS)), st.sampled_from(list(TERMS)), st.sampled_from([-1, 0, 1, 2]))
atoms = st.one_of(comparisons, comparisons.map(tuple), st.just(("on",)))
plain = st.tuples(st.sampled_from([">=", "<="]), st.sampled_from(["x", "y"]), st.sampled_from([0, 1]))


def text_of(node):
    kind, *rest = node
    if kind in RELATIONS or kind == "on":
        return f"{rest[0]} {kind} {rest[1]}" if rest else kind
    if kind in TEMPORAL:
        kind += "[{}, {}]".format(*rest.pop(0))
    parts = [f"({text_of(each)})" for each in rest]
    return f" {kind} ".join(parts) if len(parts) == 2 else f"{kind} {parts[0]}"


def brute_force(formula, call):
    time = call["time"]

    @cache
    def bounds(node, at):
        kind, *rest = node
        if kind == "on":
            return (-inf, inf) if isnan(flag := call["on"][at]) else (inf if flag else -inf,) * 2
        if kind in RELATIONS:
            if isnan(value := TERMS[rest[0]](call, at)):
                return -inf, inf
            size = inf if kind in ("==", "!=") and value == rest[1] else max(abs(value - rest[1]), TINY)
            return (size if RELATIONS[kind](value, rest[1]) else -size,) * 2
        if kind == "not":
            return tuple(-each for each in reversed(bounds(rest[0], at)))
        if kind == "implies":
            return bounds(("or", ("not", rest[0]), rest[1]), at)
        if kind in ("and", "or"):
            return tuple(map(min if kind == "and" else max, bounds(rest[0], at), bounds(rest[1], at)))
        if kind == "always":
            return bounds(("not", ("eventually", rest[0], ("not", rest[1]))), at)
        (start, end), goal = rest[0], rest[-1]

        def held(stop, side):
            return min([bounds(rest[1], each)[side] for each in range(at, stop) if kind == "until"], default=inf)

        inside = [each for each in range(at, len(time)) if start <= time[each] - time[at] <= end]
        low, high = (max([min(bounds(goal, j)[side], held(j, side)) for j in inside], default=-inf) for side in (0, 1))
        if not inside:
            high = held(sum(each < time[at] + start for each in time), 1)
        elif time[-1] < time[at] + end < inf:
            high = max(high, held(len(time), 1))
        return low, high

    low, high = bounds(formula, 0)
    read = [name for name in Formula(text_of(formula), "").names if name != "inf"] if call.get("holes") else []
    if high < 0:
        return 0.0 if high == -TINY else high
    return low if low > 0 and not any(np.isnan(call[name]).any() for name in read) else nan


def random_call(rng, length, holes=False):
    """Times in quarters and values in halves, which are exact, and tie often."""
    call = {
        "time": rng.choice([0, 0.25, 0.25, 0.5, 0.5, 1.5], length).cumsum(),
        "x": rng.choice([*np.arange(-2, 3, 0.5), inf], length),
        "y": rng.integers(-3, 6, length) / 2,
        "on": rng.integers(0, 2, length).astype(float),
    }
    if holes:
        call[rng.choice(["x", "y", "on"])][rng.integers(length)] = nan
    return {name: each.tolist() for name, each in call.items()} | {"k": rng.integers(-2, 3) / 2, "holes": holes}


@settings(max_examples=80, deadline=None, derandomize=True)
@given(formulas(atoms, any_window), seeds, st.sampled_from([1, 2, 7, 256]))
def test_agrees_with_brute_force(formula, seed, most_parts):
    rng, judge = np.random.default_rng(seed), criterion(text_of(formula), most_parts)
    calls = [random_call(rng, rng.integers(1, 16), holes=row > 9) for row in range(12)]
    judgement, expected = judge(batch(*calls)), np.array([brute_force(formula, call) for call in calls])
    np.testing.assert_array_equal(judgement.margins, expected)
    assert sorted(judgement.causes) == np.flatnonzero(np.isnan(expected)).tolist()
    assert judgement.parts.shape == (12, judge.width) and judge.width <= most_parts
    np.testing.assert_array_equal(judgement.parts.min(axis=1), expected.astype(np.float32), strict=True)
    np.testing.assert_array_equal(judge(batch(calls[0])).parts[0], judgement.parts[0])


@settings(max_examples=50, deadline=None, derandomize=True)
@given(formulas(atoms, bounded), seeds)
def test_a_longer_trace_never_flips_a_verdict(formula, seed):
    call = random_call(np.random.default_rng(seed), 24)
    stops = [*(np.flatnonzero(np.diff(call["time"])) + 1), 24]
    prefixes = [
        {name: each[:stop] if isinstance(each, list) else each for name, each in call.items()} for stop in stops
    ]
    margins = criterion(text_of(formula))(batch(*prefixes)).margins
    decided = margins[np.isfinite(np.sign(margins)).cumsum() > 0]
    assert not np.isnan(decided).any() and len(set(decided > 0)) <= 1
    assert (abs(decided[1:]) >= abs(decided[:-1])).all()


# The oracles interpolate, or pad the end, so they get windows that end on samples, and traces that outlast them.

whole = st.sampled_from([(0, 1), (0, 3), (1, 2), (2, 4)])


def even_traces(seed):
    x, y = np.random.default_rng(seed).normal(0.5, 1, (2, 3, 40))
    time = np.arange(40.0)
    return time, x, y, batch(*({"time": [*time], "x": [*one], "y": [*other]} for one, other in zip(x, y, strict=True)))


def inclusive(node):
    """tidystl's `a until b` needs `a` at the sample where `b` is met, too."""
    kind, *rest = node
    if kind in RELATIONS:
        return node
    rest = [each if kind in TEMPORAL and at == 0 else inclusive(each) for at, each in enumerate(rest)]
    return (kind, *rest[:2], ("and", *rest[1:])) if kind == "until" else (kind, *rest)


def for_tidystl(node):
    kind, *rest = node
    if kind == "implies":
        return for_tidystl(("or", ("not", rest[0]), rest[1]))
    if kind in RELATIONS:
        return text_of(node)
    if kind in TEMPORAL:
        kind = {"always": "G", "eventually": "F", "until": "U"}[kind] + "[{},{}]".format(*rest.pop(0))
    parts = [f"({for_tidystl(each)})" for each in rest]
    return f" {kind} ".join(parts) if len(parts) == 2 else f"{kind} {parts[0]}"


@settings(max_examples=25, deadline=None, derandomize=True)
@given(formulas(plain, whole), seeds)
def test_agrees_with_tidystl(formula, seed):
    time, x, y, named = even_traces(seed)
    signal = tidystl.Signal.from_dict(times=time, values={"x": x, "y": y})
    expected = tidystl.robustness(tidystl.parse(for_tidystl(formula)), signal)[:, 0]
    assert criterion(text_of(inclusive(formula)))(named).margins == pytest.approx(expected)


def for_banquo(node):
    kind, *rest = node
    if kind in RELATIONS:
        sign = 1.0 if kind == "<=" else -1.0
        return banquo.Predicate({rest[0]: sign}, sign * rest[1])
    build = getattr(banquo.operators, kind.title())
    if kind in TEMPORAL:
        return build.with_bounds(rest[0], for_banquo(rest[1]))
    return build(*map(for_banquo, rest))


@settings(max_examples=25, deadline=None, derandomize=True)
@given(formulas(plain, st.sampled_from([(0, 1), (0, 3), (0, 4)]), TEMPORAL[:2]), seeds)
def test_agrees_with_banquo(formula, seed):
    """It has no `until`, and cannot negate a window that starts past the end of the trace."""
    time, x, y, named = even_traces(seed)
    states = [{t: {"x": x[row, at], "y": y[row, at]} for at, t in enumerate(time)} for row in range(len(x))]
    expected = [banquo.evaluate(for_banquo(formula), banquo.Trace(each)) for each in states]
    assert criterion(text_of(formula))(named).margins == pytest.approx(expected)


# Edge cases. A text stands for a NaN with that cause.

CALL = {
    "time": [0, 1, 2, 3],
    "gap": [5, 3, 2, 4],
    "ttc": [inf, inf, 2, inf],
    "holed": [1, nan, -2, 1],
    "brake": [0, 0, 1, 1],
    "mode": ["cruise", "cruise", "stop", "stop"],
    "noise": [0.5, -1.5],
    "road": "wet",
    "mass": 2,
    "lost": nan,
}
OTHER = {name: [7] * 9 if isinstance(each, list) else 7 for name, each in CALL.items()} | {"absent": [1] * 6}


def check(text, call, expected, judge=None):
    """Alone, and beside a call of other lengths and types, which must change nothing."""
    for calls in ([call], [call, OTHER]):
        named = batch(*calls, labels={"road": ("dry", "wet")})
        if judge:
            values, causes = judge(Formula(text, "a test"))(named)
        else:
            judgement = criterion(text)(named)
            values, causes = judgement.margins, judgement.causes
        if isinstance(expected, str):
            assert isnan(values[0]) and expected in causes[0]
        else:
            assert values[0] == expected and 0 not in causes


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("always gap >= 2", TINY),
        ("always(gap > 2)", 0),
        ("not always(gap > 2)", TINY),
        ("1e-300 > 0", TINY),
        ("always(ttc > 0.5)", 1.5),
        ("always(ttc >= ttc)", TINY),
        ("always(ttc > ttc)", 0),
        ("mass == 2", inf),
        ("mass == 5", -3),
        ("mass != 5", 3),
        ("ttc[0] == inf", inf),
        ("eventually(brake)", inf),
        ("always(gap)", "other than 0 or 1"),
        ("always(mode == 'stop' implies gap < 4.5)", 0.5),
        ("mode[-1] == 'stop' and road != 'dry'", inf),
        ("road == 'Wet'", "Did you mean 'wet'"),
        ("road == wet", "Put a label in quotes"),
        ("road == 1", "label on one side"),
        ("always(gap != 'far')", "label on one side"),
        ("road > 1", "holds a label"),
        ("max(mode) > 1", "holds a label"),
        ("gap > 0", "always(...)"),
        ("gap > 9 and always(gap > 0)", "always(...)"),
        ("always(holed > -5)", "'holed' is missing or holds a NaN"),
        ("always(holed > 0)", -2),
        ("eventually(holed > 0)", "NaN"),
        ("eventually(holed > 5)", "NaN"),
        ("min(holed) > 0", -2),
        ("min(holed) > -5", "NaN"),
        ("max(holed) < 0", -1),
        ("min(mass, lost) > 3", -1),
        ("max(mass, lost) > 1", "'lost'"),
        ("mass > 0 or lost > 0", "'lost'"),
        ("not lost > 0", "'lost'"),
        ("lost != 0", "'lost'"),
        ("lost ^ 0 > 0", "'lost'"),
        ("holed[0] > 0", 1),
        ("mass > 0 or sqrt(-mass) > 0", "arithmetic"),
        ("always(ttc - ttc < 1)", "arithmetic"),
        ("mass > 3 and gapp > 0", -1),
        ("always(gapp > 0)", "Did you mean 'gap'"),
        ("always(absent > 0)", "'absent'"),
        ("always(absent > 0 and gap > 3)", -1),
        ("absent > 0 and mass > 3", -1),
        ("max(absent) < 1", "'absent'"),
        ("always(gap > noise)", "different numbers of samples"),
        ("always(noise < 9)", "'noise' and 'time'"),
        ("always(gap > max(abs(noise)))", 0.5),
        ("always[0, 9](gap > 0)", "Record longer"),
        ("always[0, 9](gap > 3)", -1),
        ("always[5, inf](gap > 0)", "Record longer"),
        ("eventually[0, 9](gap < 3)", 1),
        ("eventually[0, 9](gap < 1)", "Record longer"),
        ("always[1.2, 1.8](gap > 0)", "between two samples"),
        ("always(brake implies eventually[0, 2](gap < 3))", "Bound the outer operator"),
        ("eventually[0, 9](brake) and always(eventually[0, 2](gap < 3))", "Bound the outer operator"),
        ("always[0, 1](eventually[0, 2](gap < 3))", 1),
        ("gap > 2.5 until brake", 0.5),
        ("gap > 4 until[0, 9] gap > 9", -2),
    ],
)
def test_criteria(text, expected):
    check(text, CALL, expected)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("max(gap) + min(gap) + mean(noise) + sum(brake)", 8.5),
        ("gap[0] - gap[-1] + noise[1]", -0.5),
        ("10 * eventually(brake) + always(brake) + (road == 'wet')", 11),
        ("sum(eventually[0, 1](brake))", 3),
        ("2 * pi", 2 * np.pi),
        ("gap", "Reduce it"),
        ("gap[4]", "too short"),
        ("gap[-99999999999999999999]", "too short"),
        ("mass[0]", "not a signal"),
        ("road", "holds a label"),
        ("max(holed)", "NaN"),
        ("always(holed > 0)", "NaN"),
        ("absent[-1]", "'absent'"),
        ("log(-mass)", "arithmetic"),
        ("always[0, 9](gap > 0)", "Record longer"),
    ],
)
def test_quantities(text, expected):
    check(text, CALL, expected, Quantity)


@pytest.mark.parametrize("time", [[0, 2, 1, 3], [0, nan, 2, 3], [0, 1, 2, inf], [-inf, 1, 2, 3], list("abcd")])
@pytest.mark.parametrize("text", ["always(gap > 3)", "always(brake until[0, 1] gap > 0)", "gap[-1] > 0"])
def test_bad_time(text, time):
    check(text, CALL | {"time": time}, "runs backward")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("always(gap > 1)", 1),
        ("always(eventually(gap > 3))", 1),
        ("always(mass > 1)", 1),
        ("always[0, 1](gap > 4)", "Record a signal named 'time'"),
        ("always(gap > 0 and noise < 9)", "different numbers of samples"),
    ],
)
def test_no_time(text, expected):
    check(text, {name: each for name, each in CALL.items() if name != "time"}, expected)


@pytest.mark.parametrize("kind", [np.float32, np.float64])
@pytest.mark.parametrize(("step", "end"), [(0.1, 1), (0.1, 8), (0.1, 100), (0.01, 8)])
def test_a_rounded_time_reaches_the_end_of_a_window(kind, step, end):
    time = [0, *np.full(round(end / step), step, kind).cumsum()]
    call = {"time": time, "left": list(range(len(time), 0, -1))}
    check(f"always[0, {end}](left > 0)", call, 1)
    check(f"eventually[{end}, {end}](left > 0)", call, 1)
    check(f"always[0, {end + step / 4}](left > 0)", call, "Record longer")


def test_a_clock_that_starts_far_from_zero_is_no_looser():
    call = {"time": list(1.7e9 + np.arange(6002) / 100), "left": list(range(6002, 0, -1))}
    check("always[0, 60](left > 0)", call, 2)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("always(sqr(gap) > 0)", "Did you mean 'sqrt'"),
        ("allways(gap > 0)", "Did you mean 'always'"),
        ("abs(gap, 1) > 0", "takes one value"),
        ("max(3) > 0", "takes a series"),
        ("min(gap)", "a condition is needed"),
        ("always(gap + 1)", "a condition is needed"),
        ("gap > 'far'", "label can only be compared"),
        ("gap + 1 == 'far'", "label can only be compared"),
        ("gap[0.5] > 0", "whole number"),
    ],
)
def test_mistakes_that_need_no_outputs(text, message):
    with pytest.raises(harness.ConfigError, match=message):
        criterion(text)


@pytest.mark.parametrize(
    ("text", "most_parts", "parts"),
    [
        ("always(gap > 1)", 4, [4, 2, 1, 3]),
        ("always(gap > 1)", 2, [2, 1]),
        ("always(gap > 1)", 6, [4, 4, 2, 2, 1, 3]),
        ("always[0.5, 6.5](gap > 2)", 4, [1, 0, 0, 0]),
        ("mass > 0 and always(1 < gap < 6)", 5, [2, 2, 1, 1, 2]),
        ("abs(mass) < 5", 9, [3, 7]),
        ("not (mass > 3 or eventually(gap < 1))", 3, [1, 2, 1]),
        ("mass > 0 and mass > 1 and mass < 9 and always(gap < 9)", 2, [1, 4]),
    ],
)
def test_parts(text, most_parts, parts):
    assert criterion(text, most_parts)(batch(CALL)).parts.tolist() == [parts]


def test_an_always_gives_at_most_64_parts():
    assert criterion("always(abs(gap) < 9) and eventually(brake)", 1000).width == 129


def test_parts_keep_their_sign_in_float32():
    parts = criterion("mass > 0")(batch(*({"mass": each} for each in (1e-300, 1e300, 0, -1e-300)))).parts
    assert (parts[:, 0] > 0).tolist() == [True, True, False, False]


def test_pickling_and_an_empty_batch():
    judge = pickle.loads(cloudpickle.dumps(criterion("always[0, 2](abs(gap) < 6)", 8)))
    assert judge(batch(CALL)).margins.tolist() == [1]
    assert judge(batch(CALL)[:0]).parts.shape == (0, 8)


def test_a_large_batch_keeps_its_rows_in_order():
    calls = [{"gap": [row + 1.0] * 20_000} for row in range(20)]
    calls[17]["gap"][5] = nan
    judgement = criterion("always(gap > 0)")(batch(*calls))
    np.testing.assert_array_equal(judgement.margins, [*range(1, 18), nan, 19, 20])
    assert list(judgement.causes) == [17]


def test_wide_windows_cost_no_more_than_the_trace():
    """Quadratic work would be 4e10 steps."""
    time = np.arange(400_000.0)
    named = Outputs(1, {}, {"time": Signal.stacked([time])})
    text = "always[0, 1e5](always[0, 1e5](time >= 0) until[1e5, 2e5] eventually[0, 9e4](time > 5))"
    assert criterion(text)(named).margins.tolist() == [TINY]
