"""The solver for absorbed fixed effects. `Effects` is its one interface."""

from gstar_core.fit.effects.absorption import Effects, dummy_products, non_redundant
from gstar_core.fit.effects.semidefinite import SemidefiniteFactor

__all__ = ["Effects", "SemidefiniteFactor", "dummy_products", "non_redundant"]
