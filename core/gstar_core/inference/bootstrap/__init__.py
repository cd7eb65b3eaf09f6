"""The wild cluster bootstraps, the bands that they give, and the pairs cluster bootstrap."""

from gstar_core.inference.bootstrap.pairs import pairs_bootstrap
from gstar_core.inference.bootstrap.wild import wild_bootstrap
from gstar_core.inference.bootstrap.wild_options import WildOptions

__all__ = ["WildOptions", "pairs_bootstrap", "wild_bootstrap"]
