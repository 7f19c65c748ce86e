"""The checks that only a scenario with `simulate` faces. Each takes a `Probe`."""

import numpy as np

from .._errors import HarnessError, describe, echo
from .checks import Mistake, Note
from .probe import Probe

NEVER_MET = "0 > 1"  # makes any call a failure, so that its severity is computed


def returns_outputs_by_name(probe: Probe) -> None:
    # A run begins with a batch of one.
    for rows in dict.fromkeys((1, probe.batch_size)) if probe.scenario.vectorized else (1,):
        try:
            probe.output(probe.values[:rows].copy(), probe.seeds[:rows])
        except HarnessError:
            raise
        except (Exception, SystemExit) as error:
            raise Mistake(
                f"simulate raised {describe(error)} at likely inputs. {_why_it_raised(probe, rows, error)}"
            ) from error


def _why_it_raised(probe: Probe, rows: int, error: BaseException) -> str:
    scenario, inputs = probe.scenario, f"The inputs were {probe.shown(probe.values[0])}."
    if hasattr(probe.simulation, "drew_noise"):  # an adapter, whose signature is not the user's concern
        return inputs
    if rows > 1:
        return (
            "It works for a batch of one, so it may be written for one call at a time. Drop vectorized=True, or use "
            "np.where in place of `if`, and give signals the shape (calls, times)."
        )
    form = "arrays with a row for each call, even for one call" if scenario.vectorized else "the values of one call"
    if isinstance(error, LookupError | TypeError | AttributeError):
        return f"It gets {form}, by name, as in inputs[{echo(scenario.layout.names[0])}]. {inputs}"
    return inputs


def can_judge_each_criterion(probe: Probe) -> None:
    """Each is judged alone, as a call keeps only its first cause, and a criterion that fails hides an undecided one."""
    assert probe.simulation is not None
    judge, undecided, findings = probe.simulation.judge, np.isnan(probe.likely), []
    for (name, criterion), rows in zip(judge.criteria.items(), undecided.T, strict=True):
        if rows.any():
            row = int(rows.argmax())
            cause = probe.judged_by({name: criterion}, None, row).causes.get(0, f"{echo(name)} is undecided at times.")
            share = (
                f" That is so in {rows.sum()} of {len(rows)} likely calls, such as {probe.shown(probe.values[row])}."
            )
            findings.append(cause + share * (not rows.all()))
    if findings:
        raise Mistake(f"{' '.join(findings)} An undecided call counts as a failure.")


def meets_its_criteria_at_likely_inputs(probe: Probe) -> None:
    broken = probe.likely <= 0
    findings = [
        f"{rows.sum()} of {len(rows)} likely calls break the criterion {echo(name)}."
        for name, rows in zip(probe.scenario.criterion_names, broken.T, strict=True)
        if rows.any()
    ]
    if findings:
        raise Note(
            f"{' '.join(findings)} So failure is not rare. A criterion says what must hold for a pass: check its sense "
            "and its units."
        )


def can_compute_its_severity(probe: Probe) -> None:
    if probe.unrated:
        raise Note(probe.unrated)
    if probe.rated:
        return
    # A run computes it only for failures, so a misspelt name would show late.
    if warning := probe.judged_by(NEVER_MET, probe.scenario.severity, 0).warning:
        raise Note(
            "No call that was tried fails, so the severity was tried on the outputs of a likely one. "
            f"{warning.partition('. ')[2]} That does no harm if it is only so for calls that pass."
        )
