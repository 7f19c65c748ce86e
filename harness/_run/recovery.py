"""What resuming may have to learn first: the inputs that format 1 left out, and whether the simulator is the same."""

import warnings
from collections.abc import Callable
from contextlib import closing, suppress

from .._errors import ConfigError, RunError
from .._evaluation.records import Record
from .._evaluation.request import Diverged
from .._evaluation.simulator import Simulator
from .._evaluation.spot_check import SpotCheck
from .._evaluation.stored_calls import as_columns
from .folder import RESTORE, RunFolder
from .job import Job


def recover_inputs(folder: RunFolder, job: Job, take: Callable[[Record], None]) -> None:
    """Replay a journal of format 1 as far as it goes, with no new call, and pass on each record that it matches."""
    if job.journal.has_format_1 and not folder.manifest.restarts:
        job.may_simulate = False
        with suppress(Diverged, RunError):
            job.estimate(folder.earlier_budget, job.settings.confidence, on_recovered=take)
        job.may_simulate = True


def confirm_scenario(folder: RunFolder, job: Job) -> list[str]:
    """Repeat a few stored calls, and refuse the scenario unless they agree. Returns any doubt that remains."""
    scenario, check = job.scenario, SpotCheck()
    recover_inputs(
        folder, job, lambda each: check.consider(as_columns([each], scenario.layout, job.call_seed, scenario))
    )
    for stored in job.stored_calls():
        check.consider(stored)
    with closing(Simulator(scenario.margin, scenario.resource)) as simulator:
        repeated = check.agreeing_calls(simulator)
    is_older = folder.fingerprint.predates_the_rule(folder.manifest.fingerprints)
    doubt = (
        "An earlier release began the run, and its record of the scenario differs"
        if is_older
        else "The margin holds other values than when the run began"
    )
    if repeated is None or (folder.finished and not repeated):
        raise ConfigError(
            f"The scenario has changed, as far as can be told. {doubt}, and repeating a few calls did not show it to "
            f"be the same. {RESTORE}"
        )
    folder.confirm()
    if not repeated or (is_older and not folder.fingerprint.custom):
        return []
    doubt += f". {repeated} repeated calls agreed, so the journal is kept. If you changed anything, start a new run."
    warnings.warn(doubt, stacklevel=1)
    return [doubt]
