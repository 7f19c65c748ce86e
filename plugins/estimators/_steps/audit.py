"""Tests a scenario's declarations: with probes that cost calls, and with every pair of simulated points."""

from typing import Any

import numpy as np

from harness import Scenario
from harness.hookspecs import Assumption, Run, Samples
from harness.learning.surrogate import Model

AUDIT_SHARE = 0.04  # of the budget
CANDIDATES_PER_PROBE = 40
MOST_VALUES = 4_000_000  # numbers in one array of candidates
NEAR_BOUNDARY = 0.25  # the share of the samples that probes start from
LONGEST_PUSH = 6.0  # deviations
MOST_COUNTED = 2000  # samples whose comparable pairs are counted; all are checked


def declared(scenario: Scenario) -> list[str]:
    return [name for name, claimed in (("monotone", scenario.monotone), ("convex", scenario.convex)) if claimed]


def usable(scenario: Scenario) -> list[str]:
    """The declarations whose proofs carry over to the scenario's inputs."""
    return [name for name in declared(scenario) if name not in scenario.obstacles]


def probe(
    run: Run, samples: Samples, model: Model, names: list[str], share: float = AUDIT_SHARE
) -> tuple[Samples, dict[str, Assumption]]:
    """Spend `share` of the budget on the named declarations. Returns all samples so far, and a verdict on `convex`.

    Half the probes are those that `model` thinks likeliest to refute, and half owe nothing to it. The verdict on
    `monotone` is for `check_monotone`, which needs no more than the samples. A declaration gets no probes
    where the inputs rule out its bounds.
    """
    run.evaluator.announce("testing the declarations")
    names = [name for name in names if name in usable(run.scenario)]
    calls = int(share * run.evaluator.budget) // max(len(names), 1)
    verdicts = {}
    if "convex" in names:
        probes, verdicts["convex"] = _probe_convex(run, samples.without_faults(), model, calls)
        samples += probes
    if "monotone" in names and not samples.faulty.all():
        samples += _probe_monotone(run, samples.without_faults(), model, calls)
    return samples.simulated(), verdicts


