"""Which rows' errors may be correlated, where no clusters hold them: close periods, near places, shared members."""

from gstar_core.inference.dependence.dyads import dyads
from gstar_core.inference.dependence.periods import close_periods
from gstar_core.inference.dependence.places import near_places
from gstar_core.inference.dependence.record import Dependence

__all__ = ["Dependence", "close_periods", "dyads", "near_places"]
