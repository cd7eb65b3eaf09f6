"""t and Wald tests from a variance, with each rule for their degrees of freedom."""

from gstar_core.inference.wald.tests import WaldTests, t_test

__all__ = ["WaldTests", "t_test"]
