"""CV2 with analytic or probability weights, as clubSandwich defines it.

On unscaled rows, with R = I − X(X'WX)⁻¹X'W, residuals are adjusted by ([RR']_gg)^(−1/2). That block is I − V M V' with
V = [E, WE] and E the cluster's regressors and dummies, so the algebra of `HatBlocks` serves with a wider basis.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from gstar_core.arrays import Floats, Ints, weighted
from gstar_core.data.grouping import Grouping, intersection
from gstar_core.errors import InputError
from gstar_core.fit.effects import Effects
from gstar_core.fit.record import Projection
from gstar_core.inference.leverage.cluster_batches import ClusterBatch, LocalDesign
from gstar_core.inference.leverage.hat_blocks import HatBlocks, blocks_from_rows, transposed
from gstar_core.inference.leverage.hat_matrix import HatMatrix
from gstar_core.inference.leverage.term_covariances import TermCovarianceCollector, TermCovariances
from gstar_core.language.on_sums import needs_rows
from gstar_core.sample.selection import Sample
from gstar_core.threads import cached_property

MOST_LOCAL_COLUMNS = 3000
# Heavy weights give RR' small eigenvalues that are real, so the cut is lower than for I − H_gg.
_SINGULAR = 1e-11


def _local_columns(projection: Projection, clusters: Grouping) -> Ints:
    """For each cluster, a bound on the regressors and fixed-effect levels that it has."""
    cells = (intersection([clusters, each.levels]) for each in projection.effects.sets)
    levels = (np.bincount(clusters.codes[each.representative]) for each in cells)
    return sum(levels, np.full(clusters.count, projection.basis.width))


def most_local_columns(projection: Projection, clusters: Grouping) -> int:
    """That of the cluster with the most."""
    return int(_local_columns(projection, clusters).max())


def weighted_cv2_seconds(projection: Projection, clusters: Grouping) -> float:
    """Roughly what the clusters' eigenvalues cost a test. With weights, no series can take their place."""
    widths = 2.0 * _local_columns(projection, clusters)
    return float(np.minimum(clusters.sizes, widths) ** 2 @ widths) / 1e9


