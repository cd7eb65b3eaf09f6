"""The effective number of clusters, G*: how many equal ones would carry as much information about a contrast."""

import numpy as np

from gstar_core.arrays import Floats
from gstar_core.inference.leverage.hat_matrix import HatMatrix
from gstar_core.model.findings import Finding
from gstar_core.sample.selection import Sample

NO_G_STAR = Finding(
    "no_g_star",
    "G* does not exist at rho = 1 where fixed effects or dummies remove each cluster's mean, only at rho = 0",
)


def cluster_shares(hat: HatMatrix, sample: Sample, alphas: Floats) -> tuple[Floats, Floats]:
    """Each cluster's information on each contrast, if its errors are independent and if all equal (methods.md, D1).

    They are z_g'z_g and (1'z_g)², each G × q, on rows scaled by the roots of the weights or repeated by counts. The
    second is zero for a contrast whose z is orthogonal to the clusters' dummies, as with cluster fixed effects.
    """
    basis = hat.projection.basis
    weights = hat.projection.weights
    clusters = hat.clusters
    own = hat.information(alphas)
    totals = (basis.sums(weights, clusters) @ alphas) ** 2
    absorbed = (totals / clusters.sum(weights)[:, None]).sum(axis=0) <= 1e-18 * own.sum(axis=0)
    if weights is not None and sample.counts is None:
        roots = np.sqrt(weights) if sample.sums is None else sample.weights_to(0.5)
        totals = (basis.sums(roots, clusters) @ alphas) ** 2
    return own, np.where(absorbed, 0.0, totals)


def effective_number(shares: Floats) -> float:
    """G* = (Σγ)²/Σγ²: how many equal shares would be as concentrated as these. NaN if all are zero (methods.md, D1)."""
    total = float(shares.sum())
    return 1 / float(((shares / total) ** 2).sum()) if total > 0 else np.nan
