"""`harness fit`, against the distributions that made the data."""

import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.image import imread
from scipy import stats

import harness
from harness._fit.columns import Column
from harness._fit.dependence import fit_copula
from harness._fit.fit import Fit
from harness._fit.marginals import ColumnFit
from harness.tables import reader
from tests.helpers import Q

ROWS = 4000
CORRELATION = -0.5


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def as_csv(columns):
    rows = zip(*columns.values(), strict=True)
    return "".join(",".join(map(str, row)).replace("nan", "") + "\n" for row in [columns, *rows])


def fitted(folder, content, wanted=(), **families):
    content = as_csv(content) if isinstance(content, dict) else content
    (folder / "data.csv").write_bytes(content.encode() if isinstance(content, str) else content)
    return Fit.of(folder / "data.csv", wanted, families)


def drives(rows):
    scores = np.random.default_rng(1).multivariate_normal([0, 0], [[1, CORRELATION], [CORRELATION, 1]], rows)
    return {"speed é": (25 + 2.5 * scores[:, 0]).round(2), "gap": (60 * np.exp(0.2 * scores[:, 1])).round(2)}


@pytest.fixture(scope="module")
def inputs_file(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fit")
    fit = fitted(folder, drives(ROWS), **{"speed é": "norm", "gap": "lognorm"})
    (folder / "inputs.yaml").write_text(fit.inputs_file(), encoding="utf-8")
    return folder / "inputs.yaml"


@pytest.mark.parametrize(
    ("truth", "decimals"),
    [
        (stats.norm(25, 2.5), 0),
        (stats.norm(1e9, 1e-2), 6),
        (stats.lognorm(0.5, scale=60), 1),
        (stats.gamma(2, scale=1), 1),  # rounding makes zeros
        (stats.t(3, -5), 4),
        (stats.weibull_min(1.5, scale=1e-12), 18),
    ],
)
def test_the_family_and_its_far_tail_are_recovered_from_rounded_values(rng, truth, decimals):
    fit = ColumnFit.of(Column("x", truth.rvs(200_000, random_state=rng).round(decimals)), None)
    assert (fit.best.family, fit.doubts) == (truth.dist.name, [])
    assert fit.distribution.sf(truth.isf(1e-6)) == pytest.approx(1e-6, rel=0.45)  # errors are 3% to 10%


def test_a_forced_family_agrees_with_the_textbook_estimate(rng):
    values = rng.lognormal(1, 0.4, 500)
    parameters = ColumnFit.of(Column("x", values), "lognorm").best.parameters
    textbook = np.log(values).std(), np.exp(np.log(values).mean())
    assert list(parameters.values()) == pytest.approx(textbook, rel=0.015)  # half of the shape's standard error


def test_a_forced_family_is_shifted_to_cover_the_data(rng):
    for _ in range(8):
        values = rng.exponential(size=50) - 3
        assert ColumnFit.of(Column("x", values), "expon").best.parameters["loc"] == pytest.approx(
            values.min(), abs=1e-5
        )


def test_a_support_ends_with_the_data_only_on_request_and_with_a_warning(rng):
    column = Column("x", rng.uniform(2, 3, 2000))
    chosen = ColumnFit.of(column, None)
    assert chosen.distribution.sf(3.1) > 0 < chosen.distribution.cdf(1.9) and "--family" in chosen.doubts[0]
    for family in ("uniform", "beta"):
        forced = ColumnFit.of(column, family)
        assert forced.distribution.support() == pytest.approx((2, 3), abs=0.01)
        assert sum("gets probability 0" in doubt for doubt in forced.doubts) == 2


@pytest.mark.parametrize(
    ("spoil", "family", "doubt"),
    [
        (lambda x: np.where(x > 2.5, 2 * x, x), "norm", "upper tail of 'x' is too light"),
        (lambda x: np.where(x < -3, -999, x), None, "lower tail of 'x' is too light"),
        (lambda x: x[x < 2], "norm", "upper tail of 'x' is too heavy"),
        (lambda x: np.maximum(x, 0), None, "is exactly 0"),
        (lambda x: x + 4 * np.sign(x), None, "fits 'x' badly"),
        (lambda x: np.quantile(x, (np.arange(50) + 0.5) / 50), None, "does not settle the tails"),
    ],
)
def test_a_poor_fit_is_doubted(rng, spoil, family, doubt):
    assert doubt in " ".join(ColumnFit.of(Column("x", spoil(rng.standard_normal(10_000))), family).doubts)


def test_the_copula_survives_skew_ties_and_gaps_and_drops_noise(rng):
    truth = np.array([[1, 0.6, -0.3, 0], [0.6, 1, 0, 0], [-0.3, 0, 1, 0], [0, 0, 0, 1]])
    scores = rng.multivariate_normal(np.zeros(4), truth, 40_000).T
    values = np.exp(3 * scores[0]), scores[1].round(), np.where(rng.random(40_000) < 0.3, np.nan, scores[2]), scores[3]
    copula = fit_copula([Column(str(index), each) for index, each in enumerate(values)])
    errors = (1 - truth**2) / np.sqrt(0.7 * 40_000)
    assert (np.abs(copula.correlation - truth) <= 4.5 * errors).all() and copula.doubts == []


@pytest.mark.parametrize(("truth", "zeros"), [(0.5, 0.8), (-0.5, 0.8), (0.7, 0.9), (0.9, 0.5)])
def test_the_copula_is_unbiased_when_both_columns_are_mostly_zero(rng, truth, zeros):
    scores = rng.multivariate_normal([0, 0], [[1, truth], [truth, 1]], 100_000).T
    first, second = np.maximum(scores - stats.norm.ppf(zeros), 0)
    assert fit_copula([Column("a", first), Column("b", second)]).correlation[0, 1] == pytest.approx(truth, abs=0.025)


def test_a_few_rows_that_are_not_zero_give_no_wild_correlation(rng):
    samples = np.maximum(rng.standard_normal((40, 2, 400)) - stats.norm.ppf(0.95), 0)
    copulas = [fit_copula([Column("a", first), Column("b", second)]) for first, second in samples]
    assert all(abs(each.correlation[0, 1]) < 0.6 for each in copulas)
    assert all("unsure" in " ".join(each.doubts) for each in copulas if each.correlation[0, 1] < 0)


def test_dependence_that_is_not_gaussian_is_doubted(rng):
    first, second = stats.multivariate_t(shape=np.eye(2), df=3).rvs(10_000, random_state=rng).T
    (doubt,) = fit_copula([Column("a", first), Column("b", second)]).doubts
    assert "not Gaussian" in doubt and "too low" in doubt


@settings(max_examples=25)
@given(st.integers(0, 10**6), st.integers(2, 40), st.integers(1, 3), st.floats(0, 0.6), st.integers(0, 3))
def test_the_copula_is_always_one_that_a_scenario_accepts(seed, size, rank, missing, decimals):
    rng = np.random.default_rng(seed)
    values = (rng.standard_normal((80, rank)) @ rng.standard_normal((rank, size))).round(decimals)
    values[rng.random(values.shape) < missing] = np.nan
    matrix = fit_copula([Column(str(index), each) for index, each in enumerate(values.T)]).correlation
    assert np.linalg.eigvalsh(matrix)[0] > 0 and (matrix == matrix.T).all() and (np.diag(matrix) == 1).all()


def test_columns_that_are_not_random_inputs_are_left_out_with_the_reason(tmp_path, rng):
    others = {
        "row": np.arange(100),
        "tripId": rng.integers(10**6, size=100),
        "logged": 1.7e9 + rng.random(100).cumsum(),
        "time": rng.random(100).cumsum(),
        "road": ["urban", "rural"] * 50,
        "lane": rng.integers(1, 6, 100),
        "limit": [130] * 100,
        "empty": [np.nan] * 100,
    }
    kept = {"reaction time": rng.lognormal(size=100), "sorted": np.sort(rng.normal(size=100))}
    fit = fitted(tmp_path, others | kept)
    assert [each.column.name for each in fit.columns] == list(kept)
    assert [note.split("'")[1] for note in fit.left_out] == list(others)
    assert "only 100 rows" in fit.doubts()[-1] and "Neighbouring rows" in fit.columns[1].notes()[-1]
    chosen = fitted(tmp_path, others | kept, ["sorted", "lane"])
    assert [each.column.name for each in chosen.columns] == ["sorted", "lane"]


CLEAN = as_csv(drives(40))
MEANS = ",".join(f"{each.mean():.1f}" for each in drives(40).values())
MASSES = "".join(f"{mass:,}\n" for mass in range(903, 1400, 13))


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(encoding) for encoding in ("utf-16", "utf-8-sig", "cp1252")),
        CLEAN.replace(",", ";").replace(".", ",").replace("\n", "\r\n"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace("\n", "\n,\n\n"),
        "Drives, May 2024,\n\n" + CLEAN,
        CLEAN.replace("gap\n", "gap\nm/s,m\n"),
        CLEAN.replace("\n", ',"Lee, A"\n'),
        CLEAN.replace("gap\n", "gap\nkm/h,metres\n"),
        "Vehicle,42\nDate,2024-03-01\nRate,10\n,\n" + CLEAN,
        "2024,\n" + CLEAN,
        "mode," + CLEAN.replace("\n", "\nmax,").removesuffix("max,"),
        "driver," + CLEAN.replace("\n", "\nAnn,", 39).replace("\n2", "\nMax,2").replace("\n3", "\nMax,3"),
        CLEAN.replace("gap\n", "gap\nNA,#N/A\n"),
    ],
    ids=range(15),
)
def test_a_spreadsheets_file_gives_the_clean_fit(tmp_path, content):
    families = {"speed é": "norm", "gap": "lognorm"}
    assert fitted(tmp_path, content, **families).inputs_file() == fitted(tmp_path, CLEAN, **families).inputs_file()


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (as_csv(drives(10)), [], "10 row(s), and a fit needs 20"),
        (CLEAN.replace("speed é", "gap"), [], "Two columns are called 'gap'"),
        (CLEAN + "20.5,>100\n", [], "Line 42 has '>100'"),
        (CLEAN + "20.5,inf\n", [], "Line 42 has 'inf'"),
        (CLEAN.replace("\n", ',"1,204.5"\n').replace('"1,204.5"', "range", 1), [], "separators of thousands"),
        (CLEAN + ",".join(f"{each.sum():.2f}" for each in drives(40).values()), [], "Line 42 holds the total"),
        (CLEAN.replace(".", ","), [], "decimal commas"),
        ("a,b\n" + "1,x\n" * 30, [], "No column can be fitted. 'a': it is constant"),
        (CLEAN, ["--column", "gaps"], "Did you mean 'gap'"),
        (CLEAN, ["--family", "gaps=norm"], "Did you mean 'gap'"),
        (CLEAN, ["--family", "gap=lognormal"], "Did you mean 'lognorm'"),
        (CLEAN, ["--out", "data.csv"], "ends in .yaml"),
        (CLEAN, ["--family", "norm", "--out", "data.csv/inputs.yaml"], "Cannot create"),
        ("id," + CLEAN.replace("\n", "\ne,").removesuffix("e,") + f"\nMean value,{MEANS}", [], "Line 43, labelled"),
        (CLEAN + ",".join(f"{each.sum():.2f}" for each in drives(40).values()) + "\n25,60", [], "Line 42 holds"),
        ("mass\tn\n" + MASSES.replace(",", ".").replace("\n", "\t4\n"), [], "decimals or thousands"),
        ("mass;n\n" + MASSES.replace("\n", ";4\n"), [], "decimals or thousands"),
        ("mass\n" + MASSES.replace(",", "."), [], "decimals or thousands"),
        *(
            ("id," + CLEAN.replace("\n", "\ne,").removesuffix("e,") + closing, [], "Line 42, labelled")
            for closing in ("Total,0,0", "Mean,21,40\nSD,1,2", "Grand total,25,40")
        ),
        (CLEAN.replace("gap\n", "gap\nmetres,seconds\n"), [], "or is the unit of 'speed é'"),
    ],
    ids=range(22),
)
def test_bad_input_is_explained_and_writes_nothing(cli, content, options, message):
    Path("data.csv").write_text(content, encoding="utf-8")
    code, _, errors = cli("fit", "data.csv", *options)
    assert (code, [path.name for path in Path().iterdir()]) == (2, ["data.csv"]) and message in errors


