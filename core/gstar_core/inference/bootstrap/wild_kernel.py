"""The wild cluster bootstrap for least squares: one kernel for all eight variants.

Let z be the regressor behind a contrast, u the residuals that are reweighted, and v a draw's weights. The draw's
estimate is z'(v∘u) away from the null, and its variance is a sum over clusters of squared scores, each linear in v.

With the null imposed, u depends on the null: u = u₀ + t u₁, where t = (estimate − null)/error. The kernel carries both
vectors, so that a draw's statistic is known at every null:

    t*(t) = (n₀ + n₁t)/√(d₀ + 2d₁t + d₂t²)
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gstar_core.arrays import Bools, Floats, weighted
from gstar_core.inference.bootstrap.cell_sums import CellSums
from gstar_core.inference.bootstrap.reweighted_scores import (
    ProductMap,
    ScoreReweighting,
    products_of,
    reweighted_totals,
)
from gstar_core.inference.leverage.jackknife import Jackknife
from gstar_core.inference.simulation.statistics import wald_statistics


@dataclass(frozen=True)
class WildErrors:
    """The residuals u₀ at t = 0, and perhaps their slope u₁ in t."""

    removed: Sequence[Floats]
    """As they are taken from the outcome, which leaves the draws' fitted values."""
    flipped: Sequence[Floats]
    """As they are given weights and added back. In the variants S and B these are jackknifed."""


@dataclass(frozen=True)
class WildTerm:
    """One signed term of the variance by which draws are studentized. One-way clusters have a single term."""

    reweighting: ScoreReweighting
    factor: float
    jackknife: Jackknife | None
    """For CV3; None for CV1."""
    used: Bools | slice
    """The clusters that count."""

    def product_map(self, alphas: Floats, regressors: CellSums, flipped: CellSums, errors: WildErrors) -> ProductMap:
        """From a draw's weights to the sums over this term's clusters of the products of their scores."""
        if self.jackknife is None:
            return self.reweighting.product_map(regressors, flipped)
        return self._jackknifed_products(self.jackknife, alphas, flipped, errors)

    def _jackknifed_products(
        self, jackknife: Jackknife, alphas: Floats, flipped: CellSums, errors: WildErrors
    ) -> ProductMap:
        """The same, where the scores are how far a draw's estimates move without each cluster."""
        # CV3's scores are CV1's with (I − H_gg)⁻¹z in place of z. A cluster that does not count gets zeros.
        hat = jackknife.hat
        counted = np.zeros(self.reweighting.clusters.count)
        counted[self.used] = 1
        adjusted = weighted(jackknife.adjusted_regressors(alphas), counted[hat.clusters.codes])
        lost = jackknife.lost_by(alphas)
        if lost is None:
            return self.reweighting.product_map(CellSums(flipped.projection, list(adjusted.T)), flipped)
        from_residuals = self.reweighting.score_map(adjusted, errors.flipped)

        # Where a deletion loses part of a contrast, that part falls from the draw's own estimate to zero. That
        # estimate is what its fitted values give, plus a part that is linear in its weights.
        weights = hat.projection.weights
        measures = hat.combination(hat.whitener @ lost.measures.T)
        of_the_fitted = -measures.T @ weighted(np.column_stack(errors.removed), weights)
        of_the_fitted[:, 0] += lost.estimated
        slopes = reweighted_totals(weights, self.reweighting.groups, measures, errors.flipped)
        amounts = weighted(lost.amounts(alphas), counted[lost.owners])

        def scores_of(draws: Floats) -> Floats:
            scores = from_residuals(draws)
            distances = of_the_fitted[:, :, None] + slopes @ draws
            for owner, amount, distance in zip(lost.owners, amounts, distances, strict=True):
                scores[:, :, owner] += amount[:, None, None] * distance
            return scores

        return products_of(scores_of)


class WildKernel:
    """Turns weights (groups × n) into each draw's estimate and variance, touching no row (methods.md, B1 and B2).

    It serves one contrast with one or two residual vectors, or several contrasts with one. Each pair of a contrast and
    a vector is a series.
    """

    def __init__(self, terms: Sequence[WildTerm], n_alone: int, alphas: Floats, errors: WildErrors) -> None:
        """`alphas` (k × q) are the contrasts. The first `n_alone` terms are also candidate variances by themselves."""
        projection = terms[0].reweighting.projection
        groups = terms[0].reweighting.groups
        regressors = projection.basis.dot(alphas)
        totals = reweighted_totals(projection.weights, groups, regressors, errors.flipped)
        self.totals = totals.reshape(-1, groups.count)
        """z_g'u_g for each series and group. Times a draw's weights, they give its estimates."""

        regressor_sums = CellSums(projection, list(regressors.T), [term.reweighting.clusters for term in terms])
        residual_sums = CellSums(projection, errors.flipped)
        self.maps = [term.product_map(alphas, regressor_sums, residual_sums, errors) for term in terms]
        self.factors = [term.factor for term in terms]
        self.n_alone = n_alone

    def _covariances(self, weights: Floats) -> list[Floats]:
        """Each candidate variance (series × series × n): the sum of all terms, and then any single ones."""
        parts = [factor * products(weights) for factor, products in zip(self.factors, self.maps, strict=True)]
        return [sum(parts[1:], parts[0]), *parts[: self.n_alone]]

    def affine(self, weights: Floats) -> Floats:
        """For one contrast, the rows n₀ and n₁, and then d₀, d₁ and d₂ for each candidate variance.

        Without a slope u₁, only n₀ and d₀ are not zero. `AffineDraws.from_rows` reads these rows.
        """
        covariances = self._covariances(weights)
        rows = np.zeros((2 + 3 * len(covariances), weights.shape[1]))
        rows[: len(self.totals)] = self.totals @ weights
        for index, matrix in enumerate(covariances):
            upper_triangle = np.vstack([matrix[row, row:] for row in range(len(matrix))])
            first = 2 + 3 * index
            rows[first : first + len(upper_triangle)] = upper_triangle
        return rows

    def joint(self, weights: Floats) -> Floats:
        """For several contrasts, each draw's F statistic (1 × n): the least under the candidate variances."""
        totals = self.totals @ weights
        statistics: Floats = np.fmin.reduce([wald_statistics(totals, each) for each in self._covariances(weights)])
        return statistics[None]
