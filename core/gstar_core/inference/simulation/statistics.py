"""Studentizes many draws at once."""

from itertools import combinations_with_replacement

import numpy as np

from gstar_core.arrays import Floats


def products_over_clusters(scores: Floats) -> Floats:
    """From series × clusters × n to series × series × n."""
    products = np.empty((len(scores), len(scores), scores.shape[2]))
    for first, second in combinations_with_replacement(range(len(scores)), 2):
        products[first, second] = products[second, first] = np.einsum("cn,cn->n", scores[first], scores[second])
    return products


def wald_statistics(totals: Floats, covariances: Floats) -> Floats:
    """F forms from totals (q × n) and covariances (q × q × n); NaN where those are not positive definite."""
    values, vectors = np.linalg.eigh(np.nan_to_num(covariances.transpose(2, 0, 1)))
    values[values[:, 0] <= 1e-13 * values[:, -1]] = np.nan
    statistics: Floats = (np.einsum("qn,nqr->nr", totals, vectors) ** 2 / values).sum(axis=1) / len(totals)
    return statistics


def studentized(totals: Floats, variances: Floats) -> Floats:
    return totals / np.sqrt(np.where(variances > 0, variances, np.nan))
