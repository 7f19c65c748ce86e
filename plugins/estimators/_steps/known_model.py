"""The steps of `white_box`: search each Gaussian component, check the points, and test the structure on every draw."""

import time
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.special import ndtr

from harness import Scenario
from harness.hookspecs import Assumption, Run, Samples
from harness.models.forest import Forest
from harness.models.known import Component, KnownModel
from harness.search.dominating import DominatingPoints, Plan, dominating_points
from harness.search.local import nearby_failures, nudged
from harness.search.regions import NetworkRegion, Region, region_of
from harness.statistics.mixture import squared_norms

from .audit import shown

CUT_DEPTH = 1e-3
CHECK_SHARE = 0.5  # of the budget, at most, goes to checking points
FARTHEST = 40.0  # deviations; no draw lands beyond


@dataclass(frozen=True)
class Confirmed:
    """A dominating point in the scenario's standard coordinates, at which the real model failed."""

    point: np.ndarray
    distance: float
    margin: float


@dataclass(frozen=True)
class ComponentSearch:
    found: DominatingPoints
    confirmed: list[Confirmed]
    guesses: np.ndarray  # where else to sample, if the search was cut short


def search_components(run: Run, model: KnownModel, plan: Plan) -> list[ComponentSearch]:
    """One search for each component, with an equal share of the time that is left."""
    # Scores within the real model's rounding count as failing, so the searched set holds the real one.
    scores = model.scores.combined(np.eye(model.scores.outputs), np.full(model.scores.outputs, model.tolerance))
    searches: list[ComponentSearch] = []
    ties: dict[bytes, bool] = {}
    for index, component in enumerate(model.components):
        of = f" of component {index}" if len(model.components) > 1 else ""
        run.evaluator.announce(f"searching for dominating points{of}")
        region = region_of(scores, component, model.box, plan.radius([]))
        seconds = (plan.time_limit - sum(each.found.seconds for each in searches)) / (len(model.components) - index)
        found = dominating_points(
            region,
            run.solver,
            replace(plan, time_limit=seconds),
            partial(_forest_fails, run.scenario, model, component, ties),
            _Progress(run, of),
        )
        guesses = found.points[:0]
        if found.status == "cut_short" and isinstance(region, NetworkRegion):
            guesses = nearby_failures(region, plan.radius([])) @ region.basis.T
        searches.append(ComponentSearch(found, _confirm(run, model, index, region, found.points), guesses))
    return searches


def may_fail(model: KnownModel, points: np.ndarray) -> np.ndarray:
    """By the plain form, which costs no calls. The tolerance was only measured, so this allows far more."""
    return model.top_score(model.to_physical(points)) >= -100 * model.tolerance - 1e-9


class ModelAudit:
    """Every draw tests that the real model fails only where its structure and the search allow."""

    def __init__(self, scenario: Scenario, model: KnownModel, searches: list[ComponentSearch]) -> None:
        self._scenario, self._model, self._searches = scenario, model, searches
        self._tests = 0
        self._counterexample: dict | None = None
        self.outside_box = 0.0 if model.box is None else _least_outside(model, *model.box)

    def observe(self, samples: Samples) -> None:
        model, size = self._model, self._model.scores.inputs
        samples = samples.without_faults()
        self._tests += len(samples)
        failures = samples[samples.failed]
        wrong = ~may_fail(model, failures.points)
        chosen = model.chosen(failures.points)
        for index, search in enumerate(self._searches):
            found, points = search.found, failures.points[chosen == index, :size]
            distances = np.linalg.norm(found.points, axis=1)
            beyond_a_cut = (points @ found.points.T >= distances * (distances - CUT_DEPTH)).any(axis=1)
            wrong[chosen == index] |= ~beyond_a_cut & (squared_norms(points @ found.basis) < found.reach**2)
        if wrong.any() and self._counterexample is None:
            self._counterexample = {"failing": shown(self._scenario, failures, int(wrong.argmax()))}

    def verdict(self) -> Assumption:
        return Assumption("refuted" if self._counterexample else "unrefuted", self._tests, self._counterexample)


class _Progress:
    """Announces the first point, and then at most one a second."""

    def __init__(self, run: Run, of: str) -> None:
        self._run, self._of, self._last = run, of, -np.inf

    def __call__(self, distances: list[float]) -> None:
        if time.monotonic() - self._last >= 1:
            self._last = time.monotonic()
            self._run.evaluator.announce(
                f"dominating point {len(distances)}{self._of} at {distances[-1]:.2f} deviations"
            )


def _forest_fails(
    scenario: Scenario, model: KnownModel, component: Component, ties: dict[bytes, bool], point: np.ndarray
) -> bool:
    """The real model decides a tie. It adds the same numbers in the same order the same way, so it is asked once."""
    assert isinstance(model.scores, Forest)
    values = component.to_physical(point[None])
    score = model.top_score(values)[0]
    if abs(score) > model.tolerance:
        return bool(score > 0)
    votes = model.scores.values[model.scores.leaves(values[0])]
    whole = np.isin(np.abs(votes), [0, np.abs(model.scores.values).max()]).all()  # then the order cannot matter
    key = (np.sort(votes, axis=0) if whole else votes).tobytes()
    if key not in ties:
        ties[key] = bool(np.asarray(scenario.margin(values))[0] <= 0)
    return ties[key]


def _confirm(run: Run, model: KnownModel, index: int, region: Region, points: np.ndarray) -> list[Confirmed]:
    """Simulate each point. A network's lies on the boundary, so it is nudged in until the real model fails."""
    choosing = []
    if len(model.components) > 1:
        low, high = np.clip(model.component_edges()[index : index + 2], -FARTHEST, FARTHEST)
        choosing = [np.clip(0, low + min(1e-3, (high - low) / 2), high - min(1e-3, (high - low) / 2))]
    confirmed = []
    for point in points:
        tries = [point]
        if isinstance(region, NetworkRegion):
            inner = np.array(list(nudged(region, point @ region.basis)))
            tries += list(inner @ region.basis.T)
            if (clear := region.scores(np.array(tries) @ region.basis).max(axis=1) >= 2 * model.tolerance).any():
                tries = tries[clear.argmax() :]
        for attempt in tries:
            if run.evaluator.calls >= CHECK_SHARE * run.evaluator.budget:
                break
            if (sample := run.evaluator.evaluate(np.append(attempt, choosing)[None])).really_failed[0]:
                confirmed.append(Confirmed(sample.points[0], float(np.linalg.norm(attempt)), float(sample.margins[0])))
                break
    return confirmed


def _least_outside(model: KnownModel, low: np.ndarray, high: np.ndarray) -> float:
    """A lower bound on the probability outside the box, which is exact for independent inputs."""
    total = 0.0
    for each in model.components:
        tails = ndtr((low - each.mean) / each.deviations()) + ndtr((each.mean - high) / each.deviations())
        total += each.share * float(1 - np.prod(1 - tails) if each.factor.ndim == 1 else tails.max())
    return total
