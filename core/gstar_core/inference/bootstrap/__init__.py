"""The wild cluster bootstraps and the pairs cluster bootstrap."""

from gstar_core.inference.bootstrap.pairs import pairs_bootstrap
from gstar_core.inference.bootstrap.wild import wild_bootstrap

__all__ = ["pairs_bootstrap", "wild_bootstrap"]
