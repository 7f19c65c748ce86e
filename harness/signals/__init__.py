"""Measures of driving, from signals.

Arguments are in SI units and broadcast together: numbers, one trace (T,), pandas Series, or a batch (n, T) with time
on the last axis. A value that is not known comes out as NaN, and never as a safe one.
"""

from ._clearance import OrientedBox, clearance
from ._encounters import impact_speed, post_encroachment_time
from ._following import required_deceleration, rss_distance, time_headway, time_to_collision

__all__ = [
    "OrientedBox",
    "clearance",
    "impact_speed",
    "post_encroachment_time",
    "required_deceleration",
    "rss_distance",
    "time_headway",
    "time_to_collision",
]
