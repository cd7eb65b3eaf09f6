"""Which clusters matter, and how correlated the errors are."""

from gstar_core.inference.diagnostics.influence import InfluenceTables
from gstar_core.inference.diagnostics.serial_correlation import wooldridge_test

__all__ = ["InfluenceTables", "wooldridge_test"]
