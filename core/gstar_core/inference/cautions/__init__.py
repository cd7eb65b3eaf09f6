"""Warnings about designs in which cluster-robust inference fails, and the methods to try instead."""

from gstar_core.inference.cautions.design_warnings import cautions
from gstar_core.inference.cautions.hazards import hazards_in

__all__ = ["cautions", "hazards_in"]
