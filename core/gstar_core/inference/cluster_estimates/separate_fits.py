"""The model fitted to each cluster by itself, fixed effects included."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gstar_core.arrays import Floats, Ints, weighted
from gstar_core.data.grouping import Grouping
from gstar_core.fit.effects import Effects
from gstar_core.inference.leverage.cluster_batches import ClusterBatch
from gstar_core.inference.leverage.hat_blocks import transposed
from gstar_core.inference.leverage.hat_matrix import HatMatrix

_RANK = 1e-11


@dataclass(frozen=True)
class SeparateFits:
    """Each cluster's own estimate of some contrasts, and its variance, from the pooled fit (methods.md, E1)."""

    hat: HatMatrix
    alphas: Floats
    """k × q."""

    def _solutions(self) -> Iterator[tuple[ClusterBatch, Floats, Floats, Ints]]:
        """Solves each cluster's own normal equations, whose matrix is A, for a batch of b clusters at a time.

        It yields the batch, A⁺α (b × m × q; NaN where a cluster cannot estimate α), the step A⁺ŝ from the pooled
        estimates (b × m × 1), and A's rank. Here m counts the columns that the cluster has, and ŝ is its score.
        """
        hat = self.hat
        weights = self.hat.projection.weights
        # On this scale each column has unit length in the whole sample.
        sizes = Effects(hat.crossed, weights).sizes if hat.crossed else np.empty(0)
        scale = 1 / np.sqrt(np.concatenate([np.ones(hat.k), sizes]))
        shares = hat.clusters.sum(weights)
        for batch, blocks in hat.blocks():
            own = scale[hat.coordinates(batch)][:, :, None]
            _, lengths, vectors = np.linalg.svd(blocks.root() * transposed(own), full_matrices=False)
            floor = _RANK * np.maximum(lengths[:, :1] ** 2, shares[batch.members, None] / shares.sum())
            vectors = vectors * (lengths**2 > floor)[:, :, None]
            inverse = (own * transposed(vectors) / np.maximum(lengths**2, floor)[:, None]) @ (vectors * transposed(own))

            # A cluster estimates a contrast only if that lies in the row space of its own regressors.
            local = hat.local(self.alphas, batch)
            outside = local - transposed(vectors) @ (vectors @ local)
            missed = (outside**2).sum(axis=1) > 1e-10 * (local**2).sum(axis=0)
            step = inverse @ hat.local_loadings(hat.residual_loadings, batch)
            yield batch, np.where(missed[:, None], np.nan, inverse @ local), step, (lengths**2 > floor).sum(axis=1)

    def changes(self) -> Floats:
        """Each cluster's estimates less the pooled ones, G × q; NaN where they do not exist."""
        changes = np.empty((self.hat.clusters.count, self.alphas.shape[1]))
        for batch, adjusted, _, _ in self._solutions():
            changes[batch.members] = (adjusted * self.hat.local_loadings(self.hat.residual_loadings, batch)).sum(axis=1)
        return changes

    def variances(self, finer: Grouping, counts: Floats | None) -> Floats:
        """Their CV1 variances when each cluster's rows are grouped by `finer`, G × q; NaN with one group."""
        hat = self.hat
        clusters = self.hat.clusters
        products = np.empty((len(clusters.codes), self.alphas.shape[1]))
        ranks = np.empty(clusters.count)
        for batch, adjusted, step, rank in self._solutions():
            ranks[batch.members] = rank
            residuals = hat.projection.residuals[batch.rows, None] - batch.combine(step)
            products[batch.rows] = batch.combine(adjusted) * residuals
        owners = finer.within(clusters)
        squares = owners.sum(finer.sum(weighted(products, hat.projection.weights)) ** 2)
        for effect in hat.nested.sets:
            levels = np.bincount(clusters.codes[effect.levels.representative], effect.squares(None) > 0, clusters.count)
            ranks += 1 if effect.values is None and effect.nested_in(finer) else levels
        sizes = clusters.sum(counts)
        n_groups = np.where(owners.sizes > 1, owners.sizes, np.nan)
        factors = n_groups / (n_groups - 1) * (sizes - 1) / np.where(sizes > ranks, sizes - ranks, np.nan)
        return weighted(squares, factors)
