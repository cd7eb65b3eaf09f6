"""Difference-in-differences: the rows that can be compared, each method's effects by cell, and their averages."""

from gstar_core.model.event_study.averages import Average, Averages, Claim
from gstar_core.model.event_study.linear import LinearAverages
from gstar_core.model.event_study.regressions import RegressionAverages
from gstar_core.model.event_study.study import EventStudy, event_study

__all__ = ["Average", "Averages", "Claim", "EventStudy", "LinearAverages", "RegressionAverages", "event_study"]
