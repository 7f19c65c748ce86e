"""What noise does to the figures. The proofs from a declaration need a margin that depends on the inputs alone."""

from dataclasses import replace
from typing import TypeVar

from .._config.settings import BY_COUNTING
from .findings import Bound, Findings

SHAPES = ("monotone", "convex")
REPEATABLE = "repeatable"  # what a bound assumes if it takes one call to settle a point
ASSUMED = (
    "This takes the simulator to be repeatable, as a few repeated calls were. Noise that acts only now and then would "
    "void it. If the margin depends on the inputs alone, declare deterministic=True"
)
UNSEEN = "A failure that is rare mainly through the noise stays rare to the search, so the estimate can miss it."

F = TypeVar("F", bound=Findings)


def needs_repeats(bound: Bound) -> bool:
    return any(name in (*SHAPES, REPEATABLE) for name in bound.assumes)


def caveat_of(bound: Bound, findings: Findings) -> str | None:
    return ASSUMED if needs_repeats(bound) and findings.repeatable == "assumed" else None


def allow_for_noise(findings: F, cause: str | None, declared: list[str], deterministic: bool = False) -> F:
    """`cause` is why the simulator is known to be noisy, and `declared` are the scenario's declarations."""
    if cause is None:
        return replace(findings, repeatable="declared" if deterministic else "assumed")
    kept = replace(
        findings.with_bounds(each for each in findings.every_bound() if not needs_repeats(each)), repeatable="no"
    )
    told = f"The simulator is {'declared deterministic, but is ' * deterministic}noisy: {cause}."
    if any(REPEATABLE in each.assumes for each in findings.every_bound()):
        warning = f"{told} So one call does not settle a combination. Make the noise an input, or use {BY_COUNTING}."
        return replace(kept, status="not_converged", estimate=None, warnings=[warning, *kept.warnings])
    if shapes := [name for name in declared if name in SHAPES]:
        warning = (
            f"{told} With noise a worse input can end better, which voids the {' and '.join(shapes)} declaration, so "
            f"no bound rests on it. {UNSEEN} To earn a bound, make the noise an input: add one for each random number, "
            "and compute the noise from it. If the noise has no effect on the margin, declare deterministic=True."
        )
        return replace(kept, warnings=[warning, *kept.warnings])
    if deterministic:
        return replace(kept, warnings=[f"{told} Drop the declaration.", *kept.warnings])
    is_counted = any((each.side, each.grade) == ("upper", "certified") for each in kept.bounds)
    return kept if is_counted else replace(kept, notes=[*kept.notes, f"{told} {UNSEEN} Make the noise an input."])
