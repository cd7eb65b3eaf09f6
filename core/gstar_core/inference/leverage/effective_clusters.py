"""How unequal the clusters are: effective numbers, intraclass correlations, summaries."""

import numpy as np

from gstar_core.arrays import Floats, weighted
from gstar_core.data.grouping import Grouping
from gstar_core.inference.leverage.hat_matrix import Hat


def cluster_shares(hat: Hat, counts: Floats | None, alphas: Floats) -> tuple[Floats, Floats]:
    """z_g'z_g and (1'z_g)², each G × q, on rows scaled by the roots of the weights or repeated by `counts`.

    The second is zero for a contrast whose z is orthogonal to the clusters' dummies, as with cluster fixed effects.
    """
    basis, weights, clusters = hat.projection.basis, hat.projection.weights, hat.clusters
    own = hat.information(alphas)
    totals = (basis.sums(weights, clusters) @ alphas) ** 2
    absorbed = (totals / clusters.sum(weights)[:, None]).sum(axis=0) <= 1e-18 * own.sum(axis=0)
    if weights is not None and counts is None:
        totals = (basis.sums(np.sqrt(weights), clusters) @ alphas) ** 2
    return own, np.where(absorbed, 0.0, totals)


def effective_number(shares: Floats) -> float:
    """(Σγ)² / Σγ²; NaN if every γ is zero."""
    total = float(shares.sum())
    return 1 / float(((shares / total) ** 2).sum()) if total > 0 else np.nan


def intraclass_correlation(values: Floats, clusters: Grouping, counts: Floats | None) -> float:
    """The mean product over pairs of observations in one cluster, as a share of the variance."""
    sizes = clusters.sum(counts)
    centred = values - np.average(values, weights=counts)
    squares, pairs = float(centred @ weighted(centred, counts)), float(sizes @ (sizes - 1))
    if pairs == 0 or squares <= 1e-24 * float(values @ weighted(values, counts)):
        return np.nan
    return (
        (float((clusters.sum(weighted(centred, counts)) ** 2).sum()) - squares) / pairs / (squares / float(sizes.sum()))
    )


def moulton_factor(sizes: Floats, icc_regressor: float, icc_residual: float) -> float:
    return 1 + (float(sizes @ sizes / sizes.sum()) - 1) * icc_regressor * icc_residual


def distribution(values: Floats) -> dict[str, float]:
    """Quartiles as Stata's `summarize` takes them; the coefficient of variation uses the G − 1 standard deviation."""
    values = values[np.isfinite(values)]
    names = ("min", "q1", "median", "q3", "max", "mean", "coefficient_of_variation")
    if not len(values):
        return dict.fromkeys(names, np.nan)
    mean = float(values.mean())
    variation = float(values.std(ddof=1)) / abs(mean) if mean and len(values) > 1 else np.nan
    quantiles = np.quantile(values, [0, 0.25, 0.5, 0.75, 1], method="averaged_inverted_cdf")
    return dict(zip(names, [*map(float, quantiles), mean, variation], strict=True))
