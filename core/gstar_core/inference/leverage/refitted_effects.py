"""Deletes each cluster from a fit with too many fixed effects to hold as columns.

Let Z̃_g and ũ_g be cluster g's regressors and residuals, less the effects that the other clusters' rows give for them.
Then the estimates move by (I − Z_g'Z̃_g)⁻¹Z_g'ũ_g without it, which is a problem in k unknowns.
"""

from dataclasses import replace

import numpy as np

from gstar_core.arrays import Floats, Matrix, weighted
from gstar_core.data.grouping import Grouping
from gstar_core.fit.columns import DesignMatrix
from gstar_core.fit.effects import Effects
from gstar_core.fit.record import Projection
from gstar_core.fit.regressors import squared_length
from gstar_core.inference.leverage.cluster_batches import ClusterBatch
from gstar_core.inference.leverage.hat_blocks import HatBlocks, transposed
from gstar_core.inference.leverage.hat_matrix import HatMatrix
from gstar_core.inference.leverage.nesting import nesting_of
from gstar_core.resumable import Refits, run_refits
from gstar_core.threads import cached_property

_TOLERANCE = 1e-9
"""For the refitted effects. That is enough, as the deletions' cross-products have the square of their error."""


class RefittedEffects(HatMatrix):
    """Fits the effects again without each cluster, which leaves a deletion in the k regressors alone (methods.md, L5).

    It serves what deletes clusters: the jackknife's scores and residuals. Its blocks are not those of the hat matrix,
    so it knows no leverage and no CV2.
    """

    def __init__(self, projection: Projection, clusters: Grouping) -> None:
        super().__init__(projection.without_effects(), clusters)
        self._effects = projection.effects
        self._length = float(np.sqrt(squared_length(projection.residuals, projection.weights))) or 1
        self._predicted = np.empty((self.k + 1, len(clusters.codes)))
        """The regressors and then the scaled residuals, less the effects that the other clusters' rows give."""
        self._products = np.empty((clusters.count, self.k, self.k + 1))
        """Their products with the regressors as they are, G × k × (k + 1)."""
        refits = Refits(
            count=clusters.count,
            step=self._delete,
            numbers_each=len(clusters.codes),
            fills=lambda some: [(self._products, some), (self._predicted.T, np.isin(clusters.codes, some))],
            identity=lambda: [projection.residuals, projection.basis.dot(np.arange(1.0, self.k + 1)), clusters.codes],
        )
        run_refits(refits)

    def _delete(self, cluster: int) -> None:
        """Fits the effects without one cluster, and stores its Z̃_g and ũ_g with their products."""
        projection = self.projection
        effects = self._effects
        rows = self.clusters.rows_of(cluster)
        weights = np.ones(len(self.clusters.codes)) if effects.weights is None else effects.weights.copy()
        columns = np.column_stack(
            [projection.basis.take(rows).written_out(), projection.residuals[rows] / self._length]
        )
        scaled = weighted(columns, weights[rows])

        weights[rows] = 0
        own = Effects([each.in_rows(rows) for each in effects.sets], None)
        # Over all rows the columns are orthogonal to the effects, so the other clusters' sums are minus this one's.
        columns += own.times(effects.reweighted(weights).solve(own.sums(scaled), 1.0, _TOLERANCE))
        self._predicted[:, rows] = columns.T
        self._products[cluster] = scaled[:, : self.k].T @ columns

    @cached_property
    def _columns(self) -> DesignMatrix:
        """`_predicted`, less the levels that only its own cluster has, of which the others say nothing."""
        own = nesting_of(self._effects, self.clusters, splits_every_set=True).nested
        for column in self._predicted:
            column[:] = own.sweep(column)
        return DesignMatrix(self._predicted, np.eye(self.k + 1))

    def _combined(self, batch: ClusterBatch, coefficients: Floats) -> Floats:
        """Z̃ times each cluster's coefficients."""
        regressors = self._columns.times(np.eye(self.k + 1, self.k))
        return replace(batch, design=replace(batch.design, basis=regressors)).combine(coefficients)

    def _blocks_of(self, batch: ClusterBatch) -> HatBlocks:
        """Z_g'Z̃_g takes the place of the cross-products. It is symmetric but for the solver's error."""
        products = self._products[batch.members, :, : self.k]
        return HatBlocks(gram=(products + transposed(products)) / 2)

    @cached_property
    def residual_loadings(self) -> Matrix:
        """Z_g'ũ_g for each cluster, G × k."""
        return self._length * self._products[:, :, self.k]

    def _left_out(self, vector: Floats) -> tuple[Floats, Matrix]:
        """A combination of the regressors and the residuals, as the same combination of Z̃ and ũ."""
        scaled = weighted(vector, self.projection.weights)
        parts = np.append(self.projection.basis.total(scaled), scaled @ self.projection.residuals / self._length)
        return self._columns.dot(parts), self._products @ parts
