"""Tests of a finer level of clustering against a coarser one."""

from gstar_core.inference.clustering_level.choice import choose_level
from gstar_core.inference.clustering_level.level_tests import score_variance_tests

__all__ = ["choose_level", "score_variance_tests"]
