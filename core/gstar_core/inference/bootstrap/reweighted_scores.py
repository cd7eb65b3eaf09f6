"""Cluster scores after residuals are multiplied by weights and the model is fitted again, without touching a row.

With weights v on bootstrap groups, the score z_c'W M (v∘u) of cluster c is linear in v: a direct part, less what the
regressors and the fixed effects take up. With Z the orthonormal regressors and D the effects' dummies,

    s*_c = z_c'(v∘u)_c − (z_c'Z_c) Z'(v∘u) − (z_c'D_c) (D'D)⁻¹D'(v∘u).

In the code, `direct` holds the first part, `left` the products with z by cluster, and `right` those with u by group.
"""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from gstar_core.arrays import Floats, Matrix, as_dense, chunks, qr_triangle, sparse_if_thin, weighted
from gstar_core.data.grouping import Grouping
from gstar_core.fit.columns import crosstab
from gstar_core.fit.effects import Dummies, Effects, SemidefiniteFactor, dummy_products
from gstar_core.fit.record import Projection
from gstar_core.inference.bootstrap.cell_sums import CellSums
from gstar_core.inference.bootstrap.expanded_products import ExpandedProducts, Loadings
from gstar_core.inference.bootstrap.quadratic_forms import QuadraticForms
from gstar_core.inference.simulation.statistics import products_over_clusters
from gstar_core.threads import cached_property

ScoreMap = Callable[[Floats], Floats]
"""From weights (groups × n) to scores (regressors × vectors × clusters × n)."""

ProductMap = Callable[[Floats], Floats]
"""From weights to the sums over clusters of the products of those scores (series × series × n)."""

_CLUSTERS_FOR_A_COLUMN = 4
"""With more clusters than this for each column, the scores' squares are multiplied out."""
_FACTORED_LEVELS = 2000
"""Up to so many levels' equations are solved directly."""
_MOST_DENSE = 2**23
"""The most numbers in a map that is written out."""
_SOLVED_AT_ONCE = 2**22
_MOST_IN_A_FORM = 2000
"""Series times groups."""
_MOST_FITTED = 2**24
"""The numbers in every group's own slopes and effects."""
_CLUSTER_COST = 50
"""One cluster's scores in a draw cost about as much as so many entries of a quadratic form."""


def reweighted_totals(
    weights: Floats | None, groups: Grouping, regressors: Floats, vectors: Sequence[Floats]
) -> Floats:
    """What turns a draw's weights into its estimates, z'W(v∘u): regressors × vectors × groups."""
    return np.array([[groups.sum(weighted(z * u, weights)) for u in vectors] for z in regressors.T])


def products_of(score_map: ScoreMap) -> ProductMap:
    """The sums of products of that map's scores, with a series for each pair of a regressor and a vector."""

    def products(weights: Floats) -> Floats:
        scores = score_map(weights)
        return products_over_clusters(scores.reshape(-1, *scores.shape[2:]))

    return products


def _in_slices(products: ProductMap, numbers_each: int) -> ProductMap:
    """The same map, which takes only so many draws at a time that their scores need little memory."""

    def sliced(weights: Floats) -> Floats:
        parts = chunks(weights.shape[1], numbers_each, _SOLVED_AT_ONCE)
        return np.concatenate([products(weights[:, part]) for part in parts], axis=2)

    return sliced


