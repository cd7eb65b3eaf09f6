"""Difference-in-differences as least squares: the rows that can be compared, the regressions, and their averages."""

from gstar_core.model.event_study.averages import Average, Averages
from gstar_core.model.event_study.study import EventStudy, event_study

__all__ = ["Average", "Averages", "EventStudy", "event_study"]