class WeightedCV2:
    """Adjusts each cluster's residuals as CV2 does when the weights do not count rows (methods.md, V9)."""

    def __init__(self, hat: HatMatrix, sample: Sample) -> None:
        assert hat.projection.weights is not None
        self.hat = hat
        self.weights = hat.projection.weights
        if sample.sums is not None and sample.sums.nested is not None:
            raise needs_rows("weighted CV2 with so many nested fixed effects needs the rows themselves", "vcov")
        only_sums = sample.sums is not None
        self._plain = sample.weights_to(0)
        self._squared = sample.weights_to(2) if only_sums else self.weights**2
        self._divisors = sample.mean_weights if only_sums else self.weights
        # Where weights vary inside a nested level, sweeping it out is not symmetric and its dummies must stay.
        can_sweep = not only_sums and all(each.levels.holds_constant(self.weights) for each in hat.nested.sets)
        swept, kept = (hat.nested, []) if can_sweep else (Effects([], self.weights), hat.nested.sets)
        self.design = LocalDesign(hat.projection.basis, swept, [hat.crossed, kept], hat.clusters, only_sums=only_sums)

    def _products(self, batch: ClusterBatch) -> HatBlocks:
        """V, without a metric yet."""
        if batch.width > MOST_LOCAL_COLUMNS:
            detail = (
                f"weighted CV2 takes at most {MOST_LOCAL_COLUMNS:,} regressors and fixed-effect levels in one cluster, "
                f"and {self.hat.clusters.label(int(batch.members[0]))} has {batch.width:,}; the regression analysis "
                "with vcov = CV3 and no df has no such limit"
            )
            raise InputError("too_many_crossed_levels", detail, "vcov")
        if batch.is_large:
            plain = batch.gram(self._plain)
            once = batch.gram(self.weights)
            twice = batch.gram(self._squared)
            return HatBlocks(gram=np.block([[plain, once], [once, twice]]))
        rows = batch.written_out()
        return blocks_from_rows(batch.padded(np.hstack([rows, weighted(rows, self.weights[batch.rows])])), None)

    def _maps(self, batch: ClusterBatch, products: HatBlocks) -> tuple[Floats, Floats, Floats]:
        """In V's coordinates: U, the regressors net of the nested effects; WU; and the metric of the nested sweep."""
        width = batch.width
        n_nested = batch.levels[1].shape[1]
        identity = np.eye(2 * width)[None]
        plain = identity[:, :, : width - n_nested]
        scaled = identity[:, :, width : 2 * width - n_nested]
        if not n_nested:
            return plain, scaled, np.zeros_like(identity)
        dummies = identity[:, :, width - n_nested : width]
        scaled_dummies = identity[:, :, 2 * width - n_nested :]
        products_with = transposed(products.times_gram(scaled_dummies))
        inverse = np.linalg.pinv(products_with @ dummies, rtol=1e-11, hermitian=True)
        means = inverse @ products_with
        sweep = dummies @ inverse @ transposed(scaled_dummies)
        spread = dummies @ (means @ scaled_dummies) @ inverse @ transposed(dummies)
        own_means = means @ plain
        return plain - dummies @ own_means, scaled - scaled_dummies @ own_means, sweep + transposed(sweep) - spread

    def _scaled_products(self, batch: ClusterBatch) -> Floats:
        """Each cluster's cross-products of WU."""
        products = self._products(batch)
        if products.gram is not None and not batch.levels[1].shape[1]:
            return products.gram[:, batch.width :, batch.width :]
        scaled = self._maps(batch, products)[1]
        return transposed(scaled) @ products.times_gram(scaled)

    @cached_property
    def metric(self) -> Floats:
        """The part of M that clusters share, for the columns [U, WU]: 2K × 2K."""
        hat = self.hat
        squares = np.zeros((hat.width, hat.width))
        if hat.crossed:
            for batch in self.design.batches():
                places = hat.coordinates(batch)
                np.add.at(squares, (places[:, :, None], places[:, None, :]), self._scaled_products(batch))
        else:
            squares = hat.projection.basis.gram(self._squared)
        inverse = hat.times_metric(np.eye(hat.width))
        return np.block([[-hat.times_metric(hat.times_metric(squares).T), inverse], [inverse, np.zeros_like(inverse)]])

    def _blocks(self) -> Iterator[tuple[ClusterBatch, HatBlocks, Floats, Ints]]:
        """Each batch with its blocks, the map from its V to the columns that clusters share, and their places."""
        for batch in self.design.batches():
            products = self._products(batch)
            plain, scaled, nested = self._maps(batch, products)
            width = batch.width
            n_nested = batch.levels[1].shape[1]
            if n_nested:
                dummies = slice(width - n_nested, width)
                scaled_dummies = slice(2 * width - n_nested, None)
                # `nested` holds the inverse cross-products of the dummies in this corner.
                means = nested[:, dummies, scaled_dummies] @ products.times_gram(scaled)[:, scaled_dummies]
                scaled = scaled.copy()
                scaled[:, dummies] -= means
            shared = np.concatenate([plain, scaled], axis=2)
            places = self.hat.coordinates(batch)
            places = np.hstack([places, places + self.hat.width])
            common = self.metric[places[:, :, None], places[:, None, :]] if self.hat.crossed else self.metric
            metric = partial(np.matmul, shared @ common @ transposed(shared) + nested if n_nested else common)
            yield batch, replace(products, metric=metric, tolerance=_SINGULAR), shared, places

    @cached_property
    def scores(self) -> Floats:
        """Each cluster's products of the weighted regressors with its adjusted residuals, G × k."""
        hat = self.hat
        scores = np.empty((hat.clusters.count, hat.k))
        residuals = hat.projection.residuals
        plain_residuals = weighted(residuals, self._plain)
        scaled_residuals = residuals * self.weights
        for batch, blocks, _, _ in self._blocks():
            sums = np.hstack([batch.sums(plain_residuals), batch.sums(scaled_residuals)])[:, :, None]
            scores[batch.members] = blocks.adjust_sums(sums, -0.5)[:, batch.width : batch.width + hat.k, 0]
        return scores

    def _adjusted(self, alphas: Floats, batch: ClusterBatch, blocks: HatBlocks) -> Floats:
        """The weighted regressors behind some contrasts after the adjustment, as combinations of V."""
        local = self.hat.local(alphas, batch)
        return blocks.adjust_coefficients(np.vstack([np.zeros_like(local), local]), -0.5)

    def multipliers(self, alphas: Floats) -> Floats:
        """What multiplies the weighted residuals in each cluster's term, for these contrasts: N × q."""
        result = np.empty((len(self.weights), alphas.shape[1]))
        for batch, blocks, _, _ in self._blocks():
            plain, scaled = np.split(self._adjusted(alphas, batch, blocks), 2, axis=1)
            result[batch.rows] = batch.combine(plain) / self._divisors[batch.rows, None] + batch.combine(scaled)
        # The residuals are orthogonal to the nested effects, so only what is left of these counts.
        return self.hat.nested.sweep(result)

    def term_covariances(self, alphas: Floats) -> TermCovariances:
        """How the clusters' terms for these contrasts covary under independent errors of one variance."""
        collector = TermCovarianceCollector(self.hat.clusters.count, 2 * self.hat.width, alphas.shape[1])
        for batch, blocks, shared, places in self._blocks():
            collector.add(batch.members, blocks, self._adjusted(alphas, batch, blocks), places, shared)
        return collector.finish(self.metric)
