"""The harness's own branch and bound for dominating points. It leaves other programs to SCIP."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from .scip import Scip

if TYPE_CHECKING:
    from harness.search import Region, Search


@dataclass(frozen=True)
class Native(Scip):
    def search(self, region: "Region") -> "Search":
        from harness.search.branch_and_bound import BranchAndBound  # imports Numba

        return BranchAndBound(region, self.threads, self.max_nodes, self.time_limit)
