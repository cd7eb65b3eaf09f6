"""Cluster scores after residuals are multiplied by weights and the model is fitted again, without touching a row.

With weights v on bootstrap groups, the score z_c'W M (v∘u) of cluster c is linear in v: a direct part, less what the
regressors and the fixed effects take up.
"""

from collections.abc import Callable, Sequence

import numpy as np

from gstar_core.arrays import Floats, Matrix, as_dense, chunks, qr_triangle, sparse_if_thin, weighted
from gstar_core.data.grouping import Grouping
from gstar_core.fit.columns import crosstab
from gstar_core.fit.effects import Dummies, Effects, SemidefiniteFactor, dummy_products
from gstar_core.fit.record import Projection
from gstar_core.inference.bootstrap.cell_sums import CellSums
from gstar_core.inference.bootstrap.expanded_products import ExpandedProducts, Loadings
from gstar_core.inference.simulation.statistics import products_over_clusters
from gstar_core.threads import cached_property

ScoreMap = Callable[[Floats], Floats]
"""From weights (groups × n) to scores (regressors × vectors × clusters × n)."""

ProductMap = Callable[[Floats], Floats]
"""From weights to the sums over clusters of the products of those scores (series × series × n)."""

_CLUSTERS_FOR_A_COLUMN = 4
_FACTORED_LEVELS = 2000
_MOST_DENSE = 2**23
_SOLVED_AT_ONCE = 2**22


def reweighted_totals(
    weights: Floats | None, groups: Grouping, regressors: Floats, vectors: Sequence[Floats]
) -> Floats:
    """What turns a draw's weights into its estimates, z'W(v∘u): regressors × vectors × groups."""
    return np.array([[groups.sum(weighted(z * u, weights)) for u in vectors] for z in regressors.T])


def products_of(score_map: ScoreMap) -> ProductMap:
    def products(weights: Floats) -> Floats:
        scores = score_map(weights)
        return products_over_clusters(scores.reshape(-1, *scores.shape[2:]))

    return products


