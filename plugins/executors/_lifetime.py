"""No worker, and nothing that it started, outlives the run."""

import os
import threading
import time
from contextlib import suppress

import psutil

WATCH_SECONDS = 0.25


def end_with(pid: int) -> None:
    """Have this process and its descendants end when process `pid` does, even by `kill -9`."""

    def watch() -> None:
        with suppress(psutil.NoSuchProcess):
            owner = psutil.Process(pid)
            while owner.is_running() and owner.status() != psutil.STATUS_ZOMBIE:
                time.sleep(WATCH_SECONDS)
        kill_tree(os.getpid())

    threading.Thread(target=watch, daemon=True).start()


def kill_tree(pid: int) -> None:
    with suppress(psutil.NoSuchProcess):
        root = psutil.Process(pid)
        for process in [*root.children(recursive=True), root]:
            with suppress(psutil.NoSuchProcess):
                process.kill()
