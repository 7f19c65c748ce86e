"""Importance sampling from a uniform box, which needs no margins and suits few inputs."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr, ndtri

from harness.hookspecs import Findings, Run

from .._uniform import WIDEST, Cube, check_half_width, grow_cube
from ._steps.counting import count_failures
from ._steps.weighted import COMMON, from_terms, not_converged, simulated_terms, with_naive_bound

LEAST_BUDGET = 200
PILOT_SHARE = 0.03
NEGLECTED = 1e-3  # the mass left outside a box of our choosing, relative to the failures' rough probability
WORTH_A_WARNING = 0.01  # the mass outside, relative to the estimate
UNUSABLE = 0.5


@dataclass(frozen=True)
class UniformImportanceSampling:
    """`half_width` is in standard deviations. By default a pilot picks one that leaves out little."""

    handles_faults = True

    half_width: float | None = None

    def __post_init__(self) -> None:
        check_half_width("estimator", self.half_width)

    def estimate(self, run: Run) -> Findings:
        run.need_budget(LEAST_BUDGET, kept=run.scenario.dimension)
        evaluator, dimension = run.evaluator, run.scenario.dimension
        evaluator.announce("pilot run")
        pilot_size = int(PILOT_SHARE * evaluator.budget)
        seen = naive = evaluator.evaluate(run.rng.standard_normal((pilot_size, dimension)))
        if self.half_width is not None:
            cube = Cube(dimension, self.half_width)
        elif naive.failed.mean() >= COMMON:
            return count_failures(run).findings(run.confidence, 1 - run.confidence)
        else:
            cube, pilots = grow_cube(evaluator, pilot_size, run.rng)
            if (seen := naive + pilots).failed.any():
                rough = ndtr(-np.linalg.norm(seen.points[seen.failed], axis=1).min())
                cube = Cube(dimension, min(-float(ndtri(NEGLECTED * rough / (2 * dimension))), WIDEST))

        findings = from_terms(simulated_terms(evaluator, cube, run.rng), run.confidence, bool(seen.failed.any()))
        outside = cube.mass_outside()
        box = {"half_width": cube.half_width, "mass_outside_box": outside}
        findings = replace(findings, diagnostics=findings.diagnostics | box)
        if (estimate := findings.estimate) is None:
            unseen = f"The box of {cube.half_width:.3g} deviations leaves out a probability of {outside:.1e}."
            return with_naive_bound(replace(findings, warnings=[*findings.warnings, unseen]), naive, run.confidence)
        interval = (estimate.interval[0], min(estimate.interval[1] + outside, 1.0))
        findings = replace(findings, estimate=replace(estimate, interval=interval))
        left_out = (
            f"box of {cube.half_width:.3g} deviations leaves out a probability of {outside:.1e}, which the top "
            "of the interval allows for. Raise estimator.half_width."
        )
        if outside > UNUSABLE * estimate.value:
            return not_converged(findings, f"the {left_out}")
        if outside > WORTH_A_WARNING * estimate.value:
            return replace(findings, warnings=[*findings.warnings, f"The {left_out}"])
        return findings