class ScoreReweighting:
    """Builds the linear map from a draw's weights to the clusters' scores in that draw (methods.md, B1).

    `groups` share a weight, and `clusters` are those of the variance.
    """

    def __init__(self, projection: Projection, groups: Grouping, clusters: Grouping) -> None:
        self.projection, self.groups, self.clusters = projection, groups, clusters

    @cached_property
    def _levels(self) -> tuple[list[Dummies], Callable[[Floats], Floats]]:
        """The fixed effects that take anything up, and the solution of their normal equations."""
        effects = self.projection.effects
        nesting = [(each.nested_in(self.groups), each.nested_in(self.clusters)) for each in effects.sets]
        if all(in_groups for in_groups, _ in nesting) or all(in_clusters for _, in_clusters in nesting):
            return [], effects.solve
        nested = [each for each, inside in zip(effects.sets, nesting, strict=True) if all(inside)]
        crossed = Effects([each for each in effects.sets if each not in nested], effects.weights)
        if not nested or crossed.n_levels > _FACTORED_LEVELS:
            return effects.sets, effects.solve
        products = Effects(nested, effects.weights).swept_products(crossed.sets)
        return crossed.sets, SemidefiniteFactor(products, crossed.sizes).solve

    def _loadings(self, sums: CellSums, groups: Grouping) -> list[Loadings]:
        levels, scaled = self._levels[0], (weighted(each, self.projection.weights) for each in sums.vectors)
        on_levels = (sparse_if_thin(dummy_products([groups], levels, each)) if levels else None for each in scaled)
        return list(zip(sums.by(groups), on_levels, strict=True))

    def _direct(self, values: Floats) -> Matrix:
        scaled, groups, clusters = weighted(values, self.projection.weights), self.groups, self.clusters
        if groups is clusters:
            return groups.sum(scaled)[:, None]
        return crosstab(clusters.codes, clusters.count, groups.codes, groups.count, scaled)

    def _couplings(self, direct: list[Matrix], left: Loadings, right: list[Loadings]) -> Floats:
        """One regressor's score maps written out: vectors × clusters × groups."""
        couplings = np.array(
            [np.diag(each[:, 0]) if self.groups is self.clusters else as_dense(each) for each in direct]
        )
        couplings -= [left[0] @ on_regressors.T for on_regressors, _ in right]
        if not self._levels[0]:
            return couplings
        solve = self._levels[1]
        if self.clusters.count <= len(right) * self.groups.count:
            for part in chunks(self.clusters.count, left[1].shape[1], _SOLVED_AT_ONCE):
                solved = solve(as_dense(left[1][part]).T)
                couplings[:, part] -= [(on_levels @ solved).T for _, on_levels in right]
        else:
            for coupling, (_, on_levels) in zip(couplings, right, strict=True):
                for part in chunks(self.groups.count, on_levels.shape[1], _SOLVED_AT_ONCE):
                    coupling[:, part] -= left[1] @ solve(as_dense(on_levels[part]).T)
        return couplings

    def score_map(self, regressors: Floats, vectors: Sequence[Floats], *, for_products: bool = False) -> ScoreMap:
        """`regressors` is N × q. `for_products` allows any map with the same sums of products over clusters."""
        parts = self._parts(CellSums(self.projection, list(regressors.T)), CellSums(self.projection, vectors))
        return self._score_map(*parts, for_products=for_products)

    def product_map(self, regressors: CellSums, vectors: CellSums) -> ProductMap:
        left, right, direct = self._parts(regressors, vectors)
        from_scores = products_of(self._score_map(left, right, direct, for_products=True))
        is_long = self.clusters.count >= _CLUSTERS_FOR_A_COLUMN * (self._rank + 40)
        if not (is_long and self.groups is self.clusters and len(left) == 1 and self._rank <= _FACTORED_LEVELS):
            return from_scores
        expanded = ExpandedProducts(np.array(direct[0])[:, :, 0], left[0], right, self._levels[1])
        return lambda weights: from_scores(weights) if (found := expanded.of(weights)) is None else found

    @property
    def _rank(self) -> int:
        return self.projection.basis.width + sum(each.count for each in self._levels[0])

    def _parts(
        self, regressors: CellSums, vectors: CellSums
    ) -> tuple[list[Loadings], list[Loadings], list[list[Matrix]]]:
        direct = [[self._direct(z * u) for u in vectors.vectors] for z in regressors.vectors]
        return self._loadings(regressors, self.clusters), self._loadings(vectors, self.groups), direct

    def _score_map(
        self, left: list[Loadings], right: list[Loadings], direct: list[list[Matrix]], *, for_products: bool
    ) -> ScoreMap:
        (levels, solve), shape = self._levels, (len(left), len(right), self.clusters.count)

        taken: list[Loadings] = [(first.T, second.T if levels else None) for first, second in right]

        def apply(weights: Floats) -> Floats:
            scores = np.empty((*shape, weights.shape[1]))
            for second, (on_regressors, on_levels) in enumerate(taken):
                slopes, effects = on_regressors @ weights, solve(on_levels @ weights) if levels else None
                for first, (by_regressors, by_levels) in enumerate(left):
                    own, out = direct[first][second], scores[first, second]
                    np.matmul(by_regressors, -slopes, out=out)
                    out += own * weights if self.groups is self.clusters else own @ weights
                    if levels:
                        out -= by_levels @ effects
            return scores

        n_groups, size, rank = self.groups.count, self.groups.count * self.clusters.count, self._rank
        if size * len(left) * len(right) > _MOST_DENSE or size > (n_groups + self.clusters.count) * (rank + 40):
            return apply
        dense = np.array([self._couplings(own, each, right) for own, each in zip(direct, left, strict=True)])
        if for_products and self.clusters.count > len(left) * len(right) * n_groups:
            triangle = qr_triangle(dense.transpose(2, 0, 1, 3).reshape(self.clusters.count, -1))
            dense = triangle.reshape(len(triangle), *shape[:2], n_groups).transpose(1, 2, 0, 3)
        flat, dense_shape = dense.reshape(-1, n_groups), dense.shape[:3]
        return lambda weights: (flat @ weights).reshape(*dense_shape, -1)
