"""The wild cluster bootstrap for least squares: one kernel for all eight variants."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gstar_core.arrays import Bools, Floats, weighted
from gstar_core.inference.bootstrap.cell_sums import CellSums
from gstar_core.inference.bootstrap.reweighted_scores import (
    ProductMap,
    ScoreMap,
    ScoreReweighting,
    products_of,
    reweighted_totals,
)
from gstar_core.inference.leverage.jackknife import Jackknife
from gstar_core.inference.simulation.statistics import wald_statistics


@dataclass(frozen=True)
class WildTerm:
    """One signed term of the variance by which draws are studentized."""

    reweighting: ScoreReweighting
    factor: float
    jackknife: Jackknife | None
    """None for CV1."""
    used: Bools | slice
    """The clusters that count."""

    def product_map(self, alphas: Floats, regressors: CellSums, flipped: CellSums, errors: "WildErrors") -> ProductMap:
        if self.jackknife is None:
            return self.reweighting.product_map(regressors, flipped)
        return products_of(self._jackknifed_scores(alphas, errors))

    def _jackknifed_scores(self, alphas: Floats, errors: "WildErrors") -> ScoreMap:
        assert self.jackknife is not None
        hat, counted = self.jackknife.hat, np.zeros(self.reweighting.clusters.count)
        counted[self.used] = 1
        adjusted = weighted(self.jackknife.adjusted_regressors(alphas), counted[hat.clusters.codes])
        lost = self.jackknife.lost_by(alphas)
        from_residuals = self.reweighting.score_map(adjusted, errors.flipped, for_products=lost is None)
        if lost is None:
            return from_residuals
        # What falls to zero in a deletion is the draw's own estimate: that of its fitted values, plus its errors' part.
        measures, weights = hat.combination(hat.whitener @ lost.measures.T), hat.projection.weights
        slopes = reweighted_totals(weights, self.reweighting.groups, measures, errors.flipped)
        starts = -measures.T @ weighted(np.column_stack(errors.removed), weights)
        starts[:, 0] += lost.estimated
        amounts = weighted(lost.amounts(alphas), counted[lost.owners])

        def apply(draws: Floats) -> Floats:
            scores = from_residuals(draws)
            for owner, amount, distance in zip(lost.owners, amounts, starts[:, :, None] + slopes @ draws, strict=True):
                scores[:, :, owner] += amount[:, None, None] * distance
            return scores

        return apply


@dataclass(frozen=True)
class WildErrors:
    """The residuals at t = 0, and perhaps their slope in t."""

    removed: Sequence[Floats]
    """As they are taken from the outcome."""
    flipped: Sequence[Floats]
    """As they are given weights and added back."""


class WildKernel:
    """Turns a piece of weights into each draw's estimate and variance, touching no row (methods.md, B1 and B2).

    It works for contrasts α (k × q) and residual vectors u at once.
    """

    def __init__(self, terms: Sequence[WildTerm], n_alone: int, alphas: Floats, errors: WildErrors) -> None:
        """The first `n_alone` terms are also candidate variances by themselves."""
        projection, groups = terms[0].reweighting.projection, terms[0].reweighting.groups
        regressors = projection.basis.dot(alphas)
        self.totals = reweighted_totals(projection.weights, groups, regressors, errors.flipped).reshape(
            -1, groups.count
        )
        left = CellSums(projection, list(regressors.T), [term.reweighting.clusters for term in terms])
        right = CellSums(projection, errors.flipped)
        self.maps = [term.product_map(alphas, left, right, errors) for term in terms]
        self.factors = [term.factor for term in terms]
        self.n_alone = n_alone

    def _covariances(self, weights: Floats) -> list[Floats]:
        parts = [factor * products(weights) for factor, products in zip(self.factors, self.maps, strict=True)]
        return [sum(parts[1:], parts[0]), *parts[: self.n_alone]]

    def affine(self, weights: Floats) -> Floats:
        """For one contrast, with the residuals at t = 0 and perhaps their slope in t: see `AffineDraws.from_rows`."""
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
