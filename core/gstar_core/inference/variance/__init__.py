"""Variances: CV1, CV2, CV3 and the classical one, one-way or multiway, and those of survey designs."""

from gstar_core.inference.variance.registry import estimate_variance, require_variance
from gstar_core.inference.variance.survey import survey_design

__all__ = ["estimate_variance", "require_variance", "survey_design"]
