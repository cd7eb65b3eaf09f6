"""Tests for few, large clusters, from one estimate for each."""

from gstar_core.inference.cluster_estimates.donald_lang import donald_lang_tests
from gstar_core.inference.cluster_estimates.ibragimov_muller import ibragimov_muller_tests
from gstar_core.inference.cluster_estimates.sign_change import sign_change_tests

__all__ = ["donald_lang_tests", "ibragimov_muller_tests", "sign_change_tests"]
