"""Now `gstar_core.formats.plots`."""

from gstar_core.formats.plots import plots_of
from gstar_core.formats.plots.canvas import Plot

__all__ = ["Plot", "plots_of"]
