"""Tests from one estimate for each cluster: for few, large clusters, and for few treated ones."""

from gstar_core.inference.cluster_estimates.options import EstimateOptions
from gstar_core.inference.cluster_estimates.registry import FOR_FEW_TREATED, cluster_estimate_tests

__all__ = ["FOR_FEW_TREATED", "EstimateOptions", "cluster_estimate_tests"]