def test_a_file_over_the_limit_is_refused_unread(cli):
    with Path("huge.csv").open("wb") as stream:
        stream.truncate(reader.MAX_BYTES + 1)
    started = time.process_time()
    code, _, errors = cli("fit", "huge.csv")
    assert code == 2 and "limit is 1 GB" in errors and time.process_time() - started < 5


def test_the_command_writes_a_file_that_runs_and_never_overwrites_it(cli):
    names = [r"$\bad{x$", "null"]
    Path("my data.csv").write_text(as_csv(dict(zip(names, drives(500).values(), strict=True))))
    code, output, _ = cli("fit", "my data.csv", "--out", "fits/a.yaml")
    assert code == 0 and "1 in 100" in output and names[0] in output
    assert imread("fits/a.png").std() > 0.05
    written = Path("fits/a.yaml").read_bytes()
    code, _, errors = cli("fit", "my data.csv", "--out", "fits/a.yaml")
    assert (code, Path("fits/a.yaml").read_bytes()) == (2, written) and "never overwritten" in errors

    Path("margin.py").write_text("import json, sys\nprint(json.load(sys.stdin)['null'] - 1000)")
    program = "scenario.command=['{python}',-S,margin.py]"
    code, output, errors = cli(
        "scenario=command", program, "scenario.inputs=fits/a.yaml", "estimator=naive_mc", "budget=3"
    )
    assert code == 0, errors
    scenario = harness.scenarios.command(["{python}"], "fits/a.yaml")
    assert list(scenario.source.extents) == names and not scenario.independent


