"""One column's law, against the distribution that made the data."""

import numpy as np
import pytest
from scipy import stats

from .helpers import curve, fit_of


@pytest.mark.parametrize(
    ("truth", "decimals"),
    [
        (stats.norm(25, 2.5), 0),
        (stats.norm(1e9, 1e-2), 6),
        (stats.lognorm(0.5, scale=60), 1),
        (stats.gamma(2, scale=1), 1),  # rounding makes zeros
        (stats.gamma(0.5, scale=1), 1),  # and here more zeros than any other value
        (stats.t(3, -5), 4),
        (stats.weibull_min(1.5, scale=1e-12), 18),
    ],
)
def test_the_family_and_its_far_tail_are_recovered_from_rounded_values(rng, truth, decimals):
    fit = fit_of(truth.rvs(200_000, random_state=rng).round(decimals))
    assert (fit.declaration()["inputs"]["x"]["distribution"], fit.doubts) == (truth.dist.name, [])
    assert curve(fit).sf(truth.isf(1e-6)) == pytest.approx(1e-6, rel=0.45)  # errors are 3% to 10%


@pytest.mark.parametrize(
    ("shares", "parts"),
    [
        ([0.5, 0.3, 0.2], [stats.norm(-8, 1), stats.norm(0, 2), stats.norm(9, 0.5)]),
        ([0.6, 0.4], [stats.lognorm(0.5), stats.lognorm(0.4, scale=8)]),
    ],
)
def test_a_mixture_is_recovered(rng, shares, parts):
    counts = rng.multinomial(rows := 20_000, shares)
    best = curve(fit_of(np.concatenate([each.rvs(n, random_state=rng) for each, n in zip(parts, counts, strict=True)])))
    assert best.name == f"a mixture of {len(parts)} {parts[0].dist.name}"
    assert [each.weight for each in best.components] == pytest.approx(shares, abs=5 * 0.5 / rows**0.5)
    assert best.sf(parts[-1].isf(1e-4)) == pytest.approx(shares[-1] * 1e-4, rel=0.7)  # the error is 17%
    assert best.sf(best.isf(1e-9)) == pytest.approx(1e-9) and best.cdf(best.ppf(1e-9)) == pytest.approx(1e-9)


@pytest.mark.parametrize("sign", [1, -1])
def test_the_sign_ends_the_support_and_the_truncation_is_part_of_the_likelihood(rng, sign):
    declared = fit_of(sign * stats.truncnorm(-0.5, np.inf, 1, 2).rvs(50_000, random_state=rng)).declaration()
    law = declared["inputs"]["x"]
    assert (law["distribution"], law["within"]) == ("norm", sorted([0, sign * np.inf]))
    assert (law["loc"], law["scale"]) == pytest.approx((sign, 2), abs=0.13)  # 4.5 standard errors of loc


def test_stated_limits_replace_the_sign_and_a_cap(rng):
    values = rng.normal(4, 1, 2000).clip(0.1, 5)
    assert curve(fit_of(values)).support() == (0, 5)
    assert curve(fit_of(values, within={"x": (-np.inf, 9)})).support() == (-np.inf, 9)
    assert curve(fit_of(values, within={"x": (0.1, None)})).support() == (0.1, 5)


def test_exact_values_keep_their_share(rng):
    kind = rng.choice(3, rows := 5000, p=[0.2, 0.1, 0.7])
    *masses, rest = fit_of(np.choose(kind, [0, 1.5, rng.normal(size=rows).round(2)])).declaration()["inputs"]["x"][
        "mixture"
    ]
    assert {each["value"]: each["weight"] for each in masses} == pytest.approx({0: 0.2, 1.5: 0.1}, abs=0.025)
    assert rest["distribution"] == "norm" and "within" not in rest


def test_few_values_are_a_finite_law_unless_a_family_is_named(rng):
    limits = rng.choice([30, 50, 60, 70, 80, 100, 120, 130], 400).astype(float)
    shares = fit_of(limits).declaration()["inputs"]["x"]["values"]
    assert shares == pytest.approx({value: np.mean(limits == value) for value in set(limits)})
    assert curve(fit_of(limits, family="norm", columns=["x"])).name == "norm"
    assert "occur only once" in fit_of(np.r_[np.zeros(300), 1.7, 2.9]).doubts[0]


def test_weights_undo_the_oversampling_of_a_rare_mode(rng):
    values = np.r_[rng.normal(13, 2, 500), rng.normal(30, 2.5, 500)]
    fit = fit_of(values, weights=np.repeat([0.998, 0.002], 500))
    assert curve(fit).sf(30) == pytest.approx(0.001, rel=0.2)  # the error is 4%
    assert not any("too light" in doubt or "badly" in doubt for doubt in fit.doubts)


def test_a_forced_family_agrees_with_the_textbook_estimate(rng):
    values = rng.lognormal(1, 0.4, 500)
    parameters = curve(fit_of(values, family="lognorm")).components[0].parameters
    textbook = np.log(values).std(), np.exp(np.log(values).mean())
    assert list(parameters.values()) == pytest.approx(textbook, rel=0.015)  # half of the shape's standard error


def test_a_forced_family_is_shifted_to_cover_the_data(rng):
    for _ in range(8):
        values = rng.exponential(size=50) - 3
        assert curve(fit_of(values, family="expon")).support()[0] == pytest.approx(values.min(), abs=1e-5)


def test_a_support_ends_with_the_data_only_on_request_and_with_a_warning(rng):
    values = rng.uniform(2, 3, 2000)
    chosen = fit_of(values)
    assert curve(chosen).support() == (0, np.inf) and "--within" in " ".join(chosen.doubts)
    stated = fit_of(values, within={"x": (2, 3)}).declaration()["inputs"]["x"]
    assert stated == {"distribution": "uniform", "loc": 2, "scale": 1}
    for family in ("uniform", "beta"):
        forced = fit_of(values, family=family)
        assert curve(forced).support() == pytest.approx((2, 3), abs=0.01)
        assert sum("gets probability 0" in doubt for doubt in forced.doubts) == 2


@pytest.mark.parametrize(
    ("spoil", "family", "doubt"),
    [
        (lambda x: np.where(x > 2.5, 2 * x, x), "norm", "upper tail of 'x' is too light"),
        (lambda x: np.where(x < -3, -999, x), None, "If it stands for a missing value"),
        (lambda x: x[x < 2], "norm", "upper tail of 'x' is too heavy"),
        (lambda x: x + 4 * np.sign(x), "norm", "fits 'x' badly"),
        (lambda x: np.r_[x + 10, -0.1], "norm", "--within x=-inf:"),
        (lambda x: x[:200] / x[200:400], None, "once in a million"),
        (lambda x: np.quantile(x, (np.arange(50) + 0.5) / 50), None, "does not settle the tails"),
    ],
)
def test_a_poor_fit_is_doubted(rng, spoil, family, doubt):
    assert doubt in " ".join(fit_of(spoil(rng.standard_normal(10_000)), family=family).doubts)
