"""Deep-PrAE UB and LB (Algorithms 1 and 2): bound the probability of a learned outer or inner set."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from harness import ConfigError
from harness.hookspecs import Bound, Findings, Run, Samples, SearchSummary
from harness.statistics.binomial import exact_upper
from harness.statistics.known_set import dominating_mixture, weighted_hits
from harness.statistics.means import Mean, betting_lower

from ._steps.audit import check_monotone
from ._steps.cleared_faults import covering_cleared_faults
from ._steps.stages import design_points, explore, explore_and_probe, need_budget, refuted, withheld_warnings
from ._steps.weighted import weight_quality

if TYPE_CHECKING:
    from ._steps.learned_set import LearnedSet

MOST_INPUTS = 500  # past this, not one point of a hull fits in the calibration
NAIVE_SHARE = 0.05
ONE_SET = (
    "This estimator calibrates one set for all inputs, so with categories or `where` its bound is only empirical. "
    "estimator=deep_prae certifies one."
)


@dataclass(frozen=True)
class _DeepPraeBound:
    """One of the two bounds.

    Args:
        width: Hidden units of the classifier. More fit better, and take the solver longer.
        max_points: The most dominating points to search for.
        draws: Stage 2 draws, which cost no calls.
    """

    outer: ClassVar[bool]
    handles_faults = True

    width: int = 16
    max_points: int = 30
    draws: int = 400_000

    def __post_init__(self) -> None:
        for name, least, most in (("width", 2, 256), ("max_points", 1, 10_000), ("draws", 1000, 50_000_000)):
            if not least <= getattr(self, name) <= most:
                raise ConfigError(f"Option estimator.{name} is {getattr(self, name)}. Give {least} to {most:,}.")

    def estimate(self, run: Run) -> Findings:
        need_budget(run)
        evaluator, scenario = run.evaluator, run.scenario
        if scenario.directions is not None and scenario.dimension > MOST_INPUTS:
            raise ConfigError(
                f"Exact calibration takes at most {MOST_INPUTS} inputs, and {scenario.name!r} has "
                f"{scenario.dimension:,}. Use estimator=deep_prae."
            )
        # These give the bound if no failure is found and nothing is declared.
        naive_calls = int(NAIVE_SHARE * evaluator.budget)
        samples = evaluator.evaluate(run.rng.standard_normal((naive_calls, scenario.dimension)))
        signs = scenario.directions
        evidence = None if signs is None else explore_and_probe(run)
        samples = samples.simulated()
        samples += evidence.samples if evidence else explore(run, evaluator.remaining)
        assumptions = check_monotone(scenario, samples)
        if refuted(assumptions, "monotone"):
            signs = None

        simulated = samples
        if signs is not None:  # faults stay out of the hulls
            samples = samples.without_faults()
        elif not self.outer:
            samples = Samples(samples.points, np.where(samples.faulty, np.inf, samples.margins))

        if samples.failed.any() or (self.outer and signs is not None):
            findings = self._learn_and_bound(run, samples, signs)
        elif self.outer:
            upper = exact_upper(0, naive_calls, 1 - run.confidence)
            findings = Findings(upper=Bound(upper, "certified", (), "clopper_pearson"))
        else:
            findings = Findings(lower=Bound(0.0, "certified", (), "deep_prae_lb"))
        findings = covering_cleared_faults(findings, simulated, scenario)
        return replace(
            findings,
            status="complete" if samples.failed.any() else "no_failure_found",
            assumptions=assumptions,
            blind_spot=evidence.blind_spot if evidence else None,
            warnings=findings.warnings
            + withheld_warnings(scenario)
            + [ONE_SET] * (bool(scenario.order) and not evidence),
        )

    def _learn_and_bound(self, run: Run, samples: Samples, signs: np.ndarray | None) -> Findings:
        from ._steps.learned_set import calibrate_empirically, calibrate_exactly  # imports PyTorch

        if self.outer and samples.failed.all():
            return Findings(upper=Bound(1.0, "certified", (), "deep_prae_ub"))
        run.evaluator.announce("training and calibrating the classifier")
        if signs is None:
            return self._bound(run, calibrate_empirically(samples, self.outer, self.width, run.rng), None)
        oriented = Samples(samples.points * signs, samples.margins)
        return self._bound(run, calibrate_exactly(oriented, self.outer, self.width, run.solver, run.rng), signs)

    def _bound(self, run: Run, learned: "LearnedSet", signs: np.ndarray | None) -> Findings:
        """Stage 2, which calls no simulator. With `signs`, the set is in oriented coordinates and proven."""
        run.evaluator.announce("Stage 2: searching for dominating points")
        search = learned.dominating_points(run.solver, self.max_points)
        run.evaluator.announce("Stage 2: importance sampling on the learned set")

        def holds(points: np.ndarray) -> np.ndarray:
            held = learned.holds(points)
            if run.scenario.restricted and held.any():
                held[held] = run.scenario.is_valid(points[held] * (1 if signs is None else signs))
            return held

        proposal, largest = dominating_mixture(search.points, search.cut_depth, search.basis, search.reach)
        terms = weighted_hits(holds, proposal, run.scenario.dimension, self.draws, run.rng)
        mass, alpha = Mean.of(terms), 1 - run.confidence
        if self.outer:
            value = mass.value + mass.bernstein_radius(largest, alpha) + learned.mass_outside_cube()
        else:
            value = betting_lower(terms, alpha)

        method = "deep_prae_ub" if self.outer else "deep_prae_lb"
        bound = Bound(min(value, 1.0), "certified", ("monotone",), method)
        if signs is None:
            bound = replace(bound, grade="empirical", assumes=())
        warnings = {
            "This bound is valid but says nothing: a calibrated set loosens fast as inputs are added. "
            "The default estimator also gives an estimate.": value >= 0.99 if self.outer else value == 0,
            "The solver's limit cut the calibration short, so the threshold is a proven bound and not the best "
            "one. The result stands; raising the solver's limits may tighten it.": learned.calibration == "cut_short",
            "The search for dominating points was cut short, so the rest of the set is allowed for by its "
            "proven distance. The result stands; raising estimator.max_points or the solver's limits may "
            "tighten it.": search.status != "complete",
        }
        return Findings(
            lower=None if self.outer else bound,
            upper=bound if self.outer else None,
            diagnostics={
                "learned_set": {
                    "probability": mass.value,
                    "std_error": mass.error,
                    "threshold": learned.threshold,
                    "calibration": learned.calibration,
                },
                "intervals": mass.intervals(largest, alpha),
                **weight_quality(terms),
            },
            search=SearchSummary(search.status, search.reach),
            design_points=design_points(run.scenario, search.points * (1 if signs is None else signs)),
            warnings=[warning for warning, holds in warnings.items() if holds],
        )


class DeepPraeUpperBound(_DeepPraeBound):
    outer = True


class DeepPraeLowerBound(_DeepPraeBound):
    outer = False
