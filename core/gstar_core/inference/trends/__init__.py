"""What an event study still shows if trends are not parallel, and which trends its pre-trend test would miss."""

from gstar_core.inference.trends.breakdown import breakdown_bound
from gstar_core.inference.trends.event_path import EventPath, RobustInterval
from gstar_core.inference.trends.pre_trend_power import JointTest, MissedTrend, PointwiseTests
from gstar_core.inference.trends.relative_magnitudes import RelativeMagnitudes
from gstar_core.inference.trends.smoothness import Smoothness

__all__ = [
    "EventPath",
    "JointTest",
    "MissedTrend",
    "PointwiseTests",
    "RelativeMagnitudes",
    "RobustInterval",
    "Smoothness",
    "breakdown_bound",
]
