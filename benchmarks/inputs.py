"""How far a fitted tail is from the truth, whether the refits cover it, and whether figures under correlation do.

python -m benchmarks.inputs [tails] [refits] [correlated] [--samples N] [--table FILE [--weights COLUMN]]
"""

import argparse
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats
from scipy.special import ndtr, ndtri

import harness
from harness._fit.alternatives import Alternatives
from harness._fit.columns import Choice, Column
from harness._fit.doubts import FAR
from harness._fit.fit import Fit, Options
from harness._fit.gaussian_mixture import GaussianMixture
from harness._fit.law import Component, Curve

TRUTHS = [stats.norm(25, 2.5), stats.lognorm(0.2, scale=60), stats.gamma(3), stats.weibull_min(2), stats.t(5)]
FITS = 20  # of each truth
PROBLEMS = 40
DISTANCE = 4.5
CHANCES = np.array([1e-3, 1e-4, 1e-5, 1e-6])
NODES = np.linspace(-8, 8, 401)  # of a standard normal, for quadrature


def curve_of(declared: dict[str, Any]) -> Curve:
    """The law of a declaration that has no point mass."""
    parts = [dict(each) for each in declared.get("mixture", [declared | {"weight": 1}])]
    limits = max(tuple(each.pop("within", (-np.inf, np.inf))) for each in parts)
    return Curve(tuple(Component(each.pop("weight"), each.pop("distribution"), each) for each in parts), limits)


def mixed(family: str, *parts: dict[str, float]) -> Curve:
    return curve_of({"mixture": [{"distribution": family, **each} for each in parts]})


LAWS: dict[str, list[Any]] = {truth.dist.name: [truth] for truth in TRUTHS} | {
    "two modes": [mixed("norm", {"weight": 0.7, "loc": 13, "scale": 2}, {"weight": 0.3, "loc": 30, "scale": 2.5})],
    "a shoulder": [mixed("norm", {"weight": 0.8, "loc": 20, "scale": 2}, {"weight": 0.2, "loc": 25, "scale": 3})],
    "two log-normals": [
        mixed("lognorm", {"weight": 0.6, "s": 0.3, "scale": 1}, {"weight": 0.4, "s": 0.25, "scale": 3})
    ],
    "norm and lognorm at 0.6": [*TRUTHS[:2], 0.6],
    "gamma and Weibull at -0.3": [*TRUTHS[2:4], -0.3],
}


def fit_of(samples: list[np.ndarray]) -> Fit:
    columns = [Column(name, values, np.ones(len(values))) for name, values in zip("xy", samples, strict=False)]
    return Fit.of("sample", Choice(columns, [], []), Options())


def fitted_tails(rng: np.random.Generator) -> None:
    print("rows, right family, warned, off by over 10 times, of which unwarned and too low, 10% and 90% of the ratio")
    for rows in (200, 2000, 20_000):
        pairs = [(truth, fit_of([truth.rvs(rows, random_state=rng)])) for truth in TRUTHS for _ in range(FITS)]
        curves = [(truth, fit.columns[0].curves[0].best) for truth, fit in pairs]
        ratios = np.array([curve.sf(truth.isf(FAR)) / FAR for truth, curve in curves])
        warned = np.array([bool(fit.doubts) for _, fit in pairs])
        right = sum(curve.name == truth.dist.name for truth, curve in curves)
        off, unwarned = (ratios < 0.1) | (ratios > 10), (ratios < 0.1) & ~warned
        print(rows, right, warned.sum(), off.sum(), unwarned.sum(), *np.quantile(ratios, [0.1, 0.9]), flush=True)


def both_above(tails: list[np.ndarray], correlation: Any) -> np.ndarray:
    """The chance that two inputs both exceed levels whose own chances are `tails`, by quadrature."""
    if isinstance(correlation, dict):
        copula = GaussianMixture(
            *(np.array([each[key] for each in correlation["mixture"]]) for key in ("weight", "mean", "covariance"))
        )
    else:
        copula = GaussianMixture(np.ones(1), np.zeros((1, 2)), np.array([correlation or np.eye(2)]))
    levels = np.array([copula.latent(column, -ndtri(tail)) for column, tail in enumerate(tails)])
    total = np.zeros(len(tails[0]))
    for weight, mean, deviation, covariance in zip(
        copula.weights, copula.means, copula.deviations, copula.covariances, strict=True
    ):
        (first, second), rho = (levels - mean[:, None]) / deviation[:, None], covariance[0, 1] / deviation.prod()
        beyond = -ndtri(np.outer(ndtr(NODES), ndtr(-first)).clip(1e-300))  # the first, given that it is above its level
        given = ndtr((rho * beyond - second) / np.sqrt(1 - rho**2))
        total += weight * ndtr(-first) * np.average(given, axis=0, weights=stats.norm.pdf(NODES))
    return total