def test_a_run_on_fitted_inputs_meets_the_truth(inputs_file):
    scenario = harness.Scenario("fit", inputs_file, lambda x: 5 + np.log(x[:, 1] / 60) / 0.2 - (x[:, 0] - 25) / 2.5)
    result = harness.run(scenario, estimator="cross_entropy")
    distance = 5 / np.sqrt(2 - 2 * CORRELATION)
    error = np.sqrt((1 + distance**2 / 2) / ROWS)  # of a normal quantile, from its mean and deviation
    assert Q(distance + 4.5 * error) < result.estimate.value < Q(distance - 4.5 * error)


@pytest.mark.parametrize("estimator", ["lazy_lb", "cross_entropy", "splitting", "convex_bound", "tilted"])
def test_a_run_warns_only_of_failures_beyond_the_data(inputs_file, estimator):
    signs = {"speed é": 1, "gap": -1}
    for limit, beyond in ((37.0, True), (29.0, False)):
        summed = harness.SumOfTerms({"speed é": 1}, above=limit)
        scenario = harness.Scenario("fit", inputs_file, lambda x, limit=limit: limit - x[:, 0], convex=True)
        result = harness.run(replace(scenario, sum_of_terms=summed, monotone=signs), estimator=estimator, budget=2000)
        warnings = [warning for warning in result.warnings if "beyond the data" in warning]
        assert len(warnings) == beyond
        assert all("'speed é' is 37" in warning and "4,000 rows" in warning for warning in warnings)


