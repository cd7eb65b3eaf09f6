"""Randomization inference: tests that reassign the treatment as the design could have."""

from gstar_core.inference.randomization.tests import randomization_tests

__all__ = ["randomization_tests"]
