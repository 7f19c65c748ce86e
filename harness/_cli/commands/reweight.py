"""Answer for other input distributions from a run's stored calls, with no new call."""

import argparse
from pathlib import Path
from typing import Any

from ..._campaign.measures import has_severity
from ..._results.reweighting import reweighted
from ..._results.wording import interval
from ..._run.stored_run import StoredRun, load
from ..._scenario.inputs_file import read_inputs
from ..outcome import ExitCode
from ..summary import laid_out

NOTE = "This is an estimate, not a bound. Like the run's own, it can miss a failure mode that the search never saw."


def describe(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, help="the folder of the run")
    parser.add_argument(
        "--inputs", type=Path, required=True, metavar="FILE", help="an inputs file with those that change, or with all"
    )


def perform(arguments: argparse.Namespace) -> ExitCode:
    result, file = load(arguments.folder), read_inputs(arguments.inputs)
    run = StoredRun(arguments.folder.absolute(), plugins=arguments.plugins)
    others: dict[str, Any] = {} if file.where is None else {"where": file.where}
    # A file that lists every input is a whole model, so its having no correlation means none.
    if (given := file.correlation) is not None or set(file.inputs) >= set(run.calls(regenerate=False)[0].names):
        others["correlation"] = {"inputs": list(file.inputs), "matrix": given} if isinstance(given, list) else given
    estimate, own = reweighted(result, run.basis, file.inputs, result.confidence, **others), result.estimate
    assert own
    rows = [
        ("Estimate", f"{estimate.value:.2e}  {interval(estimate, result.confidence)}"),
        ("The run's", f"{own.value:.2e}  which the change multiplies by {estimate.value / own.value:.3g}"),
        ("Correlation", "as in the run" if "correlation" not in others else "as in the file" if given else "none"),
        ("Note", NOTE if estimate.std_error else "This is exact if the simulator is repeatable."),
    ]
    if has_severity(result):
        rows.insert(0, ("Measure", "the failure probability. The expected severity is not reweighted."))
    print("\n".join([f"{result.scenario}: reweighted to {arguments.inputs}, with no new call", "", *laid_out(rows)]))
    return ExitCode.DONE
