"""The wild cluster bootstrap for least squares: one kernel for all eight variants."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from gstar_core.arrays import Floats
from gstar_core.inference.flips import Flips, flipped_totals, products_over_clusters, wald_statistics
from gstar_core.inference.inversion import AffineDraws


@dataclass(frozen=True)
class WildTerm:
    """One signed term of the variance by which draws are studentized."""

    flips: Flips
    factor: float
    adjust: Callable[[Floats, Floats], Floats]
    """From contrasts (k × q) and their regressors z (N × q) to the regressors that this term's scores use."""


class WildKernel:
    """For contrasts α (k × q) and residual vectors u: the totals z'W(v∘u) and their covariances, for any weights."""

    def __init__(self, terms: Sequence[WildTerm], n_alone: int, alphas: Floats, vectors: Sequence[Floats]) -> None:
        """The first `n_alone` terms are also candidate variances by themselves."""
        projection, groups = terms[0].flips.projection, terms[0].flips.groups
        regressors = projection.basis.dot(alphas)
        self.totals = flipped_totals(projection.weights, groups, regressors, vectors).reshape(-1, groups.count)
        self.maps = [
            term.flips.score_map(term.adjust(alphas, regressors), vectors, for_products=True) for term in terms
        ]
        self.factors = [term.factor for term in terms]
        self.n_alone = n_alone

    def _covariances(self, weights: Floats) -> list[Floats]:
        parts = []
        for factor, score_map in zip(self.factors, self.maps, strict=True):
            scores = score_map(weights)
            parts.append(factor * products_over_clusters(scores.reshape(-1, *scores.shape[2:])))
        return [sum(parts[1:], parts[0]), *parts[: self.n_alone]]

    def affine(self, weights: Floats) -> Floats:
        """For one contrast, with the residuals at t = 0 and perhaps their slope in t: rows for `unpack`."""
        covariances = self._covariances(weights)
        result = np.zeros((2 + 3 * len(covariances), weights.shape[1]))
        result[: len(self.totals)] = self.totals @ weights
        for index, matrix in enumerate(covariances):
            upper = np.vstack([matrix[row, row:] for row in range(len(matrix))])
            result[2 + 3 * index :][: len(upper)] = upper
        return result

    def joint(self, weights: Floats) -> Floats:
        """For several contrasts and one vector: the F statistics, 1 × n."""
        totals = self.totals @ weights
        statistics: Floats = np.fmin.reduce([wald_statistics(totals, each) for each in self._covariances(weights)])
        return statistics[None]


def unpack(rows: Floats, *, may_be_negative: bool = False) -> AffineDraws:
    return AffineDraws(rows[:2], rows[2:].reshape(-1, 3, rows.shape[1]), may_be_negative)