class ScoreReweighting:
    """Builds the linear map from a draw's weights to the clusters' scores in that draw (methods.md, B1).

    `groups` share a weight, and `clusters` are those of the variance.
    """

    def __init__(self, projection: Projection, groups: Grouping, clusters: Grouping) -> None:
        self.projection = projection
        self.groups = groups
        self.clusters = clusters

    @cached_property
    def _levels(self) -> tuple[list[Dummies], Callable[[Floats], Floats]]:
        """The fixed effects that take anything up, and the solution of their normal equations."""
        effects = self.projection.effects
        # Effects inside the groups are orthogonal to every v∘u, and effects inside the clusters to every z_c.
        nesting = [(each.nested_in(self.groups), each.nested_in(self.clusters)) for each in effects.sets]
        if all(in_groups for in_groups, _ in nesting) or all(in_clusters for _, in_clusters in nesting):
            return [], effects.solve

        # Those that lie inside both can be swept out, if the others are few enough to solve directly.
        nested = [each for each, inside in zip(effects.sets, nesting, strict=True) if all(inside)]
        crossed = Effects([each for each in effects.sets if each not in nested], effects.weights)
        if not nested or crossed.n_levels > _FACTORED_LEVELS:
            return effects.sets, effects.for_many_vectors().solve
        products = Effects(nested, effects.weights).swept_products(crossed.sets)
        return crossed.sets, SemidefiniteFactor(products, crossed.sizes).solve

    @property
    def _rank(self) -> int:
        """The columns that take anything up: the regressors, and those effects' levels."""
        sets, _ = self._levels
        return self.projection.basis.width + sum(each.count for each in sets)

    def score_map(self, regressors: Floats, vectors: Sequence[Floats], *, for_products: bool = False) -> ScoreMap:
        """The map to the scores of the `regressors` z (N × q) with each of the residual `vectors` u.

        `for_products` allows any map whose scores have the same sums of products over the clusters.
        """
        parts = self._parts(CellSums(self.projection, list(regressors.T)), CellSums(self.projection, vectors))
        return self._score_map(*parts, for_products=for_products)

    def product_map(self, regressors: CellSums, vectors: CellSums) -> ProductMap:
        """The map to the sums over clusters of those scores' products, which is all that a variance needs."""
        left, right, direct = self._parts(regressors, vectors)
        n_series = len(left) * len(right)
        from_scores = products_of(self._score_map(left, right, direct, for_products=True))
        if not self._is_written_out(n_series):
            from_scores = _in_slices(from_scores, n_series * self.clusters.count)
        if self._has_quadratic_forms(n_series):
            forms = QuadraticForms(left, right, direct, self._levels[1])
            return partial(forms.of, otherwise=from_scores)

        is_long = self.clusters.count >= _CLUSTERS_FOR_A_COLUMN * (self._rank + 40)
        if not (is_long and self.groups is self.clusters and len(left) == 1 and self._rank <= _FACTORED_LEVELS):
            return from_scores
        _, solve = self._levels
        expanded = ExpandedProducts(np.array(direct[0])[:, :, 0], left[0], right, solve)

        def products(weights: Floats) -> Floats:
            without_scores = expanded.of(weights)
            return from_scores(weights) if without_scores is None else without_scores

        return products

    def _is_written_out(self, n_series: int) -> bool:
        """Whether the map to the scores is small and quicker as one matrix."""
        size = self.groups.count * self.clusters.count
        in_parts = (self.groups.count + self.clusters.count) * (self._rank + 40)
        return size * n_series <= _MOST_DENSE and size <= in_parts

    def _has_quadratic_forms(self, n_series: int) -> bool:
        """Whether the clusters are too many to write out, and the weights so few that a form in them is quicker."""
        side = n_series * self.groups.count
        is_small = side <= _MOST_IN_A_FORM and side * self._rank <= _MOST_FITTED
        is_quicker = self.groups is not self.clusters and side**2 <= _CLUSTER_COST * self.clusters.count
        return is_small and is_quicker and not self._is_written_out(n_series)

    def _parts(
        self, regressors: CellSums, vectors: CellSums
    ) -> tuple[list[Loadings], list[Loadings], list[list[Matrix]]]:
        """`left` for each regressor, `right` for each vector, and `direct` for each pair."""
        direct = [[self._direct(z * u) for u in vectors.vectors] for z in regressors.vectors]
        return self._loadings(regressors, self.clusters), self._loadings(vectors, self.groups), direct

    def _loadings(self, sums: CellSums, groups: Grouping) -> list[Loadings]:
        """For each vector, each group's products of it with the regressors and with the effects' dummies."""
        sets, _ = self._levels
        scaled = (weighted(vector, self.projection.weights) for vector in sums.vectors)
        on_levels = (sparse_if_thin(dummy_products([groups], sets, each)) if sets else None for each in scaled)
        return list(zip(sums.by(groups), on_levels, strict=True))

    def _direct(self, values: Floats) -> Matrix:
        """The weighted sum of z∘u in each cluster and group: clusters × groups, or one column where they are one."""
        groups = self.groups
        clusters = self.clusters
        scaled = weighted(values, self.projection.weights)
        if groups is clusters:
            return groups.sum(scaled)[:, None]
        return crosstab(clusters.codes, clusters.count, groups.codes, groups.count, scaled)

    def _score_map(
        self, left: list[Loadings], right: list[Loadings], direct: list[list[Matrix]], *, for_products: bool
    ) -> ScoreMap:
        """The map as one matrix where that is small and quicker, and else as its three parts."""
        n_groups = self.groups.count
        n_clusters = self.clusters.count
        n_series = len(left) * len(right)
        if not self._is_written_out(n_series):
            return self._map_in_parts(left, right, direct)

        dense = np.array([self._written_out(own, each, right) for own, each in zip(direct, left, strict=True)])
        if for_products and n_clusters > n_series * n_groups:
            # The triangle of a QR factorization has the same cross-products as the clusters, in fewer rows.
            triangle = qr_triangle(dense.transpose(2, 0, 1, 3).reshape(n_clusters, -1))
            dense = triangle.reshape(len(triangle), len(left), len(right), n_groups).transpose(1, 2, 0, 3)
        flat = dense.reshape(-1, n_groups)
        shape = dense.shape[:3]
        return lambda weights: (flat @ weights).reshape(*shape, -1)

    def _map_in_parts(self, left: list[Loadings], right: list[Loadings], direct: list[list[Matrix]]) -> ScoreMap:
        """Fits each draw's slopes and effects from the groups' sums, and takes them from the direct part."""
        sets, solve = self._levels
        by_group: list[Loadings] = [(first.T, second.T if sets else None) for first, second in right]

        def scores_of(weights: Floats) -> Floats:
            scores = np.empty((len(left), len(right), self.clusters.count, weights.shape[1]))
            for vector, (on_regressors, on_levels) in enumerate(by_group):
                slopes = on_regressors @ weights
                effects = solve(on_levels @ weights) if sets else None
                for regressor, (by_regressors, by_levels) in enumerate(left):
                    own = direct[regressor][vector]
                    out = scores[regressor, vector]
                    np.matmul(by_regressors, -slopes, out=out)
                    out += own * weights if self.groups is self.clusters else own @ weights
                    if sets:
                        out -= by_levels @ effects
            return scores

        return scores_of

    def _written_out(self, direct: list[Matrix], left: Loadings, right: list[Loadings]) -> Floats:
        """One regressor's map as matrices: vectors × clusters × groups."""
        by_regressors, by_levels = left
        maps = np.array([np.diag(each[:, 0]) if self.groups is self.clusters else as_dense(each) for each in direct])
        maps -= [by_regressors @ on_regressors.T for on_regressors, _ in right]
        sets, solve = self._levels
        if not sets:
            return maps

        # The effects' equations are solved for whichever side has fewer columns.
        if self.clusters.count <= len(right) * self.groups.count:
            for part in chunks(self.clusters.count, by_levels.shape[1], _SOLVED_AT_ONCE):
                solved = solve(as_dense(by_levels[part]).T)
                maps[:, part] -= [(on_levels @ solved).T for _, on_levels in right]
        else:
            for own, (_, on_levels) in zip(maps, right, strict=True):
                for part in chunks(self.groups.count, on_levels.shape[1], _SOLVED_AT_ONCE):
                    own[:, part] -= by_levels @ solve(as_dense(on_levels[part]).T)
        return maps
