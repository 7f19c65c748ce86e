"""What the user is told when the command's process dies before the command is done."""

import signal
import sys
from contextlib import suppress
from pathlib import Path
from typing import NoReturn

from .._campaign.jobs import Campaign
from .._campaign.records import PLAN
from .._errors import HarnessError, RunError
from .._storage.crashes import CrashNotes
from .._storage.folder import Folder
from .._storage.manifest import MANIFEST
from .outcome import how_to_resume
from .relay import RELAYED
from .supervisor import ending

RESTORE_TERMINAL = "\r\x1b[K\x1b[?25h"  # erases the progress bar, and shows the cursor that it hid
NATIVE = "A simulator or plugin ended it, as by a native exit(), an exec or a crash."
KILLED = "It was killed, perhaps for lack of memory."


def explain(status: int, folder: Path | None) -> NoReturn:
    """Runs in the supervisor, which loads no plugin. `folder` is that of the run or campaign, if one was named."""
    if sys.stderr.isatty():
        print(RESTORE_TERMINAL, end="", file=sys.stderr, flush=True)
    cause = "" if -status in RELAYED else KILLED if -status == signal.SIGKILL else NATIVE
    error = RunError(f"The process {ending(status)} before the command was done. {cause}".strip())
    if folder and Folder(folder).holds(PLAN, MANIFEST):
        if cause == NATIVE:
            _note_crash(folder, f"The simulator's process {ending(status)}")
        if Folder(folder).holds(PLAN):
            _sum_up(folder)
        error.add_note(how_to_resume(folder))
    else:
        error.add_note(
            "There is no run to resume. Have each plugin raise an exception instead, also as it is imported. "
            "In a run, executor=processes keeps the simulator's calls apart."
        )
    raise error


def _note_crash(folder: Path, error: str) -> None:
    """Resuming makes the call again, and must not let that hide its error."""
    with suppress(HarnessError, OSError):
        runs = [folder]
        if Folder(folder).holds(PLAN):
            runs = [
                folder / job.folder for job in Campaign.read(folder).jobs if job.folder and job.status == "interrupted"
            ]
        for run in runs:
            CrashNotes(run).add(error)


def _sum_up(folder: Path) -> None:
    from .campaign import sum_up

    with suppress(HarnessError, OSError), Folder(folder).held():  # no trouble here may hide the crash
        sum_up(folder)
