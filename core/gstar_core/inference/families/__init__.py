"""Families of outcomes: each is tested on its own rows, all with the same draws, and the p-values are adjusted."""

from gstar_core.inference.families.adjustments import Adjusted, adjusted_together, sharpened_q_values
from gstar_core.inference.families.shared_draws import shared_assignments, shared_weights

__all__ = ["Adjusted", "adjusted_together", "shared_assignments", "shared_weights", "sharpened_q_values"]
