"""Placebo runs: how often each test rejects a regressor that is known to be noise."""

from gstar_core.inference.placebo.rejection_rates import count_rejections

__all__ = ["count_rejections"]
