"""The checks of a scenario. Each takes a `Probe`."""

import pickle
from contextlib import suppress
from typing import Any

import numpy as np

from .._errors import HarnessError, describe, echo
from .._evaluation.diagnosis import why_failing, why_it_raised, why_misshapen
from .._evaluation.noise import GROSS
from .._evaluation.seeds import seeds_for
from .._scenario.formula import nearest
from .._scenario.judge import UNDECIDED
from . import criteria_checks
from .checks import Mistake, Note, Skip, Suite
from .monotone_check import leaves_monotone_unrefuted
from .probe import Probe

EXTREME_DISTANCES = (8.0, 30.0)  # deviations from the median; the search goes that far
MOST_SHOWN = 5


def can_be_sent_to_workers(probe: Probe) -> None:
    pickle.loads(pickle.dumps(probe.simulator.portable())).parcel.opened()


def returns_one_number_a_row(probe: Probe) -> None:
    for rows in dict.fromkeys((probe.batch_size, 1)):  # a run begins with a batch of one
        values = probe.values[:rows]
        try:
            output = probe.output(values.copy(), probe.seeds[:rows])
        except HarnessError:
            raise
        except (Exception, SystemExit) as error:
            cause = f"The margin raised {describe(error)} for likely inputs of shape {values.shape}."
            raise Mistake(f"{cause} {_why_it_raised(probe, rows, error)}") from error
        _require_numbers(output, *values.shape)


def _why_it_raised(probe: Probe, rows: int, error: BaseException) -> str:
    def output(values: Any, count: int) -> Any:
        return probe.output(values, probe.seeds[:count])

    if cause := why_it_raised(output, probe.scenario.layout, probe.values, describe(error)):
        return cause
    with suppress(Exception, SystemExit):
        if rows > 1 and np.size(output(probe.values[:1].copy(), 1)) == 1:
            return (
                "It works for the median alone, so it may be written for one row at a time. Use np.where in place of "
                "`if`, loop over the rows, or set batch_size=1."
            )
    if rows < probe.batch_size:
        return "It must take a batch of one row too. Does it squeeze an axis away?"
    return f"Its columns are, in order: {probe.shown(probe.values[0])}."


def _require_numbers(output: object, rows: int, columns: int) -> None:
    if output is None:
        raise Mistake("The margin returned None. Is a `return` missing?")
    margins = np.asarray(output)
    has_parts = margins.ndim == 2 and len(margins) == rows and margins.size > 0
    if margins.shape != (rows,) and (margins.shape, rows) != ((), 1) and not has_parts:
        cause = why_misshapen(output, rows, columns)
        raise Mistake(
            f"The margin returned shape {margins.shape} for {rows} rows, and must return ({rows},), or ({rows}, k) for "
            f"its parts. {cause}"
        )
    if margins.dtype.kind == "b":
        raise Mistake(
            "The margin returned booleans, and True would read as safe. Return a distance from failure, such as the "
            "least gap, or else np.where(failed, -1.0, 1.0)."
        )
    if margins.dtype.kind not in "iuf":
        raise Mistake(f"The margin returned values of type {margins.dtype}. Return real numbers, <= 0 for a failure.")


def is_defined_at_likely_inputs(probe: Probe) -> None:
    if (undefined := np.isnan(probe.least)).any():
        raise Mistake(
            f"The margin is NaN in {undefined.sum()} of {len(undefined)} likely rows, such as "
            f"{probe.shown(probe.values[undefined.argmax()])}. Each would count as a failure. Look for the root or "
            "logarithm of a negative number. If there was no conflict, return a large margin or np.inf."
        )


def is_safe_at_likely_inputs(probe: Probe) -> None:
    failed = probe.least <= 0
    if failed.sum() <= len(failed) / 2:
        if failed.any():
            raise Note(f"{failed.sum()} of {len(failed)} likely rows fail, so failure is not rare. Is that expected?")
        return
    cause = why_failing(probe.least[failed])
    raise Mistake(f"{failed.sum()} of {len(failed)} likely rows fail, since a margin <= 0 is a failure. {cause}")


def leaves_its_argument_alone(probe: Probe) -> None:
    before = probe.values[: probe.batch_size]
    probe.output(given := before.copy(), probe.seeds[: len(before)])
    if not np.array_equal(given, before):
        raise Mistake(
            "The margin wrote to its argument. A run gives it a copy, but any later use of x inside it or by another "
            "caller sees the changed inputs. A column is a view: write `speed = speed - 1`, not `speed -= 1`."
        )


def is_repeatable(probe: Probe) -> None:
    if not probe.unrepeatable:
        return
    seed = "seed" if probe.simulation and not probe.scenario.vectorized else "seeds"
    draw = f"draw each {_row(probe)}'s noise from np.random.default_rng(seed)"
    if probe.seeded:
        raise Mistake(
            f"The same inputs and seeds gave another {probe.unrepeatable}, so it ignores `{seed}` or keeps state "
            f"between calls. Reset its state, and {draw}."
        )
    raise Mistake(
        f"The same inputs gave another {probe.unrepeatable}, so no run could be repeated and no failure replayed. Make "
        f"the noise an input, or add a parameter `{seed}` and {draw}. If there is no noise, reset the simulator's "
        f"state for each {_row(probe)}."
    )


def _row(probe: Probe) -> str:
    return "call" if probe.simulation else "row"


