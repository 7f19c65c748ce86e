"""Importance sampling at the dominating points of a known network or forest.

Bai and others, "Rare-event simulation for neural network and random forest predictors", Algorithms 1 to 3, with the
stopping rule and the intervals of the probabilistic-efficiency paper.
"""

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import chdtrc

from harness import ConfigError, Scenario
from harness.hookspecs import Bound, DesignPoint, Findings, Run, SearchSummary
from harness.statistics.means import Mean
from harness.statistics.mixture import Gaussian

from ._steps.weighted import Weighed, from_terms, not_converged, simulated_terms

if TYPE_CHECKING:
    from harness.models.known import KnownModel

    from ._steps.known_model import ComponentSearch

LEAST_BUDGET = 200
FARTHEST = 37.0  # deviations; the normal tail underflows just beyond
WORTH_A_WARNING = 0.01  # the probability outside the box
UNSCREENED_SHARE = 0.3  # of the calls, which test the plain form
LOOSE = 2.0  # the upper bound over the estimate


@dataclass(frozen=True)
class WhiteBox:
    """Options hold for each component of a mixture, but the time limit is shared.

    Args:
        max_points: The most dominating points to search for.
        radius: How far to search, in standard deviations.
        stop_ratio: Stop at a point whose squared distance is over this many times that of the one before.
        time_limit: Seconds for the search. If it is reached, the result depends on the machine's speed.
    """

    handles_faults = True

    max_points: int = 50
    radius: float = 12.0
    stop_ratio: float | None = 2.0
    time_limit: float | None = 120.0

    def __post_init__(self) -> None:
        for name, acceptable, remedy in (
            ("max_points", 1 <= self.max_points <= 10_000, "1 to 10,000"),
            ("radius", self.radius > 0, "standard deviations above 0"),
            ("stop_ratio", self.stop_ratio is None or self.stop_ratio > 1, "a number above 1, or null"),
            ("time_limit", self.time_limit is None or self.time_limit > 0, "seconds above 0, or null"),
        ):
            if not acceptable:
                raise ConfigError(f"Option estimator.{name} is {getattr(self, name):g}. Give {remedy}.")

    def estimate(self, run: Run) -> Findings:
        if (model := run.scenario.model) is None:
            if unread := getattr(run.scenario, "unread", ""):
                raise ConfigError(
                    f"white_box needs the model's structure, which could not be read. {unread} "
                    "Or use estimator=deep_prae, which needs only the outputs."
                )
            raise ConfigError(
                f"white_box needs a network or a forest, and {run.scenario.name!r} is a black box. "
                "Use scenario=model, or estimator=deep_prae."
            )
        run.need_budget(LEAST_BUDGET, kept=1)
        from harness.search.dominating import Plan

        from ._steps.known_model import CUT_DEPTH, ModelAudit, search_components
        from ._steps.model_sampling import proposal_at, screened_terms

        model = _with_correlation(model, run.scenario)
        radius = min(self.radius, FARTHEST)
        plan = Plan(self.max_points, CUT_DEPTH, lambda _: radius, self.stop_ratio, self.time_limit or math.inf)
        searches = search_components(run, model, plan)
        common = all(each.found.holds_origin for each in searches)  # then weights could only add noise
        untilted = Gaussian.round(np.zeros(run.scenario.dimension)), 1.0
        proposal, largest = untilted if common else proposal_at(model, searches)
        audit = ModelAudit(run.scenario, model, searches)
        unscreened = int(UNSCREENED_SHARE * run.evaluator.remaining)
        calls = run.evaluator.remaining - unscreened
        screened, undecided = ([], False) if common else screened_terms(run, model, proposal, calls, audit.observe)
        plain = simulated_terms(run.evaluator, proposal, run.rng, audit.observe)
        if screened:  # the upper bound needs a number of draws that was fixed beforehand; the others only audit
            plain = Weighed(plain.terms[:unscreened], plain.faulty[:unscreened])
        draws = Weighed.joined([*screened, plain])

        alpha, mean = 1 - run.confidence, Mean.of(draws.terms)
        status, reach = _status(searches), min(each.found.reach for each in searches)
        any_point = any(len(each.found.points) for each in searches)
        if common:
            findings = draws.counted().findings(run.confidence, alpha)
        else:
            findings = from_terms(draws, run.confidence, any(each.confirmed for each in searches))
            highest = 1.0 if undecided else min(mean.value + mean.bernstein_radius(largest, alpha), 1.0)
            findings = replace(findings, upper=Bound(highest, "certified", ("model",), "white_box"))
        findings = replace(
            findings,
            assumptions={"model": audit.verdict()},
            design_points=_design_points(run.scenario, searches),
            search=SearchSummary(status, reach, radius, sum(each.found.seconds for each in searches)),
            warnings=findings.warnings + _warnings(searches, radius, audit.outside_box),
        )
        if draws.terms.any():
            findings.diagnostics["intervals"] = mean.intervals(largest, alpha)
        if status == "cut_short" and not any_point:
            reason = (
                "a time or node limit cut the search short before it found a first point, so nothing is certified. "
                "Raise estimator.time_limit or the solver's limits."
            )
            return not_converged(replace(findings, lower=None, upper=None), reason)
        return replace(findings, warnings=findings.warnings + _partial(findings, searches, common))


