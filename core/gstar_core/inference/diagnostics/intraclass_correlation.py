"""How alike the rows of one cluster are, and what that does to the classical variance."""

import numpy as np

from gstar_core.arrays import Floats, weighted
from gstar_core.data.grouping import Grouping


def intraclass_correlation(values: Floats, clusters: Grouping, counts: Floats | None) -> float:
    """The mean product over pairs of observations in one cluster, as a share of the variance (methods.md, D2)."""
    sizes = clusters.sum(counts)
    centred = values - np.average(values, weights=counts)
    squares = float(centred @ weighted(centred, counts))
    pairs = float(sizes @ (sizes - 1))
    if pairs == 0 or squares <= 1e-24 * float(values @ weighted(values, counts)):
        return np.nan
    return (
        (float((clusters.sum(weighted(centred, counts)) ** 2).sum()) - squares) / pairs / (squares / float(sizes.sum()))
    )


def moulton_factor(sizes: Floats, icc_regressor: float, icc_residual: float) -> float:
    """By how much equicorrelated errors inflate the classical variance (methods.md, D2)."""
    return 1 + (float(sizes @ sizes / sizes.sum()) - 1) * icc_regressor * icc_residual