def treats_each_row_alone(probe: Probe) -> None:
    probe.require_repeatable()
    if probe.simulation and not probe.scenario.vectorized:
        remedy = "Look for state that is carried from one call to the next, and reset it."
    elif probe.seeded:
        remedy = "Give each row a generator of its own, from its own seed."
    else:
        remedy = "Look for a mean, maximum or sort over the batch, a fixed seed, or state carried from row to row."
    if margin := probe.differing(probe.likely[::-1], probe.margins(probe.values[::-1], probe.seeds[::-1])):
        raise Mistake(f"A {_row(probe)}'s {margin} depends on the order of the batch. {remedy}")
    alone = [probe.margins(probe.values[[row]], probe.seeds[[row]])[0] for row in (0, -1)]
    if margin := probe.differing(probe.likely[[0, -1]], np.array(alone)):
        raise Mistake(f"A {_row(probe)}'s {margin} depends on the size of the batch. {remedy}")


def treats_each_failure_alone(probe: Probe) -> None:
    if probe.batch_size == 1:
        raise Skip("It gets one row at a time.")
    probe.require_repeatable()
    far = _far_rows(probe, EXTREME_DISTANCES[0])
    failing = next((row for row in far if probe.attempt(row)[0] <= 0), None)
    if failing is None:
        raise Skip("No row that was tried fails.")
    usual, beside = probe.likely[0], probe.margins(np.array([probe.values[0], failing]), probe.seeds[[0, 0]])[0]
    for at in np.flatnonzero(~np.isclose(beside, usual, rtol=GROSS)).tolist():
        raise Mistake(
            f"The median's {probe.margin_of([at])} is {usual[at]:.6g}, but {beside[at]:.6g} beside a row that fails. "
            "Look for a loop that stops when any row does, which hides the other rows' failures. Stop only when all "
            "have."
        )


def uses_its_seeds(probe: Probe) -> None:
    probe.require_repeatable()
    scenario = probe.scenario
    is_steady = np.array_equal(probe.likely, probe.margins(probe.values, seeds_for(1, np.arange(len(probe.values)))))
    if scenario.deterministic and not is_steady:
        raise Mistake("It is declared deterministic, but other seeds gave other margins. Drop the declaration.")
    if is_steady and not scenario.deterministic:
        raise Note("Other seeds gave the same margins. If the seed never has an effect, declare deterministic=True.")
    if not is_steady and (scenario.monotone or scenario.convex):
        raise Note(
            "Noise breaks a monotone or convex declaration, as a worse input can then end better, so a run gives no "
            "bound that rests on one. Make the noise an input."
        )


def _far_rows(probe: Probe, distance: float) -> np.ndarray:
    dimension = probe.scenario.dimension
    directions = np.vstack([np.ones(dimension), np.random.default_rng(0).standard_normal(dimension)])
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    return probe.scenario.to_physical(distance * np.vstack([directions, -directions]))


def copes_with_extreme_inputs(probe: Probe) -> None:
    for distance in EXTREME_DISTANCES:
        for row in _far_rows(probe, distance):
            if fault := probe.attempt(row)[1]:
                place = f"{probe.shown(row)}, {distance:g} deviations from the median"
                is_undecided = fault.startswith(UNDECIDED)
                event = f"At {place}: {fault}" if is_undecided else f"{probe.subject} gave {fault} at {place}."
                raise Note(
                    f"{event} The search goes that far, and such a fault counts as a failure. Clip the inputs, or give "
                    "them distributions that stay in the simulator's range."
                )


def shows_how_near_failure_is(probe: Probe) -> None:
    flat = [
        f"Every {probe.margin_of([at])} was {' or '.join(f'{margin:g}' for margin in sorted(seen))}."
        for at, seen in probe.seen.items()
        if len(seen) <= 2
    ]
    if flat:
        raise Note(
            f"{' '.join(flat)} A pass or fail outcome works, but a distance from failure, such as the least gap, "
            "guides the search and is more accurate."
        )


def has_units_for_known_names(probe: Probe) -> None:
    known = {*probe.scenario.inputs, *probe.scenario.layout.columns, *probe.output_names}
    known |= {"margin", "severity", *probe.scenario.criterion_names}
    if strangers := [name for name in probe.scenario.units or () if name not in known]:
        raise Note(
            " ".join(
                f"{echo(name)} in units is neither an input nor an output. {nearest(name, sorted(known))}"
                for name in strangers[:MOST_SHOWN]
            )
        )


def suite_for(probe: Probe) -> Suite:
    scenario, is_margin = probe.scenario, probe.simulation is None
    essential = (returns_one_number_a_row, is_defined_at_likely_inputs, is_safe_at_likely_inputs)
    if not is_margin:
        is_safe = criteria_checks.meets_its_criteria_at_likely_inputs
        essential = (
            criteria_checks.returns_outputs_by_name,
            criteria_checks.can_judge_each_criterion,
            is_safe if scenario.criterion_names else is_safe_at_likely_inputs,
        )
    # The last three read what the others' calls showed.
    applies = {
        leaves_its_argument_alone: is_margin,
        is_repeatable: True,
        treats_each_row_alone: True,
        treats_each_failure_alone: is_margin or scenario.vectorized,
        uses_its_seeds: probe.seeded,
        leaves_monotone_unrefuted: scenario.monotone,
        copes_with_extreme_inputs: True,
        shows_how_near_failure_is: True,
        criteria_checks.can_compute_its_severity: scenario.severity is not None,
        has_units_for_known_names: scenario.units,
    }
    return Suite(
        first=(can_be_sent_to_workers,),  # a run sends the margin before its first call, which may open a connection
        essential=essential,
        others=tuple(check for check, is_wanted in applies.items() if is_wanted),
    )
