"""Estimators that are linear in the outcome without being one regression."""

from gstar_core.fit.linear.base import LinearEstimator, Members, TermWeights

__all__ = ["LinearEstimator", "Members", "TermWeights"]