def known_problem(law: list[Any]) -> tuple[Callable[..., list[np.ndarray]], Callable[[dict[str, Any]], np.ndarray]]:
    """How to sample a law, and a declared model's chances of the failures whose true ones are `CHANCES`."""
    marginals, rho = law[:2], law[2] if len(law) > 1 else 0
    tails, matrix = CHANCES, [[1, rho], [rho, 1]]
    if len(law) > 1:
        grid = np.geomspace(1e-7, 0.4, 400)
        tails = np.exp(np.interp(np.log(CHANCES), np.log(both_above([grid, grid], matrix)), np.log(grid)))
    levels = [each.isf(tails) for each in marginals]

    def sample(rows: int, rng: np.random.Generator) -> list[np.ndarray]:
        ranks = ndtr(rng.multivariate_normal([0, 0], matrix, rows)).T
        return [each.ppf(rank) for each, rank in zip(marginals, ranks, strict=False)]

    def chances(model: dict[str, Any]) -> np.ndarray:
        own = [curve_of(model["inputs"][name]).sf(level) for name, level in zip("xy", levels, strict=False)]
        return own[0] if len(own) == 1 else both_above(own, model["correlation"])

    return sample, chances


def fit_range(fit: Fit, chances: Callable[[dict[str, Any]], np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """From the 2.5% to the 97.5% point of the refits, widened to hold the rivals."""
    fitted, alternatives = fit.declaration(), Alternatives.of(fit)
    refits, rivals = (
        [chances(fitted | each | {"inputs": fitted["inputs"] | each["inputs"]}) for each in entries]
        for entries in (alternatives.refits, alternatives.rivals)
    )
    ends = np.array([*np.quantile(refits, [0.025, 0.975], axis=0), *rivals])
    return ends.min(axis=0), ends.max(axis=0)


def refit_coverage(rng: np.random.Generator, samples: int) -> None:
    print(
        f"rows, law, share of {samples} ranges that held each of {CHANCES}, median top over truth at the first and last"
    )
    for rows in (300, 3000):
        held = []
        for name, law in LAWS.items():
            sample, chances = known_problem(law)
            low, high = np.array([fit_range(fit_of(sample(rows, rng)), chances) for _ in range(samples)]).swapaxes(0, 1)
            held.append(((low <= CHANCES) & (high >= CHANCES)).mean(axis=0))
            print(rows, name, held[-1].round(2), np.median(high / CHANCES, axis=0)[[0, -1]].round(1), flush=True)
        print(rows, "all", np.mean(held, axis=0).round(3), flush=True)


def real_table(path: Path, weights: str | None) -> None:
    """Sets draws from a table's fit beside its rows."""
    started = time.process_time()
    fit = Fit.of_file(path, Options(weights=weights))
    Alternatives.of(fit)
    print(f"{time.process_time() - started:.1f} s; input, then data / fit: mean, share of zeros, least, most")
    scenario = harness.Scenario("table", margin=lambda x: x[:, 0], **fit.declaration())
    draws = scenario.to_physical(np.random.default_rng(0).standard_normal((100_000, scenario.dimension)))
    for each, drawn in zip(fit.columns, draws.T, strict=True):
        values, shares = each.column.present(), each.column.weights[~np.isnan(each.column.values)]
        seen = np.average(values, weights=shares), np.average(values == 0, weights=shares), values.min(), values.max()
        fitted = drawn.mean(), np.mean(drawn == 0), drawn.min(), drawn.max()
        print(each.column.name, *(f"{a:.3g} / {b:.3g}" for a, b in zip(seen, fitted, strict=True)), sep=", ")


def correlated_plane(rng: np.random.Generator) -> harness.Scenario:
    """Three inputs whose dangers go together. It fails with probability Q(`DISTANCE`)."""
    signs, loadings = rng.choice([-1, 1], 3), rng.random((3, 3)) ** 2 + 0.5 * np.eye(3)
    loadings *= (signs / np.linalg.norm(loadings, axis=1))[:, None]
    weights = signs * rng.uniform(0.2, 1, 3)
    limit = DISTANCE * float(np.linalg.norm(weights @ loadings))
    return harness.Scenario(
        "plane",
        dict.fromkeys("abc", stats.norm()),
        lambda x: limit - x @ weights,
        monotone=dict(zip("abc", signs.tolist(), strict=True)),
        correlation=loadings @ loadings.T,
        sum_of_terms=harness.SumOfTerms(dict(zip("abc", weights, strict=True)), above=limit),
    )


def correlated_coverage(rng: np.random.Generator) -> None:
    truth, held = stats.norm.sf(DISTANCE), []
    for seed in range(PROBLEMS):
        scenario = correlated_plane(rng)
        band, tilted = (
            harness.run(scenario, estimator=name, budget=2000, seed=seed) for name in ("monotone_band", "tilted")
        )
        assert band.lower and band.upper and tilted.estimate
        low, high = tilted.estimate.interval
        held.append(
            [band.lower.value <= truth, truth <= band.upper.value, low <= truth <= high, band.upper.value / truth]
        )
    print(f"of {PROBLEMS}: the band's lower bound held, its upper, tilted's interval; the median upper over truth")
    print(*np.sum(held, axis=0)[:3], np.median(held, axis=0)[3])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["tails", "refits", "correlated"])
    parser.add_argument("--samples", type=int, default=30, help="of each law and size, for the refits")
    parser.add_argument("--table", type=Path, help="compare this table with its fit, and nothing else")
    parser.add_argument("--weights", help="the table's column of sampling weights")
    arguments = parser.parse_args()
    parts: dict[str, Callable[[np.random.Generator], None]] = {
        "tails": fitted_tails,
        "refits": lambda rng: refit_coverage(rng, arguments.samples),
        "correlated": correlated_coverage,
    }
    if arguments.table:
        real_table(arguments.table, arguments.weights)
    for part in [] if arguments.table else arguments.parts:
        parts[part](np.random.default_rng(0))