def test_a_run_warns_of_a_combination_that_was_never_seen_and_repeats_the_fits_doubts(inputs_file, tmp_path):
    content = yaml.safe_load(inputs_file.read_bytes())
    content["fit"]["warnings"] = ["A doubt."]
    (path := tmp_path / "inputs.yaml").write_text(yaml.safe_dump(content, sort_keys=False))
    fast_and_far = harness.Scenario("fit", path, lambda x: np.maximum(31 - x[:, 0], 97 - x[:, 1]))
    *_, doubt, unseen = harness.run(fast_and_far, estimator="cross_entropy").warnings
    assert doubt.endswith("A doubt.") and "within its range" in unseen and "beyond the data" in unseen

    content["inputs"]["headway"] = content["inputs"].pop("gap")
    path.write_text(yaml.safe_dump(content))
    with pytest.raises(harness.ConfigError, match="lists 'gap', which is not an input"):
        harness.Scenario("fit", path, np.zeros)


SCENARIO = "# @package scenario\ndefaults:\n  - emergency_braking\nmedian_gap: 41  # m, écart\n"


@pytest.mark.parametrize(
    ("content", "code", "expected"),
    [
        *((SCENARIO.encode(encoding), 0, "median_gap: 41") for encoding in ("utf-16", "utf-8-sig", "cp1252")),
        (SCENARIO.replace("\n", "\r\n").replace("  ", "\t").encode(), 0, "median_gap: 41"),
        (SCENARIO.encode() + b"a: [1", 2, "mine.yaml. It is not plain YAML"),
    ],
    ids=range(5),
)
def test_hydra_reads_yaml_saved_on_windows(cli, content, code, expected):
    Path("own/scenario").mkdir(parents=True)
    Path("own/scenario/mine.yaml").write_bytes(content)
    outcome, output, errors = cli("--config-dir", "own", "scenario=mine", "--cfg", "job")
    assert outcome == code and expected in output + errors
