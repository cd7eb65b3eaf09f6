"""Formulas with several outcomes, as in `c(y1, y2) ~ x`, for the analyses that test each on its own rows."""

from gstar_core.analyses.families.members import check_each_outcome, has_several_outcomes, outcome_formulas
from gstar_core.analyses.families.result import family_plan
from gstar_core.analyses.families.shared_tests import shared_tests, whole_model

__all__ = [
    "check_each_outcome",
    "family_plan",
    "has_several_outcomes",
    "outcome_formulas",
    "shared_tests",
    "whole_model",
]
