"""How far a fitted tail is from the truth, and whether figures under correlation cover it."""

import numpy as np
from scipy import stats

import harness
from harness._fit.columns import Column
from harness._fit.marginals import FAR, ColumnFit

TRUTHS = [stats.norm(25, 2.5), stats.lognorm(0.2, scale=60), stats.gamma(3), stats.weibull_min(2), stats.t(5)]
FITS = 20  # of each truth
PROBLEMS = 40
DISTANCE = 4.5


def fitted_tails(rng: np.random.Generator) -> None:
    print("rows, right family, warned, off by over 10 times, of which unwarned and too low, 10% and 90% of the ratio")
    for rows in (200, 2000, 20_000):
        pairs = [
            (truth, ColumnFit.of(Column("x", truth.rvs(rows, random_state=rng)), None))
            for truth in TRUTHS
            for _ in range(FITS)
        ]
        ratios = np.array([fit.distribution.sf(truth.isf(FAR)) / FAR for truth, fit in pairs])
        warned = np.array([bool(fit.doubts) for _, fit in pairs])
        right = sum(fit.best.family == truth.dist.name for truth, fit in pairs)
        off, unwarned = (ratios < 0.1) | (ratios > 10), (ratios < 0.1) & ~warned
        print(rows, right, warned.sum(), off.sum(), unwarned.sum(), *np.quantile(ratios, [0.1, 0.9]), flush=True)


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
    fitted_tails(np.random.default_rng(0))
    correlated_coverage(np.random.default_rng(0))
