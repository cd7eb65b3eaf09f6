"""Randomization inference: tests that reassign the treatment as the design could have."""

from gstar_core.inference.randomization.moving_terms import MovingTerms, moving_terms_of
from gstar_core.inference.randomization.options import RandomizationOptions, Randomized
from gstar_core.inference.randomization.tests import randomization_tests

__all__ = ["MovingTerms", "RandomizationOptions", "Randomized", "moving_terms_of", "randomization_tests"]
