"""The search for the dominating points of a network or a forest."""

from .contract import Effort, Search, SearchingSolver
from .regions import ForestRegion, NetworkRegion, Region

__all__ = ["Effort", "ForestRegion", "NetworkRegion", "Region", "Search", "SearchingSolver"]
