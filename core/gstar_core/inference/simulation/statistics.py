"""Studentizes many draws at once."""

from itertools import combinations_with_replacement

import numpy as np

from gstar_core.arrays import Floats

_SAFE_PIVOT = 1e-5
"""A covariance matrix with a pivot below this share of its trace is judged by its eigenvalues."""
_MOST_ELIMINATED = 16


def products_over_clusters(scores: Floats) -> Floats:
    """Each draw's sums over clusters of products of scores: from series × clusters × n to series × series × n."""
    products = np.empty((len(scores), len(scores), scores.shape[2]))
    for first, second in combinations_with_replacement(range(len(scores)), 2):
        products[first, second] = products[second, first] = np.einsum("cn,cn->n", scores[first], scores[second])
    return products


def wald_statistics(totals: Floats, covariances: Floats) -> Floats:
    """F forms from totals (q × n) and covariances (q × q × n); NaN where those are not positive definite."""
    if len(totals) == 1:
        return studentized(totals[0], covariances[0, 0]) ** 2
    if len(totals) > _MOST_ELIMINATED:
        return _by_eigenvalues(totals, covariances)
    # Elimination across all draws at once is many times faster than a decomposition for each.
    rest = totals
    matrices = covariances
    statistics = np.zeros(totals.shape[1])
    floor = _SAFE_PIVOT * np.abs(np.trace(covariances))
    while len(rest):
        pivots = np.where(matrices[0, 0] > floor, matrices[0, 0], np.nan)
        statistics += rest[0] ** 2 / pivots / len(totals)
        ratios = matrices[1:, 0] / pivots
        rest = rest[1:] - ratios * rest[0]
        matrices = matrices[1:, 1:] - ratios[:, None] * matrices[0, 1:]
    if (doubtful := np.isnan(statistics)).any():
        statistics[doubtful] = _by_eigenvalues(totals[:, doubtful], covariances[:, :, doubtful])
    return statistics


def _by_eigenvalues(totals: Floats, covariances: Floats) -> Floats:
    """The same F forms, by a decomposition of each covariance."""
    values, vectors = np.linalg.eigh(np.nan_to_num(covariances.transpose(2, 0, 1)))
    values[values[:, 0] <= 1e-13 * values[:, -1]] = np.nan
    statistics: Floats = (np.einsum("qn,nqr->nr", totals, vectors) ** 2 / values).sum(axis=1) / len(totals)
    return statistics


def studentized(totals: Floats, variances: Floats) -> Floats:
    """t statistics; NaN where a variance is not positive."""
    return totals / np.sqrt(np.where(variances > 0, variances, np.nan))
