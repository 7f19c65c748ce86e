"""The refits and rivals that tell a run the error of the fit."""

import numpy as np
import pytest
from scipy import stats

from benchmarks.inputs import CHANCES, LAWS, fit_range, known_problem
from harness._fit.alternatives import Alternatives, numbers_in

from .helpers import fit_of, fitted

SPREAD = 0.32  # 4.5 standard errors of a deviation from 100 refits


@pytest.mark.parametrize(("rows", "unevenness"), [(500, 0), (500, 0.7), (40_000, 0)])
def test_refits_spread_as_the_textbook_errors(rng, rows, unevenness):
    weights = rng.lognormal(0, unevenness, rows)
    points = rng.multivariate_normal([0, 0], [[1, 0.6], [0.6, 1]], rows).T
    refits = Alternatives.of(fit_of(*points, weights=weights, family="norm", dependence="gaussian")).refits
    figures = [(each["inputs"]["x"]["loc"], each["inputs"]["x"]["scale"], each["correlation"][0][1]) for each in refits]
    errors = np.array([1, 0.5**0.5, 1 - 0.6**2]) * np.linalg.norm(weights) / weights.sum()
    assert len(refits) == 100 and np.std(figures, axis=0) == pytest.approx(errors, rel=SPREAD)


def test_a_family_that_is_no_candidate_is_refitted_too(rng):
    values = stats.hypsecant(3, 2).rvs(1000, random_state=rng)
    places = [each["inputs"]["x"]["loc"] for each in Alternatives.of(fit_of(values, family="hypsecant")).refits]
    assert np.std(places) == pytest.approx(2 * (2 / 1000) ** 0.5, rel=SPREAD)  # its Fisher information is 1/2


def test_the_range_holds_the_truth_where_the_family_is_in_doubt(rng):
    sample, chances = known_problem(LAWS["t"])
    ranges = [fit_range(fit_of(*sample(300, rng)), chances) for _ in range(6)]
    assert sum(low[1] <= CHANCES[1] <= high[1] for low, high in ranges) >= 4


def outline(declared):
    """All that a density ratio needs to be the same."""
    if not isinstance(declared, dict):
        return declared
    if "cases" in declared:
        return declared["given"], {label: outline(each) for label, each in declared["cases"].items()}
    if shares := declared.get("categories") or declared.get("values"):
        return {key: share > 0 for key, share in shares.items()}
    found = set()
    for part in declared.get("mixture", [declared]):
        parameters = {key: part[key] for key in part.keys() - {"weight", "within", "distribution"}}
        if "value" not in part:
            support = getattr(stats, part["distribution"]).support(**parameters)
        found.add(part["value"] if "value" in part else tuple(np.clip(support, *part.get("within", (-np.inf, np.inf)))))
        assert part.get("weight", 1) > 0
    return found


def test_every_alternative_keeps_the_fits_labels_point_masses_and_supports(rng, tmp_path):
    road = np.r_[["ice"], rng.choice(["dry", "wet"], 299)]
    table = {
        "road": road,
        "wait": np.where(road == "dry", rng.normal(1, 2, 300), rng.normal(5, 2, 300)).clip(0, 5),
        "lanes": np.r_[4, rng.integers(1, 4, 299)],
        "braking": -rng.gamma(3, size=300),
        "share": rng.beta(2, 3, 300),
    }
    fit = fitted(tmp_path, table, families={"share": "beta", "wait": "norm"}, dependence="gaussian")
    alternatives, base = Alternatives.of(fit), fit.declaration()["inputs"]
    assert len(alternatives.refits) == 100 and alternatives.rivals
    for entry in alternatives.refits[:30] + alternatives.rivals:
        assert all(outline(each) == outline(base[name]) for name, each in entry["inputs"].items())
    assert all(len({str(each["inputs"][name]) for each in alternatives.refits}) == 100 for name in base)


def test_wide_tables_get_fewer_refits_and_then_none(rng):
    values = rng.standard_normal((30, 100)) + rng.standard_normal(100)
    fewer, none = (Alternatives.of(fit_of(*values[:width], family="norm")) for width in (15, 30))
    assert 20 <= len(fewer.refits) < 100 and numbers_in(fewer.refits + fewer.rivals) <= 20_000
    assert not none.refits and "cannot report the error of the fit" in none.notes[0]
