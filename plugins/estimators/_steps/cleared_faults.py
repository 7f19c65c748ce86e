"""Faults in the region that a monotone declaration clears without simulating it."""

from dataclasses import replace

import numpy as np
from scipy.special import chdtrc

from harness import Scenario
from harness.geometry.order import Order
from harness.hookspecs import Findings, Samples

NOTICEABLE = 0.01  # of the bound


def cleared_faults(samples: Samples, order: Order) -> np.ndarray:
    """Which samples, (n,), are faults in the safe hull."""
    from harness.geometry.hull import inside  # imports Numba

    cleared = samples.faulty.copy()
    cleared[cleared] = inside(
        order.keys(samples.points[~(samples.failed | samples.invalid)], +1), order.keys(samples.points[samples.faulty])
    )
    return cleared


def covering_cleared_faults(findings: Findings, samples: Samples, scenario: Scenario) -> Findings:
    """A monotone upper bound takes the safe hull as safe. Add all that is as far out as the nearest fault in it."""
    upper, order = findings.upper, scenario.order
    if upper is None or "monotone" not in upper.assumes or order is None or not samples.faulty.any():
        return findings
    if not (cleared := cleared_faults(samples, order)).any():
        return findings
    nearest = float(np.linalg.norm(samples.points[cleared], axis=1).min())
    allowance = float(chdtrc(scenario.dimension, nearest**2))
    warning = (
        f"{cleared.sum():,} fault(s) lie where the monotone declaration promises safety, the nearest {nearest:.3g} "
        f"deviations out. So the upper bound counts all inputs that far out as failures, which adds {allowance:.1e}. "
        "Mend the simulator there to tighten it."
    )
    return replace(
        findings,
        upper=replace(upper, value=min(upper.value + allowance, 1.0)),
        warnings=findings.warnings + [warning] * (allowance > NOTICEABLE * upper.value),
    )
