"""The bound on the failure of parallel trends at which a finding no longer stands."""

import numpy as np
from scipy import optimize

from gstar_core.inference.trends.event_path import Restriction

_MOST_DOUBLINGS = 40
_PRECISION = 1e-4


def breakdown_bound(restriction: Restriction) -> float:
    """The least bound whose interval does not lie wholly on the estimate's side of zero.

    It is 0 if even that bound's interval does not, and infinite if no bound's interval reaches zero.
    """
    is_positive = restriction.path.effect > 0

    def clearance(bound: float) -> float:
        interval = restriction.interval(bound)
        return interval.low if is_positive else -interval.high

    if not clearance(0.0) > 0:
        return 0.0
    below = 0.0
    for above in restriction.small_bound * 2.0 ** np.arange(_MOST_DOUBLINGS):
        if clearance(above) <= 0:
            return float(optimize.brentq(clearance, below, above, xtol=_PRECISION * above))
        below = above
    return np.inf
