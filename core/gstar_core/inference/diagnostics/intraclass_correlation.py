"""How alike the rows of one cluster are, and what that does to the classical variance."""

import numpy as np

from gstar_core.arrays import Floats, weighted
from gstar_core.data.grouping import Grouping
from gstar_core.sample.selection import Sample


def intraclass_correlation(values: Floats, weights: Floats | None, clusters: Grouping, sample: Sample) -> float:
    """The mean product over pairs of observations in one cluster, as a share of the variance (methods.md, D2).

    The values are scaled by the roots of any `weights` that do not count observations.
    """
    sizes = clusters.sum(sample.observations)
    if sample.sums is not None:
        if sample.sums.nested is not None and sample.weights_are_not_counts:
            return np.nan
        # Stand-ins have only sums. Residuals and orthogonalized regressors are close enough to centred for those.
        totals = clusters.sum(weighted(values, sample.weights_to(0.5)))
        uncentred = float(values @ weighted(values, weights))
        mean = totals.sum() / sizes.sum()
        totals -= mean * sizes
        squares = uncentred - mean**2 * sizes.sum()
    else:
        counts = sample.counts
        values = values if counts is not None or weights is None else values * np.sqrt(weights)
        centred = values - np.average(values, weights=counts)
        totals = clusters.sum(weighted(centred, counts))
        uncentred = float(values @ weighted(values, counts))
        squares = float(centred @ weighted(centred, counts))
    pairs = float(sizes @ (sizes - 1))
    if pairs == 0 or squares <= (1e-24 if sample.sums is None else 1e-14) * uncentred:
        return np.nan
    return float(((totals**2).sum() - squares) / pairs / (squares / sizes.sum()))


def moulton_factor(sizes: Floats, icc_regressor: float, icc_residual: float) -> float:
    """By how much equicorrelated errors inflate the classical variance (methods.md, D2)."""
    return 1 + (float(sizes @ sizes / sizes.sum()) - 1) * icc_regressor * icc_residual