def _with_correlation(model: "KnownModel", scenario: Scenario) -> "KnownModel":
    """The search must map coordinates to inputs as the scenario does. A copula of normal inputs is a covariance."""
    if scenario.correlation is None:
        return model
    if len(model.components) > 1:
        raise ConfigError("correlation cannot apply to a mixture. Give each component its covariance.")
    (component,) = model.components
    factor = component.deviations()[:, None] * scenario.correlated(np.eye(scenario.dimension)).T
    return replace(model, components=(replace(component, factor=factor),))


def _status(searches: list["ComponentSearch"]) -> str:
    ends = {
        "within_rounding" if each.found.holds_origin and not each.confirmed else each.found.status for each in searches
    }
    return next(end for end in ("cut_short", "within_rounding", "max_points", "stop_ratio", "complete") if end in ends)


def _design_points(scenario: Scenario, searches: list["ComponentSearch"]) -> list[DesignPoint]:
    listed = sorted((each for search in searches for each in search.confirmed), key=lambda each: each.distance)
    return [DesignPoint(each.distance, scenario.named(each.point), each.margin) for each in listed]


def _partial(findings: Findings, searches: list["ComponentSearch"], common: bool) -> list[str]:
    """A warning, if the search leaves room for failures that matter."""
    estimate, upper = findings.estimate, findings.upper
    unsearched = max(chdtrc(each.found.basis.shape[1], each.found.reach**2) for each in searches)
    if common or not (estimate and upper and upper.value > LOOSE * estimate.value and unsearched > estimate.value):
        return []
    status = _status(searches)
    what = "complete only within the searched radius" if status == "complete" else "partial"
    options = {
        "complete": "estimator.radius",
        "max_points": "estimator.max_points",
        "stop_ratio": "estimator.stop_ratio",
    }
    return [
        f"The list of dominating points is {what}, so the estimate and its interval may be too low. The upper bound "
        f"allows for what is left out. Raise {options.get(status, 'the limits')} to narrow the gap."
    ]


def _warnings(searches: list["ComponentSearch"], radius: float, outside_box: float) -> list[str]:
    status, found = _status(searches), sum(len(each.found.points) for each in searches)
    unconfirmed = found - sum(len(each.confirmed) for each in searches)
    reach = np.floor(100 * min(each.found.reach for each in searches)) / 100
    warnings = {
        f"The model has no failure within the searched radius of {radius:g} standard deviations. Raise "
        "estimator.radius to look further.": status == "complete" and not found,
        f"A time, node or memory limit cut the search short, so the list is proven only to {reach:g} deviations. The "
        "bounds allow for that. Raise estimator.time_limit or the solver's limits.": status == "cut_short" and found,
        f"{unconfirmed} point(s) are not listed, as the real model was not seen to fail there: they are within its "
        "rounding, or the budget left no call to check them. The sampling still covers them.": unconfirmed,
        "The centre is within the model's rounding of failing, so the search could not start and the draws are naive. "
        "Move the threshold clear of the model's output at the centre.": status == "within_rounding",
        "The model fails at the centre itself. If that is not meant, check scenario.label, or the threshold and its "
        "side.": any(each.found.holds_origin and each.confirmed for each in searches),
        f"An input outside scenario.bounds never counts as a failure, and {outside_box:.0%} of inputs or more lie "
        "outside. If the real system clips its inputs, put that in the model.": outside_box >= WORTH_A_WARNING,
    }
    return [warning for warning, holds in warnings.items() if holds]
