"""The wild cluster bootstraps, the bands that they give, and the pairs cluster bootstrap."""

from gstar_core.inference.bootstrap.bands import BootstrapT, band_critical_values
from gstar_core.inference.bootstrap.pairs import pairs_bootstrap
from gstar_core.inference.bootstrap.wild import wild_bootstrap
from gstar_core.inference.bootstrap.wild_options import WildOptions

__all__ = ["BootstrapT", "WildOptions", "band_critical_values", "pairs_bootstrap", "wild_bootstrap"]
