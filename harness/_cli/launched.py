"""The death of a process in which one of Hydra's launchers runs a campaign's job."""

import re
from concurrent.futures import BrokenExecutor

from .._errors import RunError


class JobDied(RunError):
    """A launcher's process ended in the middle of a job."""


def as_death(error: Exception) -> JobDied | None:
    """Joblib's or Submitit's error for a process that gave no result, in the words of the harness."""
    if not (isinstance(error, BrokenExecutor) or type(error).__name__ == "UncompletedJobError"):
        return None
    how = re.search(r"exit codes of the workers are \{(.+)\}", str(error))
    log = re.search(r"Look at stdout: (.+)", str(error))
    return JobDied(
        f"A job's process ended{f' with {how[1]}' if how else ''} before the job was done. A simulator or plugin ended "
        f"it, as by a native exit(), an exec or a crash, or it was killed.{f' Its log is {log[1]}' if log else ''}"
    )