def check_monotone(scenario: Scenario, samples: Samples) -> dict[str, Assumption]:
    """Look for a failure at or below a safe point, in physical units. Empty without a declaration."""
    if scenario.monotone is None:
        return {}
    from harness.geometry.hull import cover_counts, covering_points

    samples = samples.without_faults()
    values, failed = _comparable(scenario, samples.points), samples.failed
    # A test is a pair that could have refuted: one point lies above a failure, or below a safe point.
    counted = np.r_[0 : len(samples) : max(len(samples) // MOST_COUNTED, 1)]
    above_failures = cover_counts(values, values[counted][failed[counted]]) - 1
    below_safe = cover_counts(-values, -values[counted][~failed[counted]]) - 1
    tests = int(np.count_nonzero(above_failures) + np.count_nonzero(below_safe))
    safe_above = covering_points(values[~failed], values[failed])
    if not scenario.independent and scenario.order:
        # The hulls rest on this order. It implies the physical one, but rounding can hide a pair there.
        oriented = scenario.order.keys(samples.points)
        safe_above = np.where(safe_above >= 0, safe_above, covering_points(oriented[~failed], oriented[failed]))
    contradicted = np.flatnonzero(safe_above >= 0)
    if len(contradicted) == 0:
        return {"monotone": Assumption("unrefuted" if tests else "untested", tests)}
    failing, safe = samples[failed], samples[~failed]
    likeliest = contradicted[np.linalg.norm(failing.points[contradicted], axis=1).argmin()]
    pair = {"failing": shown(scenario, failing, likeliest), "safe": shown(scenario, safe, safe_above[likeliest])}
    return {"monotone": Assumption("refuted", max(tests, 1), pair)}


def _comparable(scenario: Scenario, points: np.ndarray) -> np.ndarray:
    """Physical values, times their directions. A category is there with both signs, so only its like compares."""
    layout, values, monotone = scenario.layout, scenario.to_physical(points), scenario.monotone or {}
    signs = np.zeros(len(layout.columns))
    for name, place in layout.places.items():
        signs[place] = 0 if name in layout.labels else monotone.get(name, 0)
    return np.hstack([values * np.where(signs == 0, 1, signs), -values[:, signs == 0]])


def _probe_monotone(run: Run, samples: Samples, model: Model, calls: int) -> Samples:
    """Push failures in dangerous directions and safe points in safe ones; no outcome should change."""
    assert run.scenario.order
    rng, signs = run.rng, run.scenario.order.signs
    count, columns = _candidate_count(calls, len(signs)), np.flatnonzero(signs)
    starts = samples[_near_boundary(samples, model, np.ones(len(samples), dtype=bool), count, rng)]
    # One coordinate at a time, in turn, shows a single wrong sign; a few at once show an interaction.
    moved = rng.random((count, len(signs))) < rng.choice([0, 0, 2 / len(columns)], (count, 1))
    moved[np.arange(count), np.resize(columns, count)] = True
    toward_failure = np.where(starts.failed, 1.0, -1.0)
    candidates = starts.points + toward_failure[:, None] * moved * LONGEST_PUSH * rng.random((count, 1)) * signs
    valid = run.scenario.is_valid(candidates)
    return run.evaluator.evaluate(candidates[valid][_chosen((-toward_failure * model.score(candidates))[valid], calls)])


def _probe_convex(run: Run, samples: Samples, model: Model, calls: int) -> tuple[Samples, Assumption]:
    """Try between two safe points, and past a failure on a line from a safe point.

    Either way, three points on a line refute the declaration if only the middle one fails.
    """
    rng, scenario = run.rng, run.scenario
    samples = samples[_faithful(scenario, samples.points)]
    if (~samples.failed).sum() < 2:
        return samples[:0], Assumption("untested")
    count = _candidate_count(calls, scenario.dimension)

    def pick(among: np.ndarray) -> np.ndarray:
        return _near_boundary(samples, model, among, count, rng)

    past = (np.arange(count) % 2 == 1) & samples.failed.any()
    first, second = pick(~samples.failed), pick(~samples.failed)
    if past.any():  # half start from the failures nearest the median, where an island matters most
        failures = np.flatnonzero(samples.failed)
        failures = failures[np.argsort(np.linalg.norm(samples.points[failures], axis=1), kind="stable")]
        nearest = failures[(len(failures) ** rng.random(count)).astype(int) - 1]
        second = np.where(past, np.where(rng.random(count) < 0.5, nearest, pick(samples.failed)), second)
    along = np.where(past, 1 + np.exp(rng.uniform(-2.5, 1, count)), rng.uniform(0.15, 0.85, count))
    candidates = samples.points[first] + along[:, None] * (samples.points[second] - samples.points[first])
    usable = np.flatnonzero(first != second)
    rows = usable[_chosen((np.where(past, -1, 1) * model.score(candidates))[usable], calls)]
    rows = rows[_faithful(scenario, candidates[rows])]

    probes = run.evaluator.evaluate(candidates[rows])
    refuting = np.flatnonzero((probes.failed != past[rows]) & ~probes.faulty)
    tests = len(probes.without_faults())
    if len(refuting) == 0:
        return probes, Assumption("unrefuted" if tests else "untested", tests)
    likeliest = refuting[np.linalg.norm(probes.points[refuting], axis=1).argmin()]
    row = rows[likeliest]
    ends = [
        shown(scenario, samples, first[row]),
        shown(scenario, samples, second[row]),
        shown(scenario, probes, likeliest),
    ]
    failing = ends.pop(1 if past[row] else 2)
    return probes, Assumption("refuted", tests, {"failing": failing, "safe": ends[0], "other_safe": ends[1]})


def _faithful(scenario: Scenario, points: np.ndarray) -> np.ndarray:
    """Which points keep their place in physical units. Near the end of a support, rounding bends lines."""
    moved = scenario.to_physical(points) != scenario.to_physical(points * (1 + 1e-7))
    return scenario.is_exact(points) & (moved.sum(axis=1) >= scenario.dimension)


def _candidate_count(calls: int, dimension: int) -> int:
    return max(min(CANDIDATES_PER_PROBE * calls, MOST_VALUES // dimension), calls)


def _near_boundary(
    samples: Samples, model: Model, among: np.ndarray, count: int, rng: np.random.Generator
) -> np.ndarray:
    """Random rows, of those `among` the samples that the margin and the model both put near the boundary."""
    rows = np.flatnonzero(among)
    ranks = _ranks(np.abs(samples.margins[rows]), rng) + _ranks(np.abs(model.score(samples.points[rows])), rng)
    return rng.choice(rows[np.argsort(ranks, kind="stable")[: int(NEAR_BOUNDARY * len(rows)) + 2]], count)


def _ranks(values: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return np.lexsort([rng.random(len(values)), values]).argsort()


def _chosen(suspicion: np.ndarray, calls: int) -> np.ndarray:
    """The first half of the calls in order, and the rest by falling suspicion."""
    blind = np.arange(min(calls // 2, len(suspicion)))
    return np.concatenate(
        [blind, len(blind) + np.argsort(-suspicion[len(blind) :], kind="stable")[: calls - len(blind)]]
    )


def shown(scenario: Scenario, samples: Samples, row: int) -> dict[str, Any]:
    return {"inputs": scenario.named(samples.points[row]), "margin": float(samples.margins[row])}
