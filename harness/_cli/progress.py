"""Progress on standard error: a bar on a terminal, and a line for each stage elsewhere."""

import sys
from typing import Self

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

from ..hookspecs import hookimpl


class ProgressDisplay:
    def __init__(self, silent: bool = False) -> None:
        console = Console(stderr=True, quiet=silent)
        self._bar = Progress(
            TextColumn("{task.description}", markup=False),
            BarColumn(),
            TextColumn("{task.completed:,} of {task.total:,} calls"),
            TimeElapsedColumn(),
            console=console,
            transient=True,
            redirect_stdout=False,
        )
        self._task = self._bar.add_task("starting", total=0, visible=False)
        self._on_terminal = console.is_interactive and not silent
        self._in_lines = not (console.is_interactive or silent)
        self._stage = ""

    def __enter__(self) -> Self:
        if self._on_terminal:
            self._bar.start()
        return self

    def __exit__(self, *_: object) -> None:
        if self._on_terminal:
            self._bar.stop()

    def announce(self, job: str) -> None:
        """Say which of several runs comes next."""
        self._bar.console.print(job, markup=False, highlight=False)
        self._stage = ""

    @hookimpl
    def harness_progress(self, stage: str, calls: int, budget: int) -> None:
        self._bar.update(self._task, description=stage, completed=calls, total=budget, visible=True)
        if stage != self._stage and self._in_lines:
            print(f"{stage} ({calls:,} of {budget:,} calls made)", file=sys.stderr, flush=True)
        self._stage = stage
