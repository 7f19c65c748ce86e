"""The part of the `dask` executor that lives on each worker."""

from typing import cast

from distributed import WorkerPlugin, get_worker

from harness.hookspecs import Batch, Outcome, PortableSimulator


class Holder(WorkerPlugin):
    """The scheduler gives a plugin to every worker, one that joins late or is restarted too."""

    def __init__(self, simulator: PortableSimulator) -> None:
        self.simulator = simulator

    def teardown(self, worker: object) -> None:
        self.simulator.close()


def simulate(name: str, batch: Batch) -> Outcome:
    return cast(Holder, get_worker().plugins[name]).simulator(batch)
