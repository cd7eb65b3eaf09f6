"""Average marginal effects, with errors by the delta method under any variance."""

from gstar_core.inference.margins.tests import margin_tests
from gstar_core.inference.margins.variables import margin_column

__all__ = ["margin_column", "margin_tests"]
